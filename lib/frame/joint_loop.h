// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame/heard_copy.h"

#include <deque>

namespace gr::turbomimo
{

/// The passes over several copies of one frame. Each copy is detected under its own channel,
/// with the decoder's LLRs and the other copies' as priors, and the decoder gets their sum.
/// LLRs come and go in the order of the first copy.
class joint_loop
{
public:
    /// `budget` is as in received_frame, for all copies together.
    joint_loop(const detector_options& options, const copy_list& copies, double budget);

    // As frame_receiver's.
    pass_report next_pass(const frame_effort& allowed, const pass_output& output);
    void answer(const float* priors);
    void abandon();
    frame_receiver::forecast next(const frame_effort& allowed) const;
    const float* priors() const { return d_priors; }
    const reestimator* estimator() const { return d_branches.front().receiver.estimator(); }

private:
    /// One interleaver's copies.
    struct branch {
        branch(heard_copy first, const detector_options& options);
        const frame_format& format() const { return *copy.frame().format; }

        heard_copy copy;
        reestimation reestimate;
        frame_receiver receiver;
        std::vector<float> priors, llrs; ///< (channel_bits)
        std::vector<float> extrinsic;    ///< (coded_bits)
    };

    /// Adds to d_sum the LLRs of all branches but one.
    void add_branches(const branch* left_out);

    std::deque<branch> d_branches; ///< which their receivers point into
    const float* d_priors = nullptr;
    std::vector<float> d_from_decoder, d_sum; ///< (coded_bits)
};

} // namespace gr::turbomimo
