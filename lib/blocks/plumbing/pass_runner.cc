// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/pass_runner.h"
#include "detect/soft_symbols.h"

#include <algorithm>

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

bool starts_reestimating(const frame_in_flight& frame)
{
    const int from = reestimating_from(frame);
    return from && from <= frame.passes + 1 && frame.way != detection::cancelling;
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

double microseconds_for(const frame_in_flight& frame)
{
    const frame_format& format = frame.format();
    return format.vectors() *
           (microseconds_a_vector(frame.way, format) + (frame.estimates ? 0.2 : 0));
}

/// With a `pool`, in slices.
search_tally search(frame_in_flight& frame, const frame_effort& allowed, worker_pool* pool)
{
    const effort limits = prepare(frame, allowed.limits);
    const float* priors = priors_of(frame);
    const size_t vectors = frame.format().vectors();
    const auto detect = [&](size_t first, size_t last) {
        const search_tally tally =
            frame.estimates ? frame.estimates->pass(priors, frame.llrs, limits, allowed.reduced)
                            : frame.detector.detect({frame.y.data(), priors, frame.llrs}, first,
                                                    last, limits);
        fill_soft_symbols(frame, first, last);
        return tally;
    };
    if (!pool || frame.estimates)
        return detect(0, vectors);
    std::vector<search_tally> slices((vectors + slice_vectors - 1) / slice_vectors);
    const auto job = [&](size_t i) {
        slices[i] = detect(i * slice_vectors, std::min(vectors, (i + 1) * slice_vectors));
    };
    pool->run(slices.size(), job, microseconds_for(frame));
    search_tally total;
    for (const search_tally& slice : slices)
        total += slice;
    return total;
}

/// Returns false if the frame needs the search.
bool try_shortcut(frame_in_flight& frame, const frame_effort& allowed)
{
    const float llr_max = allowed.limits.llr_max;
    if (frame.way == detection::search)
        return false;
    frame.way =
        take_shortcut(frame.way, frame.format(), frame.tag->state(),
                      {frame.y.data(), priors_of(frame), frame.llrs}, llr_max, frame.detector);
    frame.trial = is_trial(frame.way, frame.format(), allowed.iterations);
    if (frame.way == detection::layered && !allowed.reduced &&
        !reestimates_at_once(frame, llr_max) && marginal(frame.format(), frame.llrs, llr_max))
        turn_to_search(frame);
    return frame.way != detection::search;
}

search_tally make_pass(frame_in_flight& frame, const frame_effort& allowed, worker_pool* pool)
{
    const frame_format& format = frame.format();
    const size_t symbols = frame.wants_symbols ? format.vectors() * format.streams() : 0;
    frame.symbol_mean.resize(symbols);
    frame.symbol_var.resize(symbols);
    frame.trial = false;
    if (!allowed.reduced && starts_reestimating(frame))
        start_reestimating(frame);
    if (try_shortcut(frame, allowed)) {
        fill_soft_symbols(frame, 0, format.vectors());
        return {};
    }
    search_tally tally = search(frame, allowed, pool);
    if (!allowed.reduced && reestimates_at_once(frame, allowed.limits.llr_max)) {
        tally.erasures = 0; // they are about to be counted again
        tally += search(frame, allowed, pool);
    }
    frame.tally += tally;
    return tally;
}

} // namespace

size_t pass_runner::batch_vectors() const
{
    constexpr size_t least = 2048;
    const bool shared = d_pool.threads() > 1 && d_microseconds > 0.05;
    return shared ? 4 * least * d_pool.threads() : least;
}

search_tally pass_runner::run(const frames& batch, const frame_effort& allowed)
{
    // A frame that starts on the linear detector may go on to any other.
    const auto expected = [this](const frame_in_flight* frame) {
        return std::max(
            microseconds_for(*frame),
            frame->way == detection::linear ? d_microseconds * frame->format().vectors() : 0);
    };
    frames order = batch;
    std::sort(order.begin(), order.end(),
              [&](auto* a, auto* b) { return expected(a) > expected(b); });
    double total = 0;
    for (const frame_in_flight* frame : order)
        total += expected(frame);

    // A frame that would keep the other threads waiting is shared among them.
    std::vector<search_tally> tallies(order.size());
    size_t sliced = 0;
    for (; sliced < order.size() && d_pool.threads() > 1; ++sliced) {
        frame_in_flight& frame = *order[sliced];
        const double own = expected(&frame);
        if (frame.way != detection::search || frame.estimates || starts_reestimating(frame) ||
            own * static_cast<double>(d_pool.threads()) <= total)
            break;
        total -= own;
        tallies[sliced] = make_pass(frame, allowed, &d_pool);
    }
    const auto job = [&](size_t i) {
        tallies[sliced + i] = make_pass(*order[sliced + i], allowed, nullptr);
    };
    d_pool.run(order.size() - sliced, job, total);

    search_tally sum;
    for (size_t i = 0; i < order.size(); ++i) {
        sum += tallies[i];
        d_microseconds +=
            (microseconds_for(*order[i]) / order[i]->format().vectors() - d_microseconds) / 32;
    }
    return sum;
}

} // namespace gr::turbomimo
