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

/// Least squares for y = image * z, as the estimate times its precision, and that precision.
struct evidence {
    /// `spread` is how much more the estimate varies than if the errors were independent.
    void add(const cfloat* y, const cfloat* z, int count, float spread)
    {
        const cfloat overlap = sum_of(count, [&](int n) { return y[n] * std::conj(z[n]); });
        const float size = sum_of(count, [&](int n) { return std::norm(z[n]); });
        const float total = sum_of(count, [&](int n) { return std::norm(y[n]); });
        if (!(size > 1e-3F * total && total > 0 && count >= 16))
            return;
        const float rest = std::max(total - std::norm(overlap) / size, 1e-6F * total);
        const float trust = static_cast<float>(count) / (spread * (rest + 1e-6F * size));
        weighted += trust * overlap;
        precision += trust * size;
    }

    cfloat weighted;
    float precision = 0;
};

} // namespace

TURBOMIMO_WIDE per_antenna<cfloat> estimate_image(const preamble& layout, const tuner& radio)
{
    const grid& tones = layout.tones;
    const int size = tones.size;
    const int position = layout.long_start() - layout.long_guard / 4;
    spectra work(8, size);
    cfloat* __restrict first = work[0];
    cfloat* __restrict second = work[1];
    cfloat* __restrict first_image = work[2];
    cfloat* __restrict second_image = work[3];
    cfloat* __restrict h = work[4];
    cfloat* __restrict g = work[5];
    cfloat* __restrict turn = work[6];
    cfloat* __restrict undo = work[7];
    const auto rate = static_cast<float>(-2 * radio.frequency() / two_pi);
    for (int n = 0; n < size; ++n)
        turn[n] = phasor_of_turns(rate * static_cast<float>(n));
    const cfloat hop = radio.phasor(size);
    const cfloat double_hop = hop * hop;
    for (int k = 0; k < size; ++k)
        undo[k] = std::conj(layout.values[k]);
    for (size_t k = 0; k < tones.rotation.size(); ++k)
        undo[k] *= std::conj(tones.rotation[k]);
    const std::vector<int>& used = tones.used;
    const auto count = static_cast<int>(used.size());

    per_antenna<cfloat> images{};
    for (int a = 0; a < radio.antennas(); ++a) {
        radio.read(a, position, size, 1, first);
        radio.read(a, position + size, size, hop, second);
        for (int n = 0; n < size; ++n) { // the two symbols' sum and difference
            const cfloat early = std::conj(first[n]) * turn[n];
            const cfloat late = std::conj(second[n]) * turn[n] * double_hop;
            first_image[n] = early + late;
            second_image[n] = early - late;
            const cfloat sum = first[n] + second[n];
            second[n] = first[n] - second[n];
            first[n] = sum;
        }
        evidence found;
        found.add(second, second_image, size, 1);

        tones.transform.forward(first, h);
        tones.transform.forward(first_image, g);
        for (int k = 0; k < count; ++k) {
            const int bin = tones.bin(used[k]);
            first[k] = h[bin] * undo[bin];
            second[k] = g[bin] * undo[bin];
        }
        // Second differences, about the mean delay, leave little of a channel.
        const cfloat slope =
            sum_of(count - 1, [&](int k) { return first[k + 1] * std::conj(first[k]); });
        const cfloat step = slope / std::sqrt(std::norm(slope) + 1e-30F);
        for (int k = 0; k + 2 < count; ++k) {
            const float even = used[k + 2] - used[k] == 2 ? 1 : 0;
            h[k] =
                even * (first[k] * step - 2.0F * first[k + 1] + first[k + 2] * std::conj(step));
            g[k] = even *
                   (second[k] * step - 2.0F * second[k + 1] + second[k + 2] * std::conj(step));
        }
        found.add(h, g, count - 2, 2);

        const cfloat image = found.weighted / (found.precision + 1e-30F);
        const float power = std::norm(image);
        // Good radios have images below -33 dB, which are not worth a copy of each packet.
        if (power * found.precision > 10 && power > 5e-4F && power < 0.1F)
            images[a] = image;
    }
    return images;
}

} // namespace gr::turbomimo::ofdm
