// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/pass_runner.h"
#include "detect/soft_symbols.h"

#include <numeric>

namespace gr::turbomimo
{
namespace
{

constexpr size_t slice_vectors = 8 * max_lanes;

const float* priors_of(const frame_in_flight& frame)
{
    size_t size = 0;
    return frame.priors ? pmt::f32vector_elements(frame.priors, size) : nullptr;
}

void fill_soft_symbols(frame_in_flight& frame, size_t first, size_t last)
{
    if (!frame.wants_symbols)
        return;
    const float* priors = priors_of(frame);
    const alphabet& symbols = frame.format().vector_symbols();
    const size_t bit = first * symbols.bits;
    const size_t symbol = first * symbols.streams;
    soft_symbols(symbols, last - first, &frame.llrs[bit], priors ? priors + bit : nullptr,
                 &frame.symbol_mean[symbol], &frame.symbol_var[symbol]);
}

/// The pass from which a frame is to be handed to a reestimator; 0 if never, or if it has been.
int reestimating_from(const frame_in_flight& frame)
{
    return frame.tag->reestimate && !frame.estimates ? frame.tag->reestimate->from_pass : 0;
}

void turn_to_search(frame_in_flight& frame)
{
    frame.way = detection::search;
    frame.trial = false;
}

/// Returns whether the frame's channel lets it.
bool start_reestimating(frame_in_flight& frame)
{
    frame.estimates = std::make_unique<reestimator>(
        *frame.tag->reestimate, frame.format().vector_symbols(), frame.format().vectors(),
        frame.tag->state(), frame.y.data(), frame.detector);
    if (!frame.estimates->usable()) {
        frame.estimates.reset();
        return false;
    }
    turn_to_search(frame);
    return true;
}

/// A first pass that is bound to fail need not wait for the decoder to say so. Returns whether
/// the frame's was, and is to be made again.
bool reestimates_at_once(frame_in_flight& frame, float llr_max)
{
    if (frame.passes > 0 || reestimating_from(frame) != 2 ||
        !bound_to_fail(frame.format(), frame.llrs, llr_max) || !start_reestimating(frame))
        return false;
    frame.estimates->start_from(frame.llrs);
    frame.tally.erasures = 0; // they are about to be counted again
    return true;
}

/// Readies the detector for the channel as given. Returns what the pass may then spend.
effort prepare(frame_in_flight& frame, effort limits)
{
    const frame_format& format = frame.format();
    if (!frame.estimates && !std::exchange(frame.prepared, true))
        frame.detector.prepare(format.vector_symbols(), format.vectors(), frame.tag->state());
    limits.linear =
        limits.linear && frame.passes == 0 && !frame.estimates &&
        linear_suffices(frame.detector, format, {frame.y.data(), nullptr, frame.llrs});
    return limits;
}

double microseconds_for(const pass_runner::frames& batch)
{
    return std::accumulate(batch.begin(), batch.end(), 0.0, [](double sum, const auto* frame) {
        const frame_format& format = frame->format();
        return sum + format.vectors() * (microseconds_a_vector(frame->way, format) +
                                         (frame->estimates ? 0.2 : 0));
    });
}

template <class Test>
pass_runner::frames those(const pass_runner::frames& batch, Test test)
{
    pass_runner::frames chosen;
    for (frame_in_flight* frame : batch)
        if (test(*frame))
            chosen.push_back(frame);
    return chosen;
}

bool needs_search(const frame_in_flight& frame) { return frame.way == detection::search; }

} // namespace

search_tally pass_runner::run(const frames& batch, const frame_effort& allowed)
{
    for (frame_in_flight* frame : batch) {
        const frame_format& format = frame->format();
        const size_t symbols = frame->wants_symbols ? format.vectors() * format.streams() : 0;
        frame->symbol_mean.resize(symbols);
        frame->symbol_var.resize(symbols);
        frame->trial = false;
        const int from = reestimating_from(*frame);
        if (!allowed.reduced && from && from <= frame->passes + 1 &&
            frame->way != detection::cancelling)
            start_reestimating(*frame);
    }
    take_shortcuts(those(batch, std::not_fn(needs_search)), allowed);
    if (allowed.reduced)
        return search(those(batch, needs_search), allowed);

    const float llr_max = allowed.limits.llr_max;
    for (frame_in_flight* frame : batch)
        if (frame->way == detection::layered && !reestimates_at_once(*frame, llr_max) &&
            marginal(frame->format(), frame->llrs, llr_max))
            turn_to_search(*frame);
    const frames searched = those(batch, needs_search);
    search_tally total = search(searched, allowed);
    return total += search(those(searched,
                                 [&](frame_in_flight& frame) {
                                     return reestimates_at_once(frame, llr_max);
                                 }),
                           allowed);
}

void pass_runner::take_shortcuts(const frames& batch, const frame_effort& allowed)
{
    const auto job = [&](size_t index) {
        frame_in_flight& frame = *batch[index];
        frame.way = take_shortcut(frame.way, frame.format(), frame.tag->state(),
                                  {frame.y.data(), priors_of(frame), frame.llrs},
                                  allowed.limits.llr_max, frame.detector);
        frame.trial = is_trial(frame.way, frame.format(), allowed.iterations);
        if (!needs_search(frame))
            fill_soft_symbols(frame, 0, frame.format().vectors());
    };
    d_pool.run(batch.size(), job, microseconds_for(batch));
}

search_tally pass_runner::search(const frames& batch, const frame_effort& allowed)
{
    struct slice {
        frame_in_flight& frame;
        size_t first, last;
        std::optional<effort> limits; ///< empty if the frame is still to be prepared
        search_tally tally;
    };
    std::vector<slice> slices;
    // Frames that cannot be split come first, so that the slices fill in around them.
    for (const bool split : {false, true})
        for (frame_in_flight* frame : batch) {
            const size_t vectors = frame->format().vectors();
            if (split != (threads() > 1 && !frame->estimates && vectors > slice_vectors))
                continue;
            const size_t step = split ? slice_vectors : vectors;
            const auto limits =
                split ? std::optional(prepare(*frame, allowed.limits)) : std::nullopt;
            for (size_t first = 0; first < vectors; first += step)
                slices.push_back({*frame, first, std::min(first + step, vectors), limits, {}});
        }
    const auto job = [&](size_t index) {
        auto& [frame, first, last, known, tally] = slices[index];
        const effort limits = known ? *known : prepare(frame, allowed.limits);
        const float* priors = priors_of(frame);
        tally = frame.estimates
                    ? frame.estimates->pass(priors, frame.llrs, limits, allowed.reduced)
                    : frame.detector.detect({frame.y.data(), priors, frame.llrs}, first, last,
                                            limits);
        fill_soft_symbols(frame, first, last);
    };
    d_pool.run(slices.size(), job, microseconds_for(batch));

    search_tally total;
    for (const slice& part : slices) {
        part.frame.tally += part.tally;
        total += part.tally;
    }
    return total;
}

} // namespace gr::turbomimo
