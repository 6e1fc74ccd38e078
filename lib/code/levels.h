// SPDX-License-Identifier: GPL-3.0-or-later
// LLRs in a byte each, which is enough for a decoder whose result is checked.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::turbomimo
{

constexpr int levels_per_unit = 4;
constexpr int largest_level = 40;

/// Rounds and limits. NaN becomes 0.
void to_levels(const float* llrs, size_t count, int8_t* levels);

/// Rows of levels that are all rearranged alike: to[row][place[i]] = from[row][i].
struct row_scatter {
    const int8_t* from; ///< (rows, from_length)
    int8_t* to;         ///< (rows, to_length); what no place names becomes 0
    size_t rows, from_length, to_length;
    const uint32_t* place; ///< (from_length)
};

/// Returns false, having done nothing, if the rows are too few or too short to gain from SIMD.
bool scatter_rows(const row_scatter& task);

} // namespace gr::turbomimo
