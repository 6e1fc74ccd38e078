// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/synchronise.h"
#include "base/wide.h"
#include "ofdm/dc_offset.h"
#include "ofdm/phasor.h"
#include "ofdm/scanner.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Sets each antenna's gain and a first guess of its DC offset, from the short field's blocks.
/// Returns the correlation coefficients of those blocks with the ones before.
per_antenna<cfloat> level(const preamble& layout, tuner& radio)
{
    const int blocks = scan_units * layout.unit / block_samples;
    const auto count = static_cast<float>(blocks);
    per_antenna<cfloat> repetition{};
    for (int a = 0; a < radio.antennas(); ++a) {
        const block_sums* block = radio.history().sums(a, block_start(radio.start));
        cfloat correlation;
        cfloat mean;
        float energy = 0.5F * (block[0].energy - block[blocks].energy);
        for (int i = 1; i <= blocks; ++i) {
            correlation += block[i].correlation;
            energy += block[i].energy;
            mean += block[i].mean;
        }
        radio.dc[a] = mean / count;
        if (!(energy > least_energy(std::norm(radio.dc[a]))))
            continue;
        repetition[a] = correlation / energy;
        // This brings the tones of a symbol to about unit power.
        radio.gain[a] =
            std::sqrt(count * block_samples / static_cast<float>(layout.tones.size)) /
            std::sqrt(energy);
    }
    return repetition;
}

/// How far the strongest path's long training field is from where the tuner expects it.
std::optional<int> find_long_training(const preamble& layout, const tuner& radio,
                                      const per_antenna<cfloat>& repetition)
{
    const int size = layout.tones.size;
    const int lags = layout.lags();
    const int first = layout.long_start() - lags / 2;
    std::vector<float> match(lags);
    std::vector<float> power(lags + size);
    spectra work(3, layout.search_size + size);
    for (int a = 0; a < radio.antennas(); ++a) {
        const float weight = std::norm(repetition[a]);
        cfloat* __restrict samples = work[0];
        cfloat* __restrict folded = work[1]; // the field's two symbols on top of each other
        cfloat* __restrict tones = work[2];
        radio.read(a, first, lags + 2 * size, 1, samples);
        for (int n = 0; n < lags + size; ++n) {
            folded[n] = samples[n] + samples[n + size];
            power[n] += weight * std::norm(folded[n]);
        }
        layout.search.forward(folded, tones);
        for (int k = 0; k < layout.search_size; ++k)
            tones[k] *= layout.matched_filter[k];
        layout.search.inverse(tones, samples);
        for (int lag = 0; lag < lags; ++lag)
            match[lag] += weight * std::norm(samples[lag]);
    }

    const int paths = std::min(layout.guard / 2, size / 4); // shifts and echoes spread the peak
    double sum = std::accumulate(match.begin(), match.begin() + paths, 0.0);
    double most = sum;
    int best = 0;
    for (int lag = 1; lag + paths <= lags; ++lag) {
        sum += static_cast<double>(match[lag + paths - 1]) - match[lag - 1];
        if (sum > most) {
            most = sum;
            best = lag;
        }
    }
    const int peak =
        static_cast<int>(std::max_element(&match[best], &match[best] + paths) - match.data());
    // A clean packet explains about all of the power; the best lags of noise explain a quarter.
    if (!(most > 0.33F * std::accumulate(&power[peak], &power[peak] + size, 0.0F)))
        return std::nullopt;
    return peak - lags / 2;
}

struct repeat {
    double frequency; ///< the carrier offset, modulo 2 pi / lag
    float likeness;   ///< the best antenna's correlation coefficient
    int lag;

    double nearest(double guess) const
    {
        return guess + std::remainder(frequency - guess, two_pi / lag);
    }
};

/// Compares about `count` samples with those `lag` later. Antennas count by their
/// signal-to-noise ratio, and DC offsets not at all.
repeat measure_repeat(const tuner& radio, int position, int count, int lag)
{
    // Partial sums side by side, since the compiler may not reorder a sum of floats.
    constexpr int ways = 4;
    count -= count % ways;
    std::complex<double> sum;
    float likeness = 0;
    for (int a = 0; a < radio.antennas(); ++a) {
        const cfloat* x = radio.raw(a, position);
        std::array<cfloat, ways> sums[3] = {};
        std::array<float, ways> energies{};
        for (int n = 0; n < count; n += ways)
            for (int i = 0; i < ways; ++i) {
                const cfloat p = (x[n + i] - radio.dc[a]) * radio.gain[a];
                const cfloat q = (x[n + i + lag] - radio.dc[a]) * radio.gain[a];
                sums[0][i] += p;
                sums[1][i] += q;
                sums[2][i] += std::conj(p) * q;
                energies[i] += std::norm(p) + std::norm(q);
            }
        const auto total = [](const auto& parts) {
            return parts[0] + parts[1] + parts[2] + parts[3];
        };
        const cfloat early = total(sums[0]);
        const cfloat late = total(sums[1]);
        cfloat correlation = total(sums[2]);
        float energy = total(energies) / 2;
        const auto size = static_cast<float>(count);
        correlation -= std::conj(early) * late / size;
        energy -= 0.5F * (std::norm(early) + std::norm(late)) / size;
        if (!(energy > 0))
            continue;
        sum += correlation / std::max(energy - std::abs(correlation), 1e-3F * energy);
        likeness = std::max(likeness, std::abs(correlation) / energy);
    }
    return {std::arg(sum) / lag, likeness, lag};
}

repeat long_repeat(const preamble& layout, const tuner& radio)
{
    const int guard = layout.long_guard;
    return measure_repeat(radio, layout.long_start() - 5 * guard / 8,
                          layout.tones.size + 3 * guard / 8, layout.tones.size);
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
    const int position = layout.long_start() - layout.long_guard / 4;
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

void fine_tune(const preamble& layout, tuner& radio, double frequency)
{
    radio.set_frequency(frequency);
    for (int a = 0; a < radio.antennas(); ++a)
        if (radio.gain[a] > 0)
            radio.dc[a] = estimate_dc(layout, radio, a);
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

TURBOMIMO_WIDE std::optional<tuner>
synchronise(const preamble& layout, const sample_history& history, int64_t hit, bool suspect)
{
    tuner radio(history, hit);
    const auto repetition = level(layout, radio);
    const cfloat sum = std::accumulate(repetition.begin(), repetition.end(), cfloat());
    radio.set_frequency(sharpened(layout, radio, layout.unit, std::arg(sum) / block_samples));
    const auto offset = find_long_training(layout, radio, repetition);
    if (!offset)
        return std::nullopt;
    radio.start += *offset;

    const int settled = 9 * layout.unit / 4;
    const repeat training = long_repeat(layout, radio);
    const repeat opening = measure_repeat(radio, settled, 6 * layout.unit, layout.period);
    // Noise lowers both alike. The filter also matches one symbol off, and at later training.
    if (training.likeness < (suspect ? 0.55F : 0.3F) ||
        training.likeness < opening.likeness - 0.3F)
        return std::nullopt;
    fine_tune(layout, radio,
              training.nearest(sharpened(layout, radio, settled, opening.frequency)));
    return radio;
}

tuner tune_to(const preamble& layout, const sample_history& history, int64_t start,
              double frequency)
{
    tuner radio(history, start);
    level(layout, radio);
    fine_tune(layout, radio, long_repeat(layout, radio).nearest(frequency));
    return radio;
}

} // namespace gr::turbomimo::ofdm
