// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/dc_offset.h"
#include "base/sum_of.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// In the tuner's units, and from its present guess.
struct field_dc {
    cfloat value;
    float variance;
    float noise; ///< per sample
};

/// The field is periodic with zero mean, once its carrier offset is undone. This projects all
/// such signals out of the samples, and out of what a DC offset would add to them.
class short_field
{
public:
    short_field(const preamble& layout, const tuner& radio)
        : d_radio(radio), d_position(3 * layout.unit), // a gain control has settled by then
          d_period(layout.period), d_periods(6 * layout.unit / d_period),
          d_rows(spectra::unset(rows, d_periods * d_period))
    {
        write_phasors(static_cast<float>(-radio.frequency() / two_pi), d_periods * d_period,
                      d_rows[carrier]);
        fold(d_rows[carrier], d_periods, d_period, d_rows[folded_dc]);
        d_mean_dc = mean_of(d_rows[folded_dc], d_period);
        d_dc_norm = static_cast<float>(d_periods * d_period) -
                    periodic_energy(d_rows[folded_dc], d_mean_dc);
    }

    field_dc look(int antenna)
    {
        const int count = d_periods * d_period;
        mix(d_radio.raw(antenna, d_position), d_radio.dc[antenna], d_radio.gain[antenna],
            d_rows[carrier], count, d_rows[mixed]);
        fold(d_rows[mixed], d_periods, d_period, d_rows[folded]);
        const cfloat mean = mean_of(d_rows[folded], d_period);
        const cfloat overlap = product_of(d_rows[mixed], d_rows[carrier], count) -
                               (product_of(d_rows[folded], d_rows[folded_dc], d_period) -
                                mean * std::conj(d_mean_dc) * static_cast<float>(d_period)) /
                                   static_cast<float>(d_periods);
        const float energy = energy_of(d_rows[mixed], count);
        const float rest = energy - periodic_energy(d_rows[folded], mean);
        // With a carrier offset of a whole number of lines, one of them is at DC and hides it.
        const float hidden = std::max(1 - d_dc_norm, 0.0F) * energy;
        const float dc_norm = std::max(d_dc_norm, 1.0F);
        const float noise = std::max(0.0F, rest - std::norm(overlap) / dc_norm) /
                            static_cast<float>(count - d_period);
        return {overlap / dc_norm, noise / dc_norm + hidden, noise};
    }

private:
    enum row : uint8_t { carrier, folded_dc, mixed, folded, rows };

    /// Of the signal whose periods add up to `sums`, which have this mean.
    float periodic_energy(const cfloat* sums, cfloat mean) const
    {
        return (energy_of(sums, d_period) - std::norm(mean) * static_cast<float>(d_period)) /
               static_cast<float>(d_periods);
    }

    const tuner& d_radio;
    int d_position, d_period, d_periods;
    spectra d_rows;
    cfloat d_mean_dc;
    float d_dc_norm;
};

cfloat with_quiet(const preamble& layout, const tuner& radio, int antenna, const field_dc field)
{
    const float gain = radio.gain[antenna];
    const cfloat guess = radio.dc[antenna];
    const float signal_power = 1 / static_cast<float>(layout.tones.size);
    // The transmitter's carrier leakage, up to -30 dB, is in the field but not in the quiet.
    const float doubt = field.variance + 1e-3F * signal_power;
    // If nothing else tells, there is none.
    const float faith = 1 / (signal_power + std::norm(guess * gain));
    const float weight = 1 / doubt + faith;
    const cfloat sum = field.value / doubt - faith * guess * gain;

    constexpr int blocks = 32;
    const block_sums quiet = radio.history().sums(
        antenna, block_start(radio.start - layout.unit) - blocks * block_samples);
    std::array<float, blocks> trust, re, im;
    for (int b = 0; b < blocks; ++b) {
        const float variance = quiet.energy[b] * gain * gain * (1.0F / (block_samples - 1));
        const cfloat value = (quiet.mean[b] - guess) * gain;
        // Skip zeros that fill a gap, stuck samples, and whatever contradicts the field
        // outright.
        float share = block_samples / (variance + 1e-6F * signal_power);
        share = std::abs(quiet.mean[b].real()) + std::abs(quiet.mean[b].imag()) > 0 ? share : 0;
        share = variance < 0.1F * field.noise ? 0 : share;
        trust[b] = std::norm(value - field.value) > 100 * (doubt + variance / block_samples)
                       ? 0
                       : share;
        re[b] = trust[b] * value.real();
        im[b] = trust[b] * value.imag();
    }
    const auto total = [](const auto& values) {
        return sum_of(blocks, [&](int b) { return values[b]; });
    };
    return guess + (sum + cfloat(total(re), total(im))) / ((weight + total(trust)) * gain);
}

} // namespace

TURBOMIMO_WIDE per_antenna<cfloat> estimate_dc(const preamble& layout, const tuner& radio)
{
    short_field field(layout, radio);
    per_antenna<cfloat> dc = radio.dc;
    for (int a = 0; a < radio.antennas(); ++a)
        if (radio.gain[a] > 0)
            dc[a] = with_quiet(layout, radio, a, field.look(a));
    return dc;
}

} // namespace gr::turbomimo::ofdm
