// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/synchronise.h"
#include "base/wide.h"
#include "ofdm/dc_offset.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"
#include "ofdm/scanner.h"
#include "ofdm/training_search.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Noise explains a quarter at best.
constexpr float least_match = 0.33F;

/// Sets each antenna's gain and a first guess of its DC offset, from the short field's blocks.
/// Returns the correlation coefficients of those blocks with the ones before.
per_antenna<cfloat> level(const preamble& layout, tuner& radio)
{
    const int blocks = scan_units * layout.unit / block_samples;
    const auto count = static_cast<float>(blocks);
    per_antenna<cfloat> repetition{};
    radio.gain = {};
    for (int a = 0; a < radio.antennas(); ++a) {
        const block_sums sums = radio.history().sums(a, block_start(radio.start));
        const block_total sum = sums.total(1, blocks);
        const float energy = sum.energy + 0.5F * (sums.energy[0] - sums.energy[blocks]);
        radio.dc[a] = mean_of(sums.mean + 1, blocks);
        if (!(energy > least_energy(std::norm(radio.dc[a]))))
            continue;
        repetition[a] = sum.correlation / energy;
        // This brings the tones of a symbol to about unit power.
        radio.gain[a] =
            std::sqrt(count * block_samples / static_cast<float>(layout.tones.size)) /
            std::sqrt(energy);
    }
    return repetition;
}

/// Moves the tuner's start to the strongest path's. Returns how much of what is there is a long
/// training field, on the scale of training_search::explained().
float match_long_training(const preamble& layout, tuner& radio,
                          const per_antenna<cfloat>& repetition)
{
    per_antenna<float> weights{};
    for (int a = 0; a < radio.antennas(); ++a)
        weights[a] = std::norm(repetition[a]);
    const training_search search(layout, radio, weights);
    // Where the chains are not aligned, the field is in one place on only some of them, and
    // others may match there fairly well by being one symbol off.
    auto best = search.best();
    int clearest = 0;
    int stray = -1;
    const auto judge = [&] {
        float most = 0;
        for (int a = 0; a < radio.antennas(); ++a) {
            radio.explained[a] = search.explained(best, a);
            if (radio.antennas() > 1 && search.better_elsewhere(best, a)) {
                radio.explained[a] /= 2;
                if (const float own = search.explained(search.best(a), a); own > most) {
                    most = own;
                    stray = a;
                }
            }
            clearest = radio.explained[a] > radio.explained[clearest] ? a : clearest;
        }
        return most;
    };
    if (const float elsewhere = judge();
        elsewhere > std::max(0.8F, radio.explained[clearest])) {
        best = search.best(stray);
        clearest = stray;
        judge();
    }
    const int offset = search.offset(best.peak);
    radio.start += offset;
    radio.centre = search.centre(best, clearest) - static_cast<float>(offset);
    // One antenna alone has to be far clearer than all of them together.
    return std::max(search.explained(best), radio.explained[clearest] * least_match / 0.75F);
}

/// The short field gives the carrier offset only to within a multiple of its line spacing. This
/// finds the multiple at which the long training field matches, and where, unless none does.
bool find_long_training(const preamble& layout, tuner& radio,
                        const per_antenna<cfloat>& repetition, int lines)
{
    const int64_t hit = radio.start;
    const double frequency = radio.frequency();
    float best = match_long_training(layout, radio, repetition);
    // A wrong offset stays under this, unless a few tones match by chance. In a narrow band one
    // path matches at several places.
    const auto used = static_cast<float>(layout.tones.used.size());
    const float certain =
        used < 48 ? INFINITY : 0.45F * static_cast<float>(layout.tones.size) / used;
    // The others are more chances for noise, or for half of a neighbouring channel.
    const float bar = std::max(1.2F * best, 0.5F);
    for (int n = 2; n < 2 * (lines + 1) && best < certain; ++n) {
        tuner other = radio;
        other.start = hit;
        const int multiple = n % 2 ? -(n / 2) : n / 2;
        other.set_frequency(frequency + multiple * two_pi / layout.period);
        const float match = match_long_training(layout, other, repetition);
        if (match > std::max(best, bar)) {
            best = match;
            radio = std::move(other);
        }
    }
    return best > least_match;
}

struct repeat {
    double frequency; ///< the carrier offset, modulo 2 pi / lag
    float likeness;   ///< the best antenna's correlation coefficient
    int lag;
    int count;
    per_antenna<cfloat> coefficients;

    double nearest(double guess) const
    {
        return guess + std::remainder(frequency - guess, two_pi / lag);
    }
};

/// Compares `count` samples with those `lag` later. Antennas count by their
/// signal-to-noise ratio, and DC offsets not at all.
repeat measure_repeat(const tuner& radio, int position, int count, int lag)
{
    cfloat sum;
    float likeness = 0;
    per_antenna<cfloat> coefficients{};
    for (int a = 0; a < radio.antennas(); ++a) {
        const auto [early, late, correlation, energy] =
            compare_with_later(radio.raw(a, position), lag, radio.dc[a], radio.gain[a], count);
        if (!(energy > 0))
            continue;
        coefficients[a] = correlation / energy;
        const float size = std::sqrt(std::norm(coefficients[a]));
        sum += coefficients[a] / std::max(1 - size, 1e-3F);
        likeness = std::max(likeness, size);
    }
    return {two_pi * turns_of(sum) / lag, likeness, lag, count, coefficients};
}

/// Also finds the tuner's paths.
repeat long_repeat(const preamble& layout, tuner& radio)
{
    radio.paths = measure_paths(layout, radio);
    const repeating_part part(layout, radio.paths);
    return measure_repeat(radio, part.position, part.count, layout.tones.size);
}

/// Sharpens a carrier offset over ever longer lags, where a unit holds several periods.
double sharpened(const preamble& layout, const tuner& radio, int position, double frequency)
{
    for (int lag = 4 * layout.period; lag <= 2 * layout.unit; lag *= 4)
        frequency =
            measure_repeat(radio, position, 7 * layout.unit - lag, lag).nearest(frequency);
    return frequency;
}

/// The clock offset, from how the phase between the two long symbols slopes over the tones.
double measure_drift(const preamble& layout, const tuner& radio)
{
    const grid& tones = layout.tones;
    spectra first(radio.antennas(), tones.size);
    spectra second = first;
    const int position = layout.long_start() +
                         radio.paths.nearest_window(-layout.long_guard / 4, layout.long_guard);
    radio.symbol(tones, position, first);
    radio.symbol(tones, position + tones.size, second);
    std::vector<cfloat> change(tones.used.size());
    for (int a = 0; a < radio.antennas(); ++a)
        for (size_t k = 0; k < change.size(); ++k) {
            const int bin = tones.bin(tones.used[k]);
            change[k] += second[a][bin] * std::conj(first[a][bin]);
        }
    double drift = 0;
    for (int round = 0; round < 2; ++round) { // the fit is linear only near its answer
        const auto undone = [&](size_t k) {
            return change[k] * phasor_of_turns(static_cast<float>(drift * tones.used[k]));
        };
        cfloat common;
        for (size_t k = 0; k < change.size(); ++k)
            common += undone(k);
        const cfloat turn = std::polar(1.0F, -std::arg(common));
        double pull = 0;
        double spread = 0;
        double scatter = 0;
        for (size_t k = 0; k < change.size(); ++k) {
            const cfloat value = undone(k) * turn;
            const double lever = -two_pi * tones.used[k];
            pull += lever * value.imag();
            spread += lever * lever * value.real();
            scatter += std::pow(lever * value.imag(), 2);
        }
        if (!(spread > 0))
            return 0;
        drift += pull / spread;
        if (round > 0)
            drift /= 1 + scatter / std::pow(spread * clock_deviation, 2);
        drift = std::isfinite(drift) ? std::clamp(drift, -max_drift, max_drift) : 0;
    }
    return drift;
}

/// Only offsets that the pilots could hardly follow are taken from the preamble.
per_antenna<float> chain_offsets(const repeat& training, int antennas)
{
    const cfloat undo = unit_phasor(-training.frequency * training.lag);
    per_antenna<float> offsets{};
    for (int a = 0; a < antennas; ++a) {
        const cfloat rest = training.coefficients[a] * undo;
        if (std::abs(rest.imag()) < 0.15F * rest.real() || std::norm(rest) < 0.25F)
            continue;
        const float angle = std::arg(rest);
        const float variance = (1 / std::norm(rest) - 1) / static_cast<float>(training.count);
        if (angle * angle > 25 * variance)
            offsets[a] = angle / static_cast<float>(training.lag);
    }
    return offsets;
}

void settle(const preamble& layout, tuner& radio, const repeat& training, double guess)
{
    const double frequency = training.nearest(guess);
    radio.set_frequency(frequency);
    radio.likeness = training.likeness;
    if (radio.may_repair)
        radio.chain_offset = chain_offsets(training, radio.antennas());
    radio.drift = 0;
    radio.dc = estimate_dc(layout, radio);
    // Shorter symbols hardly stretch, and the pilots follow their drift.
    if (layout.tones.size < 512)
        return;
    const double drift = measure_drift(layout, radio);
    if (std::abs(drift) * layout.tones.size > 0.005) {
        radio.drift = drift;
        radio.set_frequency(frequency * (1 + drift));
    }
}

} // namespace

TURBOMIMO_WIDE std::optional<tuner> synchronise(const preamble& layout, tuner radio,
                                                bool suspect, int lines)
{
    radio.reach(layout.header_start() + layout.lags() / 2);
    radio.drift = 0;
    radio.chain_offset = {};
    const auto repetition = level(layout, radio);
    const cfloat sum = std::accumulate(repetition.begin(), repetition.end(), cfloat());
    radio.set_frequency(
        sharpened(layout, radio, layout.unit, two_pi * turns_of(sum) / block_samples));
    if (!find_long_training(layout, radio, repetition, suspect ? 0 : lines))
        return std::nullopt;

    const int settled = 9 * layout.unit / 4;
    const repeat training = long_repeat(layout, radio);
    const repeat opening = measure_repeat(radio, settled, 6 * layout.unit, layout.period);
    // Noise lowers both alike. The filter also matches one symbol off, and at later training.
    if (training.likeness < (suspect ? 0.55F : 0.3F) ||
        training.likeness < opening.likeness - 0.3F)
        return std::nullopt;
    settle(layout, radio, training,
           sharpened(layout, radio, settled, opening.nearest(radio.frequency())));
    return radio;
}

TURBOMIMO_WIDE tuner fine_tune(const preamble& layout, tuner radio, double frequency)
{
    radio.reach(layout.header_start(1));
    level(layout, radio);
    settle(layout, radio, long_repeat(layout, radio), frequency);
    return radio;
}

} // namespace gr::turbomimo::ofdm
