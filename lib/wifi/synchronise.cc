// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/synchronise.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr int scan_pairs = 8; // of blocks: nine blocks always fit in the field's ten
constexpr int search = 256;   // samples correlated with the long training symbol
constexpr int search_lags = search - fft_size;
using long_fft = fft<search>;

/// An antenna's correlation coefficient over the blocks from `index` on. Each antenna is
/// normalised alone, since chains differ in gain.
cfloat repetition(const sample_history& history, int antenna, int64_t index, float& energy)
{
    const block_sums* block = history.sums(antenna, index);
    cfloat correlation;
    energy = 0.5F * (block[0].energy - block[scan_pairs].energy);
    for (int i = 1; i <= scan_pairs; ++i) {
        correlation += block[i].correlation;
        energy += block[i].energy;
    }
    // Below the second bound, all that varies is the rounding of a constant.
    const bool alive = energy > 1e-34F && energy > 1e-9F * std::norm(block[1].mean);
    energy = alive ? energy : 0;
    return alive ? correlation * (1 / energy) : 0;
}

/// On noise, this is exponentially distributed with mean 1.
float score(const sample_history& history, int64_t index)
{
    cfloat sum;
    int alive = 0;
    for (int a = 0; a < history.antennas(); ++a) {
        float energy = 0;
        sum += repetition(history, a, index, energy);
        alive += energy > 0;
    }
    return std::norm(sum) * (scan_pairs * (block_samples - 1)) /
           static_cast<float>(std::max(alive, 1));
}

const long_fft::buffer& matched_filter()
{
    static const auto filter = [] {
        fft<fft_size>::buffer tones{};
        fft<fft_size>::buffer symbol;
        for (const int tone : used_tones(false))
            tones[bin(tone)] = static_cast<float>(long_training(tone));
        fft<fft_size>::instance().inverse(tones, symbol);
        long_fft::buffer padded{};
        long_fft::buffer out;
        std::copy(symbol.begin(), symbol.end(), padded.begin());
        long_fft::instance().forward(padded, out);
        for (cfloat& value : out)
            value = std::conj(value) / (search * std::sqrt(52.0F * fft_size));
        return out;
    }();
    return filter;
}

/// How far the strongest path's long training field is from where the tuner expects it.
std::optional<int> find_long_training(const tuner& radio, const per_antenna<float>& weight)
{
    constexpr int first = long_training_start - search_lags / 2;
    std::array<float, search_lags> match{};
    std::array<float, search> power{};
    for (int a = 0; a < radio.antennas(); ++a) {
        cfloat samples[search + fft_size];
        for (int n = 0; n < search + fft_size; n += fft_size)
            radio.read(a, first + n, radio.phasor(first + n), samples + n);
        long_fft::buffer folded; // the field's two symbols on top of each other
        long_fft::buffer tones;
        for (int n = 0; n < search; ++n) {
            folded[n] = samples[n] + samples[n + fft_size];
            power[n] += weight[a] * std::norm(folded[n]);
        }
        long_fft::instance().forward(folded, tones);
        const auto& filter = matched_filter();
        for (int k = 0; k < search; ++k)
            tones[k] *= filter[k];
        long_fft::instance().inverse(tones, folded);
        for (int lag = 0; lag < search_lags; ++lag)
            match[lag] += weight[a] * std::norm(folded[lag]);
    }

    constexpr int paths = 8; // cyclic shifts and echoes spread the peak
    int best = 0;
    float most = 0;
    for (int lag = 0; lag + paths <= search_lags; ++lag) {
        const float sum = std::accumulate(&match[lag], &match[lag] + paths, 0.0F);
        if (sum > most) {
            most = sum;
            best = lag;
        }
    }
    const int peak =
        static_cast<int>(std::max_element(&match[best], &match[best] + paths) - match.data());
    // A clean packet explains about all of the power; the best lags of noise explain a quarter.
    if (!(most > 0.33F * std::accumulate(&power[peak], &power[peak] + fft_size, 0.0F)))
        return std::nullopt;
    return peak - search_lags / 2;
}

struct repeat {
    double frequency; ///< the carrier offset, modulo 2 pi / lag
    float likeness;   ///< the best antenna's correlation coefficient
};

/// Compares `count` samples, a multiple of 4, with those `lag` later. Antennas count by their
/// signal-to-noise ratio, and DC offsets not at all.
repeat measure_repeat(const tuner& radio, int position, int count, int lag)
{
    std::complex<double> sum;
    float likeness = 0;
    for (int a = 0; a < radio.antennas(); ++a) {
        const cfloat* x = radio.raw(a, position);
        // Partial sums side by side, since the compiler may not reorder a sum of floats.
        constexpr int ways = 4;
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
    return {std::arg(sum) / lag, likeness};
}

/// An antenna's DC offset, from two sources weighted by their variances: the quiet before the
/// packet, and the part of the short training field that the field itself cannot explain.
cfloat estimate_dc(const sample_history& history, const tuner& radio, int antenna)
{
    constexpr int first = 48; // an automatic gain control has settled by then
    constexpr int periods = 6;
    const float gain = radio.gain[antenna];
    const cfloat guess = radio.dc[antenna];
    const cfloat* x = radio.raw(antenna, first);
    const cfloat step = radio.phasor(1);
    cfloat turn = 1;
    std::array<cfloat, block_samples> folded{};
    std::array<cfloat, block_samples> folded_dc{};
    cfloat overlap;
    float signal_norm = 0;
    for (int n = 0; n < periods * block_samples; ++n, turn *= step) {
        const cfloat value = (x[n] - guess) * gain;
        folded[n % block_samples] += value * turn;
        folded_dc[n % block_samples] += turn;
        overlap += value;
        signal_norm += std::norm(value);
    }
    // The field is periodic with zero mean: project all such signals out.
    const cfloat mean = std::accumulate(folded.begin(), folded.end(), cfloat()) / 16.0F;
    const cfloat mean_dc =
        std::accumulate(folded_dc.begin(), folded_dc.end(), cfloat()) / 16.0F;
    float dc_norm = periods * block_samples;
    for (int n = 0; n < block_samples; ++n) {
        overlap -= std::conj(folded_dc[n] - mean_dc) * (folded[n] - mean) / float{periods};
        dc_norm -= std::norm(folded_dc[n] - mean_dc) / periods;
        signal_norm -= std::norm(folded[n] - mean) / periods;
    }
    dc_norm = std::max(dc_norm, 1.0F);
    const float noise = std::max(0.0F, signal_norm - std::norm(overlap) / dc_norm) / 80;
    // The transmitter's carrier leakage, up to -30 dB, is in the field but not in the quiet.
    const float doubt = noise / dc_norm + 1e-3F / fft_size;
    const cfloat from_field = overlap / dc_norm;
    float weight = 1 / doubt;
    cfloat sum = weight * from_field;

    const int64_t last =
        (radio.start + sample_history::lead_in) / block_samples * block_samples -
        sample_history::lead_in - 2 * block_samples;
    for (int i = 0; i < 32; ++i) {
        const block_sums& block = *history.sums(antenna, last - int64_t{i} * block_samples);
        const float variance = block.energy * gain * gain / (block_samples - 1);
        const cfloat value = (block.mean - guess) * gain;
        // Skip zeros that fill a gap, stuck samples, and whatever contradicts the field
        // outright.
        if (block.mean == cfloat() || variance < 0.1F * noise ||
            std::norm(value - from_field) > 100 * (doubt + variance / block_samples))
            continue;
        const float trust = block_samples / (variance + 1e-6F / fft_size);
        sum += trust * value;
        weight += trust;
    }
    return guess + sum / (weight * gain);
}

} // namespace

TURBOMIMO_WIDE std::optional<int64_t> preamble_scanner::next(const sample_history& history,
                                                             int64_t limit)
{
    constexpr float threshold = 14; // about one false hit a second, and sensitive to -3 dB
    while (position() < limit) {
        std::copy(d_scores.begin() + 1, d_scores.end(), d_scores.begin());
        d_scores.back() = score(history, d_position);
        const int64_t middle = position();
        d_position += block_samples;
        if (d_scores[reach] > threshold &&
            std::max_element(d_scores.begin(), d_scores.end()) == &d_scores[reach])
            return middle;
    }
    return std::nullopt;
}

TURBOMIMO_WIDE std::optional<tuner> synchronise(const sample_history& history, int64_t hit,
                                                bool suspect)
{
    tuner radio(history, hit);
    per_antenna<float> weight{};
    cfloat sum;
    for (int a = 0; a < history.antennas(); ++a) {
        float energy = 0;
        const cfloat coefficient = repetition(history, a, hit, energy);
        sum += coefficient;
        weight[a] = std::norm(coefficient);
        // This brings the tones of a symbol to about unit power.
        radio.gain[a] =
            energy > 0 ? std::sqrt(scan_pairs * block_samples / 64.0F) / std::sqrt(energy) : 0;
        for (int i = 0; i < scan_pairs; ++i)
            radio.dc[a] += history.sums(a, hit)[i].mean / float{scan_pairs};
    }
    radio.set_frequency(std::arg(sum) / block_samples);
    const auto offset = find_long_training(radio, weight);
    if (!offset)
        return std::nullopt;
    radio.start += *offset;

    const repeat training = measure_repeat(radio, long_training_start - 20, 76, fft_size);
    const repeat opening = measure_repeat(radio, 36, 96, block_samples);
    // Noise lowers both alike. The filter also matches one symbol off, and at an HT-LTF.
    if (training.likeness < (suspect ? 0.55F : 0.3F) ||
        training.likeness < opening.likeness - 0.3F)
        return std::nullopt;
    const double coarse = opening.frequency;
    const double fine = training.frequency;
    radio.set_frequency(coarse + std::remainder(fine - coarse, two_pi / fft_size));
    for (int a = 0; a < history.antennas(); ++a)
        if (radio.gain[a] > 0)
            radio.dc[a] = estimate_dc(history, radio, a);
    return radio;
}

} // namespace gr::turbomimo::wifi
