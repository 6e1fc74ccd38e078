// SPDX-License-Identifier: GPL-3.0-or-later
// What the detection kernels have in common. Each solves one triangular_block.
#pragma once

#include "base/poll.h"
#include "detect/layer_plan.h"

#include <algorithm>
#include <limits>

namespace gr::turbomimo
{

constexpr float infinity = std::numeric_limits<float>::infinity();
/// The most that an LLR may claim when the node budget ended its search early.
constexpr float unfinished_llr_max = 4.0F;

struct search_task {
    const triangular_block& block;
    const alphabet& symbols;
    const poll_hook& poll;
    float llr_max;
    int64_t max_nodes; ///< positive

    const float* priors; ///< (count, bits of a vector), or null
    float* extrinsic;    ///< (count, bits of a vector)
    bool wants_labels;   ///< the searches give them anyway
    uint16_t labels[max_lanes][max_levels];
    int64_t nodes[max_lanes];
    int budget_hits;

    int vector_bits() const { return symbols.bits; }
    bool erased(int lane) const { return block.prior_limit[lane] == 0; }
    int stream(int lane, int level) const
    {
        return static_cast<int>(block.stream[level][lane]);
    }

    const constellation& symbols_on(int lane, int level) const
    {
        return symbols[stream(lane, level)];
    }

    /// Where the bits of a level start in `priors` and `extrinsic`.
    int offset(int lane, int level) const
    {
        return lane * vector_bits() + symbols.first_bit(stream(lane, level));
    }

    /// A finite prior that acts as the given one does. NaN says nothing.
    float prior(int lane, int level, int bit) const
    {
        if (!priors)
            return 0;
        const float value = priors[offset(lane, level) + bit];
        const float limit = block.prior_limit[lane];
        return value == value ? std::clamp(value, -limit, limit) : 0;
    }

    /// Records the end of one vector's search, and returns the limit for its LLRs.
    float finish(int lane, int64_t visited, bool budget_hit)
    {
        nodes[lane] = visited;
        budget_hits += budget_hit;
        return budget_hit ? std::min(llr_max, unfinished_llr_max) : llr_max;
    }
};

/// The single tree search as the paper describes it, with the paper's node count.
void scalar_search(search_task& task, bool tight_priors);

/// The same result from batches of nodes in SIMD registers. Counts the nodes it expands.
void batched_search(search_task& task);

/// The same result for one or two streams of one separable constellation, with no search and
/// one vector per lane. Needs plain QR.
void direct_detection(search_task& task);

/// MMSE filtering after parallel cancellation of the priors' mean symbols, one vector per
/// lane. Without priors it is the linear MMSE detector. Needs plain QR, or regularised QR
/// and no priors.
void mmse_pic(search_task& task);

/// Expectation propagation, one vector per lane. Needs plain QR.
void expectation_propagation(search_task& task, int iterations);

/// One iteration of it on the complex system. Needs one constellation on all streams too.
void brief_expectation_propagation(search_task& task);

/// For each stream, tries its likelier symbols and slices the other streams in turn. Needs
/// plain QR, and one Gray-labelled QAM of 4 to 256 points. The block's first vector is on
/// `tone`.
void layered_detection(search_task& task, const layer_plan& plan, size_t tone);

/// A leaf of the tree: its channel metric, and its label on each level.
struct candidate {
    float metric;
    std::array<uint16_t, max_levels> labels;

    bool operator<(const candidate& other) const { return metric < other.metric; }
};

/// Hochwald and ten Brink's list sphere decoder. Fills each of the block's `lists` that is
/// empty, without priors, and takes the LLRs from the lists.
void list_search(search_task& task, int list_size, std::vector<candidate>* lists);

} // namespace gr::turbomimo
