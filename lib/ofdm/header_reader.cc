// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/header_reader.h"
#include "base/sum_of.h"
#include "base/wide.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{

bool header_symbol::rotated() const
{
    return sum_of(static_cast<int>(aligned.size()), [&](int k) {
               return std::abs(aligned[k].imag()) - std::abs(aligned[k].real());
           }) > 0;
}

void header_symbol::llrs(bool imaginary, float* out) const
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
TURBOMIMO_WIDE void header_reader::measure_training()
{
    const int size = d_tones.size;
    d_mean = spectra(d_radio.antennas(), size);
    d_scatter.resize(static_cast<size_t>(d_radio.antennas()) * size);
    d_radio.symbol(d_tones, d_layout.long_start() + d_channel.window, d_mean);
    const cfloat* __restrict known = d_layout.values.data();
    for (int a = 0; a < d_radio.antennas(); ++a) {
        cfloat* __restrict mean = d_mean[a];
        float* __restrict scatter = &d_scatter[a * size];
        const cfloat* __restrict h = d_channel.h(a, 0);
        for (int k = 0; k < size; ++k) {
            scatter[k] = 2 * std::norm(mean[k] * std::conj(known[k]) - h[k]);
            mean[k] = h[k];
        }
    }
    d_looks = 2;
    d_training_noise = noise();
}

void header_reader::add_look(const spectra& received, const cfloat* __restrict undo)
{
    const float share = 1 / static_cast<float>(++d_looks);
    for (int a = 0; a < d_radio.antennas(); ++a) {
        cfloat* __restrict mean = d_mean[a];
        float* __restrict scatter = &d_scatter[a * d_tones.size];
        const cfloat* __restrict look = received[a];
        for (int k = 0; k < d_tones.size; ++k) {
            const cfloat change = look[k] * undo[k] - mean[k];
            mean[k] += change * share;
            scatter[k] += std::norm(change) * (1 - share);
        }
    }
}

/// Of one tone.
float header_reader::power(int antenna) const
{
    const cfloat* mean = d_mean[antenna];
    return sum_of(d_tones.size, [&](int k) { return std::norm(mean[k]); }) /
           static_cast<float>(d_tones.used.size());
}

TURBOMIMO_WIDE per_antenna<float> header_reader::noise() const
{
    per_antenna<float> out{};
    const auto freedom = static_cast<float>((d_looks - 1) * d_tones.used.size());
    for (int a = 0; a < d_radio.antennas(); ++a) {
        const float* scatter = &d_scatter[a * d_tones.size];
        // The floor, at -50 dB, is for signals with no noise at all.
        out[a] = std::max(sum_of(d_tones.size, [&](int k) { return scatter[k]; }) / freedom,
                          1e-5F * power(a));
        out[a] = out[a] > 1e-20F && out[a] < 1e20F ? out[a] : 0;
    }
    return out;
}

TURBOMIMO_WIDE header_symbol header_reader::read(int index, std::vector<cfloat> pilots) const
{
    header_symbol out{spectra(d_radio.antennas(), d_tones.size),
                      std::vector<cfloat>(d_tones.size),
                      std::vector<cfloat>(d_tones.data.size()), std::move(pilots)};
    d_radio.symbol(d_tones, d_layout.header_start(index) + d_layout.guard + d_channel.window,
                   out.received);
    cfloat* __restrict combined = out.combined.data();
    for (int a = 0; a < d_radio.antennas(); ++a) {
        const float weight = precision(d_training_noise[a]);
        const cfloat* __restrict h = d_channel.h(a, 0);
        const cfloat* __restrict received = out.received[a];
        for (int k = 0; k < d_tones.size; ++k)
            combined[k] += weight * std::conj(h[k]) * received[k];
    }
    // A few noisy pilots are trusted only as far as the phase can have drifted.
    constexpr float drift = 0.1F;
    cfloat sum = 1 / (2 * drift);
    for (size_t i = 0; i < out.pilots.size(); ++i)
        sum += combined[d_tones.pilot_bins[i]] * std::conj(out.pilots[i]);
    const cfloat turn = std::polar(1.0F, -std::arg(sum));
    for (size_t k = 0; k < out.aligned.size(); ++k)
        out.aligned[k] = combined[d_tones.data_bins[k]] * turn;
    return out;
}

TURBOMIMO_WIDE void header_reader::confirm(const header_symbol& symbol, const cfloat* sent,
                                           cfloat axis)
{
    std::vector<cfloat> undo(d_tones.size);
    for (const int bin : d_tones.data_bins)
        undo[bin] = std::conj(*sent++ * axis);
    for (size_t i = 0; i < symbol.pilots.size(); ++i)
        undo[d_tones.pilot_bins[i]] = std::conj(symbol.pilots[i]);
    const cfloat sum =
        sum_of(d_tones.size, [&](int k) { return symbol.combined[k] * undo[k]; });
    const cfloat turn = std::polar(1.0F, -std::arg(sum));
    for (cfloat& value : undo)
        value *= turn;
    add_look(symbol.received, undo.data());
}

} // namespace gr::turbomimo::ofdm
