// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/pilot_tracker.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/tuner.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{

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
    : d_level(tones.pilots.size()), d_estimate_error(estimate_error), d_chains(chains)
{
    d_levers.reserve(d_level.size());
    for (const int tone : tones.pilots)
        d_levers.push_back(static_cast<float>(tone) / static_cast<float>(tones.size));
    d_pilots.reserve(symbols * chains * d_level.size());
    d_symbols.reserve(symbols);
}

cfloat pilot_tracker::undo_delay(size_t symbol, int chain, double delay)
{
    const cfloat* pilots = d_pilots.data() + (symbol * d_chains + chain) * d_level.size();
    for (size_t i = 0; i < d_level.size(); ++i)
        d_level[i] = pilots[i] * phasor_of_turns(d_levers[i] * static_cast<float>(delay));
    return std::accumulate(d_level.begin(), d_level.end(), cfloat());
}

TURBOMIMO_WIDE void pilot_tracker::add(const cfloat* pilots, int time, int slip)
{
    d_pilots.insert(d_pilots.end(), pilots, pilots + d_chains * d_level.size());
    d_symbols.push_back({time, slip});
    if (d_holding)
        return;
    const double predicted = d_drift * time;
    double weight = 0;
    double spread = 0;
    double pull = 0;
    for (int chain = 0; chain < d_chains; ++chain) {
        const std::complex<double> sum =
            undo_delay(d_symbols.size() - 1, chain, predicted - slip);
        const std::complex<double> turn = std::conj(sum) / std::sqrt(std::norm(sum) + 1e-300);
        double own_weight = 0;
        double moment = 0;
        for (size_t i = 0; i < d_level.size(); ++i) {
            const double size = std::sqrt(std::norm(d_level[i]));
            const double lever = -two_pi * d_levers[i];
            own_weight += size;
            moment += size * lever;
            spread += size * lever * lever;
            pull += lever * (std::complex<double>(d_level[i]) * turn).imag();
        }
        // The common phase takes up the part of a slope that unequal pilots cannot tell from
        // it.
        spread -= own_weight > 0 ? moment * moment / own_weight : 0;
        weight += own_weight;
    }
    if (spread > 1e-6 * weight && spread < 1e15)
        d_delay_fit.add(time, predicted + pull / spread, 2 * spread);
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

double pilot_tracker::delay(int symbol) const
{
    return drift() * d_symbols[symbol].time - d_symbols[symbol].slip;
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
    // Unwrap against a slow follower, so that one bad symbol cannot add a whole turn.
    line_fit fit;
    double follower = 0;
    double rate = 0;
    for (int n = 0; n < static_cast<int>(d_symbols.size()); ++n) {
        const cfloat sum = undo_delay(n, chain, delay(n));
        const double surprise = std::remainder(std::arg(sum) - follower, two_pi);
        phases[n] = follower + surprise;
        weights[n] = std::clamp(2.0 * std::abs(sum), 1e-9, 1e15);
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
        excess += (rest[n] * rest[n] * weights[n] - 1) / fit.w;
        if (n > 0)
            roughness += (std::pow(rest[n] - rest[n - 1], 2) * weights[n] - 2) / fit.w;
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
