// SPDX-License-Identifier: GPL-3.0-or-later
// The codes that have names: IEEE 802.11's, 5G NR's (3GPP TS 38.212) and our own.
#pragma once

#include "code/ldpc/graph.h"

namespace gr::turbomimo
{

ldpc_graph wifi_graph(int n, int rate_numerator, int rate_denominator);

/// NR never sends its first columns.
constexpr int nr_unsent_columns = 2;

/// For k bits, of which `payload` are not CRC.
int nr_base_graph(int k, int n, int payload);
/// The column at which a redundancy version starts.
int nr_first_column(int base_graph, int rv);
/// Leaves out the layers whose parity bits lie beyond the n that are sent.
ldpc_graph nr_graph(int k, int n, int base_graph, int rv);

/// With the least lifting that holds k bits.
ldpc_graph matched_graph(int k, int rate_numerator, int rate_denominator);

} // namespace gr::turbomimo
