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
/// zeros. A codeword is sent as n of the other bits, going round and round `order`.
struct ldpc_tables {
    /// With k and n as the graph has them. The columns are as in ldpc_code::matrix.
    explicit ldpc_tables(ldpc_graph given, std::vector<int32_t> info_columns = {},
                         std::vector<int32_t> punctured_columns = {});

    ldpc_graph graph;
    /// As given, but in one form for each code.
    std::vector<int32_t> chosen_info, punctured;
    ldpc_encoder encoder;
    std::vector<bit_run> info;
    int k, n;
    std::vector<bit_run> order; ///< none of whose bits comes twice
    std::string name;
};

} // namespace gr::turbomimo
