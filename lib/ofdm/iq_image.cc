// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/iq_image.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"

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
        overlap += weight * product_of(y, z, count);
        size += weight * energy_of(z, count);
        total += weight * energy_of(y, count);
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
enum row : uint8_t { training, training_image, header, header_image, rows };

} // namespace

TURBOMIMO_WIDE per_antenna<cfloat> estimate_image(const preamble& layout, const tuner& radio)
{
    const grid& tones = layout.tones;
    const int size = tones.size;
    const int window = radio.paths.nearest_window(layout.early_window(), layout.guard);
    const int position = layout.long_start() + window;
    const int header_position = layout.header_start() + layout.guard + window;
    spectra work = spectra::unset(8, size);
    spectra kept = spectra::unset(rows * radio.antennas(), size);
    cfloat* first = work[0];
    cfloat* second = work[1];
    cfloat* first_image = work[2];
    cfloat* second_image = work[3];
    cfloat* carrier = work[4]; // twice over, since the image turns the other way
    cfloat* signs = work[5];
    cfloat* expected = work[6];
    cfloat* used = work[7]; // 1 on the tones, and 0 elsewhere
    write_phasors(static_cast<float>(-2 * radio.frequency() / two_pi), size, carrier);
    std::fill_n(signs, size, cfloat());
    const cfloat hop = radio.phasor(size);
    const cfloat header_hop = radio.phasor(header_position - position);

    per_antenna<image_fit> fits{};
    for (int a = 0; a < radio.antennas(); ++a) {
        radio.read(a, position, size, 0.5F, first);
        radio.read(a, position + size, size, 0.5F * hop, second);
        mirror(first, 1, carrier, size, first_image);
        mirror(second, hop * hop, carrier, size, second_image);
        // These halves become the symbols' mean, and half their difference.
        add_and_subtract(first, second, size);
        add_and_subtract(first_image, second_image, size);
        fits[a].add(second, second_image, size, static_cast<float>(2 * size));
        tones.transform.forward(first, kept[rows * a + training]);
        tones.transform.forward(first_image, kept[rows * a + training_image]);

        radio.read(a, header_position, size, header_hop, first);
        mirror(first, header_hop * header_hop, carrier, size, first_image);
        tones.transform.forward(first, kept[rows * a + header]);
        tones.transform.forward(first_image, kept[rows * a + header_image]);
        add_products_conj(kept[rows * a + header], kept[rows * a + training], 1, size, signs);
    }
    // Every header starts with BPSK. This is what turns a training symbol into that one.
    const cfloat* known = layout.values.data();
    multiply(signs, known, size, signs);
    for (int k = 0; k < size; ++k)
        signs[k] = std::conj(known[k]) * std::copysign(1.0F, signs[k].real());
    multiply_conj(known, known, size, used);

    per_antenna<cfloat> images{};
    for (int a = 0; a < radio.antennas(); ++a) {
        cfloat* y = kept[rows * a + header];
        cfloat* z = kept[rows * a + header_image];
        multiply(kept[rows * a + training], signs, size, expected);
        const float power = energy_of(expected, size) + 1e-30F;
        // The common phase error and any change of gain since the training.
        const cfloat change = product_of(y, expected, size) / power;
        multiply(y, used, size, y);
        combine(1, y, -change, expected, 0, size, first);
        multiply(kept[rows * a + training_image], signs, size, expected);
        multiply(z, used, size, z);
        combine(1, z, -change, expected, 0, size, first_image);
        fits[a].add(first, first_image, size, 1 / 1.5F);
        fits[a].total += 1e-4F * power; // with no noise, rounding must not pass for evidence
        images[a] = fits[a].image(2 * tones.used.size());
    }
    return images;
}

} // namespace gr::turbomimo::ofdm
