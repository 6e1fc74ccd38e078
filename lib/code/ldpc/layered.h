// SPDX-License-Identifier: GPL-3.0-or-later
// Layered belief propagation on a graph. A sweep updates every check once, in the rows' order.
#pragma once

#include "base/poll.h"
#include "code/ldpc/graph.h"

namespace gr::turbomimo
{

/// When a word's extrinsic LLRs are wanted.
enum class soft_output : uint8_t {
    never,
    on_failure,
    always ///< which costs even a clean word one sweep
};

/// A word is `ok`, and its decoding stops, once every check holds and no bit's LLR is 0.
struct layered_task {
    const ldpc_graph& graph;
    const float* llrs; ///< (words, bits)
    size_t words;
    int sweeps;
    soft_output soft;
    float* extrinsic; ///< like llrs
    uint8_t* bits;    ///< like llrs
    uint8_t* ok;      ///< (words)
    const poll_hook& poll;
    /// Like llrs, or null. Each word's first `posterior_bits` are written with its extrinsic
    /// LLRs.
    float* posterior;
    int posterior_bits;
};

/// The readable decoder, exact in double precision.
void sum_product(const layered_task& task);

/// The SIMD decoder, in 8 bits. It takes up to fixed_batch(graph) words at once, and its
/// results depend neither on that nor on the instruction set.
void fixed_sum_product(const layered_task& task);
size_t fixed_batch(const ldpc_graph& graph);

} // namespace gr::turbomimo
