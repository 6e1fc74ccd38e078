// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame/joint_loop.h"

namespace gr::turbomimo
{

/// A frame_receiver that goes on where a frame has failed alone: with the kept copies that
/// agree with it. So a wrong partner cannot spoil a frame, and its passes are numbered on.
class harq_receiver
{
public:
    harq_receiver(const detector_options& options, std::optional<bool> shortcuts)
        : d_options(options), d_alone(options, shortcuts)
    {
    }

    /// A frame with no label stays alone.
    void open(const received_frame& frame, const std::optional<copy_label>& label);
    /// Before the last pass alone: failed copies whose labels name the same packet.
    void offer(copy_list candidates) { d_candidates = std::move(candidates); }
    /// Whether the first pass may be that one.
    bool may_end_at_once(const frame_effort& allowed) const
    {
        return (d_label && d_label->weak) || d_alone.may_end_at_once(allowed);
    }
    /// Those that the last pass had besides the frame's own.
    const copy_list& partners() const { return d_partners; }
    /// The frame's own copy, for keeping. It must have a label.
    const std::shared_ptr<const heard_copy>& own_copy();

    // As frame_receiver's.
    pass_report next_pass(const frame_effort& allowed, const pass_output& output);
    void answer(const float* priors);
    void abandon();
    void close();
    frame_receiver::forecast next(const frame_effort& allowed) const
    {
        return d_joint ? d_joint->next(allowed) : d_alone.next(allowed);
    }
    double latest_microseconds() const { return d_alone.latest_microseconds(); }
    const float* priors() const { return d_joint ? d_joint->priors() : d_alone.priors(); }
    const reestimator* estimator() const
    {
        return d_joint ? d_joint->estimator() : d_alone.estimator();
    }

private:
    pass_report pass_alone(const frame_effort& allowed, const pass_output& output);
    bool has_another_set(const frame_effort& allowed);

    const detector_options d_options;
    frame_receiver d_alone;
    std::unique_ptr<joint_loop> d_joint;

    received_frame d_frame;
    std::optional<copy_label> d_label;
    std::shared_ptr<const heard_copy> d_own; ///< made when it is needed
    copy_list d_candidates, d_partners;
    std::vector<copy_list> d_sets; ///< of partners, still to be tried
    int d_earlier_passes = 0;      ///< before those with the present partners
    /// The number of the last pass, if the next is to be with other partners; otherwise 0.
    int d_changes_after = 0;
    bool d_over_budget = false;
};

} // namespace gr::turbomimo
