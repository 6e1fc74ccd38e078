// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/pilot_tracker.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/tuner.h"

#include <algorithm>
#include <utility>

namespace gr::turbomimo::ofdm
{
namespace
{

constexpr int at_once = pilot_tracker::most_at_once;
using by_symbol = std::array<float, at_once>;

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
    : d_length(symbols), d_pilots(chains * d_length * tones.pilots.size(), 0),
      d_parts(2 * chains * tones.pilots.size() * (d_length + at_once), 0),
      d_times(d_length + at_once, 0), d_slips(d_times), d_estimate_error(estimate_error),
      d_chains(chains)
{
    d_levers.reserve(tones.pilots.size());
    for (const int tone : tones.pilots)
        d_levers.push_back(static_cast<float>(tone) / static_cast<float>(tones.size));
}

template <class Look>
void pilot_tracker::without_delay(size_t first, int chain, Look look)
{
    by_symbol late;
    for (int n = 0; n < at_once; ++n)
        late[n] = static_cast<float>(d_drift * d_times[first + n] - d_slips[first + n]);
    for (size_t i = 0; i < d_levers.size(); ++i) {
        const float lever = d_levers[i];
        const float* re = part(chain, i, 0) + first;
        const float* im = part(chain, i, 1) + first;
#pragma GCC unroll 1
        for (int n = 0; n < at_once; ++n)
            look(n, lever, cfloat(re[n], im[n]) * phasor_of_turns(lever * late[n]));
    }
}

TURBOMIMO_WIDE void pilot_tracker::update()
{
    const size_t first = std::exchange(d_learnt, d_count);
    for (int chain = 0; chain < d_chains; ++chain)
        for (size_t i = 0; i < d_levers.size(); ++i) {
            float* re = part(chain, i, 0);
            float* im = part(chain, i, 1);
            for (size_t n = first; n < d_count; ++n) {
                const cfloat value = pilots(static_cast<int>(n), chain)[i];
                re[n] = value.real();
                im[n] = value.imag();
            }
        }
    if (d_holding || d_levers.empty())
        return;
    // What a symbol's pilots say of its delay: pull / spread, with a precision of twice spread.
    by_symbol weight{}, spread{}, pull{};
    const float origin =
        d_levers[0]; // so that a lone pilot says nothing, whatever the rounding
    for (int chain = 0; chain < d_chains; ++chain) {
        by_symbol re{}, im{}, tilted_re{}, tilted_im{}, own{}, moment{};
        without_delay(first, chain, [&](int n, float place, cfloat level) {
            const float lever = static_cast<float>(-two_pi) * (place - origin);
            const float size = std::sqrt(std::norm(level));
            re[n] += level.real();
            im[n] += level.imag();
            tilted_re[n] += lever * level.real();
            tilted_im[n] += lever * level.imag();
            own[n] += size;
            moment[n] += size * lever;
            spread[n] += size * lever * lever;
        });
#pragma GCC unroll 1
        for (int n = 0; n < at_once; ++n) {
            pull[n] += (tilted_im[n] * re[n] - tilted_re[n] * im[n]) /
                       std::sqrt(re[n] * re[n] + im[n] * im[n] + 1e-36F);
            // The common phase takes up the part of a slope that unequal pilots cannot tell
            // from it.
            spread[n] -= moment[n] * moment[n] / (own[n] + 1e-36F);
            weight[n] += own[n];
        }
    }
    for (size_t n = 0; n < d_count - first; ++n) {
        const int time = d_times[first + n];
        if (spread[n] > 1e-5F * weight[n] && spread[n] < 1e15F)
            d_delay_fit.add(time, d_drift * time + pull[n] / spread[n], 2 * spread[n]);
    }
    fit_drift();
}

void pilot_tracker::fit_drift()
{
    // The error of the channel estimate is the same in every symbol: it is the line's offset.
    const double per_symbol = d_delay_fit.w / static_cast<double>(std::max<size_t>(d_count, 1));
    const double slope = d_delay_fit
                             .solve(per_symbol / std::max(d_estimate_error, 1e-3),
                                    1 / (clock_deviation * clock_deviation))
                             .second;
    d_drift = std::clamp(slope, -max_drift, max_drift);
}

void pilot_tracker::finish()
{
    d_phases.resize(d_chains * d_count);
    for (int chain = 0; chain < d_chains; ++chain)
        follow_phase(chain);
}

TURBOMIMO_WIDE void pilot_tracker::follow_phase(int chain)
{
    double* phases = &d_phases[chain * d_count];
    scratch<double> weights(d_count);
    for (size_t first = 0; first < d_count; first += at_once) {
        by_symbol re{}, im{};
        without_delay(first, chain, [&](int n, float, cfloat level) {
            re[n] += level.real();
            im[n] += level.imag();
        });
        by_symbol turns, sizes;
#pragma GCC unroll 1
        for (int n = 0; n < at_once; ++n) {
            turns[n] = turns_of(cfloat(re[n], im[n]));
            sizes[n] = 2 * std::sqrt(re[n] * re[n] + im[n] * im[n]);
        }
        for (size_t n = 0; n < std::min<size_t>(at_once, d_count - first); ++n) {
            phases[first + n] = two_pi * turns[n];
            weights[first + n] = std::min(std::max(sizes[n], 1e-9F), 1e15F);
        }
    }
    // Unwrap against a slow follower, so that one bad symbol cannot add a whole turn.
    line_fit fit;
    double follower = 0;
    double rate = 0;
    for (int n = 0; n < static_cast<int>(d_count); ++n) {
        const double ahead = phases[n] - follower;
        const double surprise = ahead - two_pi * std::rint(ahead * (1 / two_pi));
        phases[n] = follower + surprise;
        rate += 0.05 * surprise;
        follower += 0.4 * surprise + rate;
        fit.add(d_times[n], phases[n], weights[n]);
    }
    const auto count = static_cast<double>(d_count);
    const auto [offset, slope] = fit.solve(fit.w / count, 1e4);
    d_frequencies[chain] = slope;

    // What the line leaves is noise, or the oscillators' wander. Differences between neighbours
    // show the wander's rate, and a Kalman smoother for a random walk separates the two.
    scratch<double> rest(d_count);
    double excess = 0;
    double roughness = 0;
    for (size_t n = 0; n < rest.size(); ++n) {
        rest[n] = phases[n] - offset - slope * d_times[n];
        excess += (rest[n] * rest[n] * weights[n] - 1) * (1 / fit.w);
        if (n > 0)
            roughness += (std::pow(rest[n] - rest[n - 1], 2) * weights[n] - 2) * (1 / fit.w);
    }
    const double noise = count / fit.w;
    const double wander = std::max(
        {roughness - 3 * noise / std::sqrt(count), 6 * excess / (count + 6), 1e-3 * noise});
    scratch<double> variance(rest.size());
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
        phases[n] = offset + slope * d_times[n] + state;
    }
}

void pilot_tracker::steady()
{
    constexpr int length = 24; // a whole number of any pattern's periods
    const auto count = static_cast<int>(d_count);
    std::vector<double> sums(count + 1);
    for (int chain = 0; chain < d_chains && count >= 2 * length; ++chain) {
        double* phases = &d_phases[chain * d_count];
        const auto line = [&](int n) { return d_frequencies[chain] * d_times[n]; };
        for (int n = 0; n < count; ++n)
            sums[n + 1] = sums[n] + phases[n] - line(n);
        for (int n = 0; n < count; ++n) {
            const int first = std::clamp(n - length / 2, 0, count - length);
            phases[n] = line(n) + (sums[first + length] - sums[first]) / length;
        }
    }
}

} // namespace gr::turbomimo::ofdm
