// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/header_reader.h"
#include "base/sum_of.h"
#include "base/wide.h"
#include "ofdm/rows.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{

namespace
{

/// The phasor that turns a value on to the real axis.
cfloat undoing(std::complex<double> value)
{
    const double size = std::sqrt(std::norm(value));
    return size > 0 ? cfloat(std::conj(value) / size) : 1;
}

} // namespace

TURBOMIMO_WIDE bool header_symbol::rotated() const
{
    return sum_of(static_cast<int>(aligned.size()), [&](int k) {
               return std::abs(aligned[k].imag()) - std::abs(aligned[k].real());
           }) > 0;
}

TURBOMIMO_WIDE void header_symbol::llrs(bool imaginary, float* out) const
{
    for (const cfloat value : aligned)
        *out++ = 4 * (imaginary ? value.imag() : value.real());
}

header_reader::header_reader(const preamble& layout, const tuner& radio)
    : d_layout(layout), d_tones(layout.tones), d_radio(radio),
      d_channel(radio, layout.training(),
                radio.paths.nearest_window(layout.early_window(), layout.guard))
{
    measure_training();
    const int window =
        d_channel.best_window(layout.training(), layout.guard, d_training_noise, radio.paths);
    if (window != d_channel.window) {
        d_channel = channel_estimate(radio, layout.training(), window);
        measure_training();
    }
    float snr = 0;
    for (int a = 0; a < radio.antennas(); ++a)
        snr += power(a) * precision(d_training_noise[a]);
    if (snr < 30) // above 15 dB, BPSK needs no help
        d_channel.smooth(d_tones, d_training_noise);
}

/// The first look differs from the channel estimate, the mean of two, as much as the second.
void header_reader::measure_training()
{
    const int size = d_tones.size;
    d_mean = spectra::unset(d_radio.antennas(), size);
    d_radio.symbol(d_tones, d_layout.long_start() + d_channel.window, d_mean);
    for (int a = 0; a < d_radio.antennas(); ++a) {
        multiply_conj(d_mean[a], d_layout.values.data(), size, d_mean[a]);
        d_scatter[a] = 2 * distance_of(d_mean[a], d_channel.h(a, 0), size);
        std::copy_n(d_channel.h(a, 0), size, d_mean[a]);
    }
    d_looks = 2;
    d_training_noise = noise();
}

/// Of one tone.
float header_reader::power(int antenna) const
{
    return energy_of(d_mean[antenna], d_tones.size) / static_cast<float>(d_tones.used.size());
}

per_antenna<float> header_reader::noise() const
{
    per_antenna<float> out{};
    const auto freedom = static_cast<float>((d_looks - 1) * d_tones.used.size());
    for (int a = 0; a < d_radio.antennas(); ++a) {
        // The floor, at -50 dB, is for signals with no noise at all.
        out[a] = std::max(d_scatter[a] / freedom, 1e-5F * power(a));
        out[a] = out[a] > 1e-20F && out[a] < 1e20F ? out[a] : 0;
    }
    return out;
}

header_symbol header_reader::read(int index, std::vector<cfloat> pilots) const
{
    header_symbol out{spectra::unset(d_radio.antennas(), d_tones.size),
                      spectra(1, d_tones.size), scratch<cfloat>(d_tones.data.size()),
                      std::move(pilots)};
    d_radio.symbol(d_tones, d_layout.header_start(index) + d_layout.guard + d_channel.window,
                   out.received);
    cfloat* combined = out.combined[0];
    for (int a = 0; a < d_radio.antennas(); ++a)
        add_products_conj(out.received[a], d_channel.h(a, 0), precision(d_training_noise[a]),
                          d_tones.size, combined);
    // A few noisy pilots are trusted only as far as the phase can have drifted.
    constexpr float drift = 0.1F;
    cfloat sum = 1 / (2 * drift);
    for (size_t i = 0; i < out.pilots.size(); ++i)
        sum += combined[d_tones.pilot_bins[i]] * std::conj(out.pilots[i]);
    cfloat* aligned = out.aligned.data();
    for (const int bin : d_tones.data_bins)
        std::memcpy(aligned++, combined + bin, sizeof(cfloat));
    scale(out.aligned.data(), undoing(sum), static_cast<int>(out.aligned.size()),
          out.aligned.data());
    return out;
}

void header_reader::confirm(const header_symbol& symbol, const cfloat* sent, cfloat axis)
{
    const int size = d_tones.size;
    spectra work(2, size);
    cfloat* known = work[0]; // over `axis`, which the phase then takes up
    cfloat* look = work[1];
    for (const int bin : d_tones.data_bins)
        std::memcpy(known + bin, sent++, sizeof(cfloat)); // in one move, not two
    for (size_t i = 0; i < symbol.pilots.size(); ++i)
        known[d_tones.pilot_bins[i]] = symbol.pilots[i] * std::conj(axis);
    scale(known, std::conj(undoing(product_of(symbol.combined[0], known, size))), size, known);
    const float share = 1 / static_cast<float>(++d_looks);
    for (int a = 0; a < d_radio.antennas(); ++a) {
        multiply_conj(symbol.received[a], known, size, look);
        d_scatter[a] += (1 - share) * distance_of(look, d_mean[a], size);
        combine(1 - share, d_mean[a], share, look, 0, size, d_mean[a]);
    }
}

} // namespace gr::turbomimo::ofdm
