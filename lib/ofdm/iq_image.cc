// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/iq_image.h"
#include "base/sum_of.h"
#include "base/wide.h"
#include "ofdm/phasor.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Least squares for y = image * z.
struct image_fit {
    /// `weight` brings the noise of every part to the same power.
    void add(const cfloat* y, const cfloat* z, int count, float weight)
    {
        overlap += weight * sum_of(count, [&](int n) { return y[n] * std::conj(z[n]); });
        size += weight * sum_of(count, [&](int n) { return std::norm(z[n]); });
        total += weight * sum_of(count, [&](int n) { return std::norm(y[n]); });
    }

    /// From this many values, or 0 if it may be chance.
    cfloat image(size_t values) const
    {
        const cfloat image = overlap / (size + 1e-30F);
        const float power = std::norm(image);
        const float rest = std::max(total / (size + 1e-30F) - power, 0.0F);
        // Noise passes once in e^12 packets. What leaks between symbols is in both y and z, so
        // it can pose as an image whose amplitude is its own power.
        const bool clear =
            power * static_cast<float>(values) > 12 * rest && power > 4 * rest * rest;
        // Good radios have images below -33 dB, which are not worth a copy of each packet.
        return clear && power > 5e-4F && power < 0.1F ? image : 0;
    }

    cfloat overlap;
    float size = 0;
    float total = 0;
};

/// The spectra that are kept for each antenna.
enum row : uint8_t { channel, channel_image, header, header_image, rows };

} // namespace

TURBOMIMO_WIDE per_antenna<cfloat> estimate_image(const preamble& layout, const tuner& radio)
{
    const grid& tones = layout.tones;
    const int size = tones.size;
    const int window = radio.paths.nearest_window(layout.early_window(), layout.guard);
    const int position = layout.long_start() + window;
    const int header_position = layout.header_start() + layout.guard + window;
    spectra work(6, size);
    spectra kept(rows * radio.antennas(), size);
    cfloat* __restrict first = work[0];
    cfloat* __restrict second = work[1];
    cfloat* __restrict first_image = work[2];
    cfloat* __restrict second_image = work[3];
    cfloat* __restrict carrier = work[4]; // twice over, since the image turns the other way
    cfloat* __restrict sent = work[5];
    const auto rate = static_cast<float>(-2 * radio.frequency() / two_pi);
    for (int n = 0; n < size; ++n) {
        carrier[n] = phasor_of_turns(rate * static_cast<float>(n));
        sent[n] = 0;
    }
    const cfloat hop = radio.phasor(size);
    const cfloat header_hop = radio.phasor(header_position - position);
    const cfloat* __restrict known = layout.values.data();

    per_antenna<image_fit> fits{};
    for (int a = 0; a < radio.antennas(); ++a) {
        radio.read(a, position, size, 1, first);
        radio.read(a, position + size, size, hop, second);
        for (int n = 0; n < size; ++n) { // the two symbols' mean and difference
            const cfloat early = std::conj(first[n]) * carrier[n];
            const cfloat late = std::conj(second[n]) * carrier[n] * (hop * hop);
            first_image[n] = 0.5F * (early + late);
            second_image[n] = early - late;
            const cfloat mean = 0.5F * (first[n] + second[n]);
            second[n] = first[n] - second[n];
            first[n] = mean;
        }
        fits[a].add(second, second_image, size, static_cast<float>(size) / 2);
        cfloat* h = kept[rows * a + channel];
        cfloat* g = kept[rows * a + channel_image];
        tones.transform.forward(first, h);
        tones.transform.forward(first_image, g);

        radio.read(a, header_position, size, header_hop, first);
        for (int n = 0; n < size; ++n)
            first_image[n] = std::conj(first[n]) * carrier[n] * (header_hop * header_hop);
        cfloat* y = kept[rows * a + header];
        tones.transform.forward(first, y);
        tones.transform.forward(first_image, kept[rows * a + header_image]);
        for (int k = 0; k < size; ++k) {
            h[k] *= std::conj(known[k]);
            g[k] *= std::conj(known[k]);
            sent[k] += y[k] * std::conj(h[k]);
        }
    }
    for (int k = 0; k < size; ++k) // every header starts with BPSK
        sent[k] = std::copysign(std::norm(known[k]), sent[k].real());

    per_antenna<cfloat> images{};
    for (int a = 0; a < radio.antennas(); ++a) {
        const cfloat* h = kept[rows * a + channel];
        const cfloat* g = kept[rows * a + channel_image];
        const cfloat* y = kept[rows * a + header];
        const cfloat* z = kept[rows * a + header_image];
        const float power = sum_of(size, [&](int k) { return std::norm(h[k]); }) + 1e-30F;
        // The common phase error and any change of gain since the training.
        const cfloat change =
            sum_of(size, [&](int k) { return y[k] * sent[k].real() * std::conj(h[k]); }) /
            power;
        for (int k = 0; k < size; ++k) {
            first[k] = y[k] * sent[k].real() - change * h[k];
            first_image[k] = z[k] * sent[k].real() - change * g[k];
        }
        fits[a].add(first, first_image, size, 1 / 1.5F);
        fits[a].total += 1e-4F * power; // with no noise, rounding must not pass for evidence
        images[a] = fits[a].image(2 * tones.used.size());
    }
    return images;
}

} // namespace gr::turbomimo::ofdm
