// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/ldpc/graph.h"
#include "code/levels.h"

namespace gr::turbomimo
{

/// Smaller liftings would leave the registers mostly empty.
constexpr int least_min_sum_lifting = 16;

/// Looks for the codeword near a word of levels with few wrong signs, in a time that depends on
/// how few. Returns whether it found one; if so, writes at least the first `wanted` of the
/// graph's `bits`.
bool min_sum(const ldpc_graph& graph, const int8_t* levels, int sweeps, uint8_t* bits,
             int wanted);

} // namespace gr::turbomimo
