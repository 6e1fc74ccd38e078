// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/harq_receiver.h"

#include <utility>

namespace gr::turbomimo
{

void harq_receiver::open(const received_frame& frame, const std::optional<copy_label>& label)
{
    d_frame = frame;
    d_label = label;
    d_earlier_passes = d_changes_after = 0;
    d_over_budget = false;
    d_alone.open(frame);
}

void harq_receiver::close()
{
    d_alone.close();
    d_joint.reset();
    d_own.reset();
    d_candidates.clear();
    d_partners.clear();
    d_sets.clear();
}

const std::shared_ptr<const heard_copy>& harq_receiver::own_copy()
{
    if (!d_own && d_label)
        d_own = std::make_shared<heard_copy>(d_frame, *d_label);
    return d_own;
}

pass_report harq_receiver::next_pass(const frame_effort& allowed, const pass_output& output)
{
    pass_report report =
        d_joint ? d_joint->next_pass(allowed, output) : pass_alone(allowed, output);
    report.pass += d_earlier_passes;
    report.over_budget = report.over_budget && !std::exchange(d_over_budget, true);
    d_changes_after = report.last && has_another_set(allowed) ? report.pass : 0;
    report.last = report.last && d_changes_after == 0;
    return report;
}

pass_report harq_receiver::pass_alone(const frame_effort& allowed, const pass_output& output)
{
    if (!d_label || !d_label->weak)
        return d_alone.next_pass(allowed, output);
    // A search would be long and in vain. The decoder only needs to know the frame again.
    linear_look(d_frame, allowed.llr_max, output.llrs);
    pass_report report;
    report.pass = 1;
    report.last = true;
    return report;
}

bool harq_receiver::has_another_set(const frame_effort& allowed)
{
    if (!allowed.answered || (allowed.reduced && d_joint))
        return false;
    if (!d_candidates.empty())
        d_sets = likely_partners(*own_copy(), std::exchange(d_candidates, {}));
    return !d_sets.empty();
}

void harq_receiver::answer(const float* priors)
{
    if (d_changes_after == 0)
        return d_joint ? d_joint->answer(priors) : d_alone.answer(priors);
    // These priors have failed, and may be a stranger's doing.
    d_earlier_passes = std::exchange(d_changes_after, 0);
    d_partners = std::move(d_sets.front());
    d_sets.erase(d_sets.begin());
    copy_list copies = d_partners;
    copies.insert(copies.begin(), d_own);
    d_alone.close();
    d_joint = std::make_unique<joint_loop>(d_options, copies, d_frame.budget);
}

void harq_receiver::abandon()
{
    if (d_joint)
        d_joint->abandon();
    else
        d_alone.abandon();
}

} // namespace gr::turbomimo
