// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/joint_loop.h"

#include <algorithm>

namespace gr::turbomimo
{
namespace
{

/// No verdict on one copy comes, and its own LLRs do not show whether all are hopeless.
frame_effort for_one_copy(frame_effort allowed)
{
    allowed.answered = false;
    allowed.least_headroom = 0;
    return allowed;
}

} // namespace

joint_loop::branch::branch(heard_copy first, const detector_options& options)
    : copy(std::move(first)), receiver(options, false), priors(format().channel_bits()),
      llrs(format().channel_bits()), extrinsic(format().coded_bits())
{
}

joint_loop::joint_loop(const detector_options& options, const copy_list& copies, double budget)
    : d_from_decoder(copies.front()->frame().format->coded_bits())
{
    for (const auto& copy : copies)
        if (std::none_of(d_branches.begin(), d_branches.end(),
                         [&](branch& each) { return each.copy.stack(*copy); }))
            d_branches.emplace_back(*copy, options);
    for (branch& each : d_branches) {
        received_frame frame = each.copy.frame();
        frame.budget = budget / static_cast<double>(d_branches.size());
        frame.priors = each.priors.data();
        if (frame.reestimate && frame.reestimate->from_pass == 2) {
            // That would begin in the first pass, as for any frame this weak. Waiting for
            // better symbols takes less time, and lost fewer packets at 4x4 and at 2x2.
            each.reestimate = *frame.reestimate;
            each.reestimate.from_pass = 3;
            frame.reestimate = &each.reestimate;
        }
        each.receiver.open(frame);
    }
}

void joint_loop::add_branches(const branch* left_out)
{
    for (const branch& each : d_branches)
        if (&each != left_out)
            std::transform(d_sum.begin(), d_sum.end(), each.extrinsic.begin(), d_sum.begin(),
                           std::plus());
}

pass_report joint_loop::next_pass(const frame_effort& allowed, const pass_output& output)
{
    if (d_sum.empty()) // so that the first search has priors too
        for (auto each = d_branches.begin() + 1; each != d_branches.end(); ++each) {
            linear_look(each->copy.frame(), allowed.llr_max, each->llrs.data());
            each->format().deinterleave(each->llrs.data(), each->extrinsic.data());
        }
    pass_report all;
    for (branch& each : d_branches) {
        d_sum = d_from_decoder;
        add_branches(&each);
        each.format().interleave(d_sum.data(), each.priors.data());
        const pass_report made = each.receiver.next_pass(
            for_one_copy(allowed), {each.llrs.data(), output.poll, output.pool});
        each.format().deinterleave(each.llrs.data(), each.extrinsic.data());
        if (&each == &d_branches.front()) {
            all = made;
        } else {
            all.last |= made.last;
            all.tally += made.tally;
        }
    }
    std::fill(d_sum.begin(), d_sum.end(), 0.0F);
    add_branches(nullptr);
    d_branches.front().format().interleave(d_sum.data(), output.llrs);
    all.tally.erasures = 0; // each copy's were reported when it came
    return all;
}

void joint_loop::answer(const float* priors)
{
    d_priors = priors;
    if (priors)
        d_branches.front().format().deinterleave(priors, d_from_decoder.data());
    else
        std::fill(d_from_decoder.begin(), d_from_decoder.end(), 0.0F);
    for (branch& each : d_branches)
        each.receiver.answer(each.priors.data());
}

void joint_loop::abandon()
{
    for (branch& each : d_branches)
        each.receiver.abandon();
}

frame_receiver::forecast joint_loop::next(const frame_effort& allowed) const
{
    frame_receiver::forecast all{0, false, true};
    for (const branch& each : d_branches) {
        const auto one = each.receiver.next(for_one_copy(allowed));
        all.microseconds += one.microseconds;
        all.divisible &= one.divisible;
    }
    return all;
}

} // namespace gr::turbomimo
