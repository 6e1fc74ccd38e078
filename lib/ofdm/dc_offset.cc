// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/dc_offset.h"
#include "base/wide.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

constexpr int max_period = 64;

/// In the tuner's units, and from its present guess.
struct field_dc {
    cfloat value;
    float variance;
    float noise; ///< per sample
};

field_dc from_short_field(const preamble& layout, const tuner& radio, int antenna)
{
    const int period = layout.period;
    const int periods = 6 * layout.unit / period;
    const cfloat* x = radio.raw(antenna, 3 * layout.unit); // a gain control has settled by then
    const cfloat guess = radio.dc[antenna];
    const float gain = radio.gain[antenna];

    // The field is turned by the carrier offset; `folded` adds its periods up in phase.
    std::array<cfloat, max_period> folded{};
    std::array<cfloat, max_period> plain{};
    std::array<float, max_period> power{};
    const cfloat hop = radio.phasor(period);
    cfloat turn = 1;
    cfloat turns;
    for (int p = 0; p < periods; ++p, x += period, turns += turn, turn *= hop)
        for (int n = 0; n < period; ++n) {
            const cfloat value = (x[n] - guess) * gain;
            folded[n] += value * turn;
            plain[n] += value;
            power[n] += std::norm(value);
        }
    std::array<cfloat, max_period> folded_dc;
    const cfloat step = radio.phasor(1);
    turn = 1;
    for (int n = 0; n < period; ++n, turn *= step) {
        folded[n] *= turn;
        folded_dc[n] = turns * turn;
    }
    const auto total = [&](const auto& values) {
        return std::accumulate(values.begin() + 1, values.begin() + period, values[0]);
    };

    // The field is periodic with zero mean: project all such signals out.
    const cfloat mean = total(folded) / static_cast<float>(period);
    const cfloat mean_dc = total(folded_dc) / static_cast<float>(period);
    const float share = 1 / static_cast<float>(periods);
    cfloat overlap = total(plain);
    float signal_norm = total(power);
    auto dc_norm = static_cast<float>(periods * period);
    for (int n = 0; n < period; ++n) {
        overlap -= std::conj(folded_dc[n] - mean_dc) * (folded[n] - mean) * share;
        dc_norm -= std::norm(folded_dc[n] - mean_dc) * share;
        signal_norm -= std::norm(folded[n] - mean) * share;
    }
    // With a carrier offset of a whole number of lines, one of them is at DC and hides it.
    const float hidden = std::max(1 - dc_norm, 0.0F) * total(power);
    dc_norm = std::max(dc_norm, 1.0F);
    const float noise = std::max(0.0F, signal_norm - std::norm(overlap) / dc_norm) /
                        static_cast<float>((periods - 1) * period);
    return {overlap / dc_norm, noise / dc_norm + hidden, noise};
}

} // namespace

TURBOMIMO_WIDE cfloat estimate_dc(const preamble& layout, const tuner& radio, int antenna)
{
    const float gain = radio.gain[antenna];
    const cfloat guess = radio.dc[antenna];
    const float signal_power = 1 / static_cast<float>(layout.tones.size);
    const field_dc field = from_short_field(layout, radio, antenna);
    // The transmitter's carrier leakage, up to -30 dB, is in the field but not in the quiet.
    const float doubt = field.variance + 1e-3F * signal_power;
    // If nothing else tells, there is none.
    const float faith = 1 / (signal_power + std::norm(guess * gain));
    float weight = 1 / doubt + faith;
    cfloat sum = field.value / doubt - faith * guess * gain;

    const int64_t last = block_start(radio.start - layout.unit) - block_samples;
    for (int i = 0; i < 32; ++i) {
        const block_sums& block =
            *radio.history().sums(antenna, last - int64_t{i} * block_samples);
        const float variance = block.energy * gain * gain / (block_samples - 1);
        const cfloat value = (block.mean - guess) * gain;
        // Skip zeros that fill a gap, stuck samples, and whatever contradicts the field
        // outright.
        if (block.mean == cfloat() || variance < 0.1F * field.noise ||
            std::norm(value - field.value) > 100 * (doubt + variance / block_samples))
            continue;
        const float trust = block_samples / (variance + 1e-6F * signal_power);
        sum += trust * value;
        weight += trust;
    }
    return guess + sum / (weight * gain);
}

} // namespace gr::turbomimo::ofdm
