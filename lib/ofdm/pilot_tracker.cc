// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/pilot_tracker.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/tuner.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::turbomimo::ofdm
{
namespace
{

/// What one symbol's pilots say of its delay: pull / spread, with a precision of twice spread.
struct slope_evidence {
    void add(const cfloat* level, const float* sizes, const std::vector<float>& levers)
    {
        std::complex<double> sum;
        std::complex<double> tilted;
        double own_weight = 0;
        double moment = 0;
        for (size_t i = 0; i < levers.size(); ++i) {
            const double lever = -two_pi * levers[i];
            sum += level[i];
            tilted += lever * std::complex<double>(level[i]);
            own_weight += sizes[i];
            moment += sizes[i] * lever;
            spread += sizes[i] * lever * lever;
        }
        pull += (tilted * std::conj(sum)).imag() / std::sqrt(std::norm(sum) + 1e-300);
        // The common phase takes up the part of a slope that unequal pilots cannot tell from
        // it.
        spread -= own_weight > 0 ? moment * moment / own_weight : 0;
        weight += own_weight;
    }

    double weight = 0, spread = 0, pull = 0;
};

} // namespace

void pilot_tracker::line_fit::add(double time, double value, double weight)
{
    w += weight;
    t += weight * time;
    tt += weight * time * time;
    v += weight * value;
    tv += weight * time * value;
}

std::pair<double, double> pilot_tracker::line_fit::solve(double offset_prior,
                                                         double slope_prior) const
{
    const double a = w + offset_prior;
    const double d = tt + slope_prior;
    const double determinant = a * d - t * t;
    if (!(determinant > 0))
        return {0, 0};
    return {(d * v - t * tv) / determinant, (a * tv - t * v) / determinant};
}

pilot_tracker::pilot_tracker(const grid& tones, int symbols, float estimate_error, int chains)
    : d_length(symbols), d_pilots(chains * d_length * tones.pilots.size()),
      d_level(d_length * tones.pilots.size()), d_work(d_level.size()),
      d_estimate_error(estimate_error), d_chains(chains)
{
    d_levers.reserve(tones.pilots.size());
    for (const int tone : tones.pilots)
        d_levers.push_back(static_cast<float>(tone) / static_cast<float>(tones.size));
    d_symbols.reserve(symbols);
}

void pilot_tracker::undo_delay(size_t first, int chain)
{
    const size_t count = d_levers.size();
    float* __restrict turns = d_work.data();
    for (size_t n = first; n < d_symbols.size(); ++n) {
        const auto late = static_cast<float>(delay(static_cast<int>(n)));
        for (size_t i = 0; i < count; ++i)
            turns[(n - first) * count + i] = d_levers[i] * late;
    }
    const cfloat* __restrict seen = pilots(static_cast<int>(first), chain);
    cfloat* __restrict level = d_level.data();
    for (size_t k = 0; k < (d_symbols.size() - first) * count; ++k)
        level[k] = seen[k] * phasor_of_turns(turns[k]);
}

TURBOMIMO_WIDE void pilot_tracker::update()
{
    const size_t first = std::exchange(d_learnt, d_symbols.size());
    if (d_holding)
        return;
    const size_t count = d_levers.size();
    const size_t symbols = d_symbols.size() - first;
    std::array<slope_evidence, most_at_once> evidence{};
    for (int chain = 0; chain < d_chains; ++chain) {
        undo_delay(first, chain);
        for (size_t k = 0; k < symbols * count; ++k)
            d_work[k] = std::sqrt(std::norm(d_level[k]));
        for (size_t n = 0; n < symbols; ++n)
            evidence[n].add(d_level.data() + n * count, d_work.data() + n * count, d_levers);
    }
    for (size_t n = 0; n < symbols; ++n) {
        const auto [weight, spread, pull] = evidence[n];
        const int time = d_symbols[first + n].time;
        if (spread > 1e-6 * weight && spread < 1e15)
            d_delay_fit.add(time, d_drift * time + pull / spread, 2 * spread);
    }
    fit_drift();
}

void pilot_tracker::fit_drift()
{
    // The error of the channel estimate is the same in every symbol: it is the line's offset.
    const double per_symbol =
        d_delay_fit.w / static_cast<double>(std::max<size_t>(d_symbols.size(), 1));
    const double slope = d_delay_fit
                             .solve(per_symbol / std::max(d_estimate_error, 1e-3),
                                    1 / (clock_deviation * clock_deviation))
                             .second;
    d_drift = std::clamp(slope, -max_drift, max_drift);
}

void pilot_tracker::finish()
{
    d_phases.resize(d_chains * d_symbols.size());
    for (int chain = 0; chain < d_chains; ++chain)
        follow_phase(chain);
}

TURBOMIMO_WIDE void pilot_tracker::follow_phase(int chain)
{
    double* phases = &d_phases[chain * d_symbols.size()];
    std::vector<double> weights(d_symbols.size());
    undo_delay(0, chain);
    const size_t pilots = d_levers.size();
    std::vector<cfloat> sums(d_symbols.size());
    for (size_t i = 0; i < pilots; ++i)
        for (size_t n = 0; n < sums.size(); ++n)
            sums[n] += d_level[n * pilots + i];
    for (size_t n = 0; n < sums.size(); ++n) {
        phases[n] = two_pi * turns_of(sums[n]);
        const double size = std::sqrt(std::norm(std::complex<double>(sums[n])));
        weights[n] = std::min(std::max(2 * size, 1e-9), 1e15);
    }
    // Unwrap against a slow follower, so that one bad symbol cannot add a whole turn.
    line_fit fit;
    double follower = 0;
    double rate = 0;
    for (int n = 0; n < static_cast<int>(d_symbols.size()); ++n) {
        const double ahead = phases[n] - follower;
        const double surprise = ahead - two_pi * std::rint(ahead * (1 / two_pi));
        phases[n] = follower + surprise;
        rate += 0.05 * surprise;
        follower += 0.4 * surprise + rate;
        fit.add(d_symbols[n].time, phases[n], weights[n]);
    }
    const auto count = static_cast<double>(d_symbols.size());
    const auto [offset, slope] = fit.solve(fit.w / count, 1e4);
    d_frequencies[chain] = slope;

    // What the line leaves is noise, or the oscillators' wander. Differences between neighbours
    // show the wander's rate, and a Kalman smoother for a random walk separates the two.
    std::vector<double> rest(d_symbols.size());
    double excess = 0;
    double roughness = 0;
    for (size_t n = 0; n < rest.size(); ++n) {
        rest[n] = phases[n] - offset - slope * d_symbols[n].time;
        excess += (rest[n] * rest[n] * weights[n] - 1) * (1 / fit.w);
        if (n > 0)
            roughness += (std::pow(rest[n] - rest[n - 1], 2) * weights[n] - 2) * (1 / fit.w);
    }
    const double noise = count / fit.w;
    const double wander = std::max(
        {roughness - 3 * noise / std::sqrt(count), 6 * excess / (count + 6), 1e-3 * noise});
    std::vector<double> variance(rest.size());
    double state = 0;
    double uncertainty = std::max(excess, 0.0);
    for (size_t n = 0; n < rest.size(); ++n) {
        uncertainty += wander;
        const double gain = uncertainty / (uncertainty + 1 / weights[n]);
        rest[n] = state += gain * (rest[n] - state);
        variance[n] = uncertainty *= 1 - gain;
    }
    for (size_t n = rest.size(); n-- > 0;) {
        state = rest[n] + variance[n] / (variance[n] + wander) * (state - rest[n]);
        phases[n] = offset + slope * d_symbols[n].time + state;
    }
}

void pilot_tracker::steady()
{
    constexpr int length = 24; // a whole number of any pattern's periods
    const auto count = static_cast<int>(d_symbols.size());
    std::vector<double> sums(count + 1);
    for (int chain = 0; chain < d_chains && count >= 2 * length; ++chain) {
        double* phases = &d_phases[chain * d_symbols.size()];
        const auto line = [&](int n) { return d_frequencies[chain] * d_symbols[n].time; };
        for (int n = 0; n < count; ++n)
            sums[n + 1] = sums[n] + phases[n] - line(n);
        for (int n = 0; n < count; ++n) {
            const int first = std::clamp(n - length / 2, 0, count - length);
            phases[n] = line(n) + (sums[first + length] - sums[first]) / length;
        }
    }
}

} // namespace gr::turbomimo::ofdm
