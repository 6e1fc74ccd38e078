// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/search.h"

namespace gr::turbomimo
{

/// A node's labels are packed into one word, with those of level 0 in its lowest bits.
constexpr int max_packed_bits = 32;

/// The nodes that the axis search expands to find its first leaves.
constexpr int first_leaf_nodes(int symbol_bits, int levels)
{
    return levels + symbol_bits * levels * (levels - 1) / 2;
}

/// Whether two streams or more have one separable constellation of 4 to 256 points, their
/// labels fit a word, and the first leaves would leave most of a vector's budget.
bool suits_axis_search(const alphabet& symbols, int64_t max_nodes);

/// batched_search() for such tasks.
void axis_search(search_task& task);

} // namespace gr::turbomimo
