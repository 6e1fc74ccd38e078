// SPDX-License-Identifier: GPL-3.0-or-later
// Soft-input soft-output decoding of a convolutional code.
#pragma once

#include "base/llr.h"
#include "base/poll.h"
#include <gnuradio/turbomimo/conv_code.h>

#include <algorithm>

namespace gr::turbomimo
{

/// The cost of a state that no path reaches.
constexpr float unreachable = 1e30F;

/// NaN says nothing.
inline float finite_llr(float llr)
{
    return llr == llr ? std::min(std::max(llr, -certain_llr), certain_llr) : 0.0F;
}

struct bcjr_task {
    const conv_code& code;
    const float* llrs; ///< (steps, outputs)
    size_t steps;
    bool terminated;  ///< in the zero state; means nothing to a tail-biting code
    float* extrinsic; ///< like llrs
    float* info; ///< (steps): a-posteriori LLRs of the input bits; one of the two may be null
    const poll_hook& poll;
};

/// BCJR by the fastest kernel that applies.
void bcjr(const bcjr_task& task, bcjr_metric metric = bcjr_metric::max_log);

/// BCJR by the readable decoder, for any code.
void exact_bcjr(const bcjr_task& task, bool log_map);

/// The most likely input bits, which are the signs of max-log BCJR's `info`, at a fraction of
/// the cost. Ignores the task's outputs. Returns false if there is no kernel for this case.
bool viterbi(const bcjr_task& task, uint8_t* bits, bcjr_metric metric);

/// rough_viterbi() for recursive and tail-biting codes too.
bool guess_input(const conv_code& code, const int8_t* levels, size_t steps, bool terminated,
                 uint8_t* bits);

/// The readable kernels: from the zero state, and from each state back to itself.
void generic_bcjr(const bcjr_task& task, bool log_map);
void tail_biting_bcjr(const bcjr_task& task, bool log_map);

/// The fast kernels, in floats and in 16 bits, which return false for a code that they lack.
/// They start in the zero state, and take the bits that enter the register for the input.
bool simd_bcjr(const bcjr_task& task);
bool fixed_bcjr(const bcjr_task& task);
bool simd_viterbi(const bcjr_task& task, uint8_t* bits);
bool fixed_viterbi(const bcjr_task& task, uint8_t* bits);

/// Runs a forward-backward recursion in memory that does not grow with steps * states. The
/// forward metrics are kept at the start of each window, and worked out again on the way back.
///   forward(first, count) only has to advance `alpha`;
///   both_ways(first, count) starts from `alpha`, and writes that window's outputs.
template <class Metrics, class Forward, class BothWays>
void in_windows(const bcjr_task& task, size_t window, Metrics& alpha, Forward forward,
                BothWays both_ways)
{
    if (task.steps == 0)
        return;
    const size_t earlier = (task.steps - 1) / window;
    std::vector<Metrics> checkpoints;
    checkpoints.reserve(earlier);
    for (size_t i = 0; i < earlier; ++i) {
        checkpoints.push_back(alpha);
        forward(i * window, window);
        task.poll();
    }
    for (size_t i = earlier + 1; i-- > 0;) {
        const size_t count = std::min(window, task.steps - i * window);
        if (i < earlier)
            alpha = checkpoints[i];
        both_ways(i * window, count);
        task.poll();
    }
}

} // namespace gr::turbomimo
