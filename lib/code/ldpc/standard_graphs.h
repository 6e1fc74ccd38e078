// SPDX-License-Identifier: GPL-3.0-or-later
// The codes of IEEE 802.11, and of 5G NR (3GPP TS 38.212).
#pragma once

#include "code/ldpc/graph.h"

namespace gr::turbomimo
{

ldpc_graph wifi_graph(int n, int rate_numerator, int rate_denominator);

/// NR never sends its first columns.
constexpr int nr_unsent_columns = 2;

int nr_base_graph(int k, int n);
/// Leaves out the layers whose parity bits lie beyond the n that are sent.
ldpc_graph nr_graph(int k, int n, int base_graph);

} // namespace gr::turbomimo
