// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/ldpc/graph.h"

namespace gr::turbomimo
{

/// For each column of a base matrix, its rows as the bits of a number.
using base_matrix = std::vector<uint32_t>;

/// A quasi-cyclic graph with few harmful cycles. Its last columns can be solved for the first,
/// which needs that to hold of the base matrix, modulo 2.
///
/// The matched codes are defined by this function, so its results must never change. It uses
/// only integers and std::mt19937, which are the same everywhere.
ldpc_graph lift(const base_matrix& base, int lifting);

} // namespace gr::turbomimo
