// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/reestimator.h"

#include <utility>

namespace gr::turbomimo
{
namespace
{

// What a refit may change, over the noise, before the span gets further rounds in the same
// pass, and before the channel counts as moving.
constexpr float unsettled = 0.2F;
constexpr float moved = 1;
constexpr int extra_rounds = 2;

} // namespace

reestimator::reestimator(const reestimation& asked, const alphabet& symbols, size_t vectors,
                         const channel_state& given, const cfloat* y, frame_detector& detector)
    : d_grid(asked, symbols, vectors, given, y, detector),
      d_symbol_time(asked.symbol_time * d_grid.repeats),
      d_span_count(1 + (d_grid.symbols - 1) /
                           (channel_span::step_of(d_grid) * channel_span::most_steps)),
      d_moving(asked.from_pass == 1 && d_span_count > 1), d_extrinsic(vectors * symbols.bits)
{
}

void reestimator::start_from(const float* extrinsic)
{
    std::copy_n(extrinsic, d_extrinsic.size(), d_extrinsic.begin());
    d_detected = true;
}

/// A span's first fit. If the channel has moved, the priors rest on wrong LLRs and are dropped.
channel_span reestimator::begin(int index, const channel_snapshot& start, pass_llrs& llrs)
{
    const auto edge = [&](int64_t span) {
        return static_cast<int>(span * d_grid.symbols / d_span_count);
    };
    if (!d_moving) {
        channel_span span(d_grid, edge(index), edge(index + 1), start);
        if (!std::exchange(d_detected, false))
            d_tally += span.detect(llrs);
        span.decide(llrs);
        const float change = span.refit(llrs, true);
        const bool explained = span.noise().transmit() && !span.noise().disturbed();
        d_moving = change > moved || (span.noise().floor() > 3 * start.noise && !explained);
        if (!d_moving)
            return span;
    }
    llrs.priors = {};
    channel_span span(d_grid, edge(index), edge(index + 1), start);
    d_tally += span.follow(start, llrs);
    span.refit(llrs, true);
    return span;
}

/// Whether a span's channel fails to go on from the one before.
bool reestimator::has_lost(const channel_span& span, const channel_snapshot& start) const
{
    const double jump =
        span.start().channel.add(start.channel, -1).energy() / (d_grid.rx * d_grid.tones);
    return jump > 4 * start.noise + 0.02 * span.power() ||
           span.noise().floor() > 2 * start.noise;
}

search_tally reestimator::pass(pass_priors priors, float* extrinsic, effort limits,
                               bool hurried)
{
    d_tally = {};
    int64_t erasures = 0;
    const tone_matrices& given = d_grid.given_channel;
    channel_snapshot start{given, {given.rows, given.columns, given.tones}, 1, {}};
    for (int index = 0; index < d_span_count; ++index) {
        pass_llrs llrs{priors, d_extrinsic.data(), limits};
        const bool fresh = index == static_cast<int>(d_spans.size());
        float change = 0;
        if (fresh) {
            d_spans.push_back(begin(index, start, llrs));
        } else if (!hurried && index > 0 && has_lost(d_spans[index], start)) {
            d_moving = true;
            d_spans[index] = begin(index, start, llrs);
        } else if (!hurried) {
            d_spans[index].decide(llrs);
            change = d_spans[index].refit(llrs, true);
        }
        channel_span& span = d_spans[index];
        search_tally last = span.detect(llrs);
        for (int round = 0;
             !hurried && round < extra_rounds && (change > unsettled || span.noise_unsettled());
             ++round) {
            d_tally += last;
            span.decide(llrs);
            change = span.refit(llrs, false);
            last = span.detect(llrs);
        }
        d_tally += last;
        erasures += last.erasures;
        if (index + 1 < d_span_count)
            start = span.end();
    }
    std::copy(d_extrinsic.begin(), d_extrinsic.end(), extrinsic);
    d_tally.erasures = erasures;
    return d_tally;
}

bool reestimator::calm() const
{
    return !d_moving &&
           std::none_of(d_spans.begin(), d_spans.end(), [](const channel_span& span) {
               return span.noise().disturbed() || span.noise().transmit() || span.motion() > 0;
           });
}

std::optional<double> reestimator::doppler_hz() const
{
    double power = 0;
    double motion = 0;
    for (const channel_span& span : d_spans) {
        power += span.power();
        motion += span.fading();
    }
    // What looks like a phase error is left out: less of the motion, the more streams there
    // are.
    const double seen = 1 - 0.42 / d_grid.streams;
    const double hertz = std::sqrt(2 * motion / (seen * power)) / (two_pi * d_symbol_time);
    return std::isfinite(hertz) ? std::optional(hertz) : std::nullopt;
}

std::optional<double> reestimator::burst_db() const
{
    double most = 0;
    for (const channel_span& span : d_spans)
        if (span.noise().excess() > 1)
            most = std::max(most, span.noise().excess() / span.power());
    return most > 0 && std::isfinite(most) ? std::optional(10 * std::log10(most))
                                           : std::nullopt;
}

std::optional<double> reestimator::evm_db() const
{
    double sum = 0;
    int count = 0;
    for (const channel_span& span : d_spans)
        if (const auto& found = span.noise().transmit()) {
            sum += found->power;
            ++count;
        }
    // A transmitter's noise is in every span; what shows in only a few is something else.
    return 2 * count > d_span_count ? std::optional(10 * std::log10(sum / count))
                                    : std::nullopt;
}

} // namespace gr::turbomimo
