// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/ldpc/encoder.h"
#include "code/ldpc/graph.h"

namespace gr::turbomimo
{

/// Consecutive bits of a graph.
struct bit_run {
    int first, count;
};

/// What an ldpc_code stands for. Of the graph's information bits, those after the first k are
/// zeros. A codeword is sent as n of the other bits, going round from bit `unsent`.
struct ldpc_tables {
    /// With k and n as the graph has them.
    explicit ldpc_tables(ldpc_graph given);

    ldpc_graph graph;
    ldpc_encoder encoder;
    std::vector<bit_run> info;
    int k, n;
    int unsent = 0;
    std::string name;
};

} // namespace gr::turbomimo
