// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/tuner.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

constexpr int taps = 32;
constexpr int phases = 1024;

/// Windowed sincs for each fraction of a sample, with each tap twice: for I and for Q.
const auto& interpolators()
{
    static const auto table = [] {
        std::vector<std::array<float, size_t{2} * taps>> rows(phases + 1);
        for (int phase = 0; phase <= phases; ++phase)
            for (int tap = 0; tap < taps; ++tap) {
                const double x = two_pi / 2 * (tap + 1 - taps / 2.0 - 1.0 * phase / phases);
                const double window = 0.54 + 0.46 * std::cos(2 * x / taps);
                rows[phase][2 * tap] = rows[phase][2 * tap + 1] =
                    static_cast<float>(x == 0 ? 1 : window * std::sin(x) / x);
            }
        return rows;
    }();
    return table;
}

} // namespace

void tuner::set_frequency(double frequency)
{
    d_frequency = frequency;
    write_phasors(static_cast<float>(-frequency / two_pi), ramp_samples, d_ramp.data());
    d_ramp.back() = phasor(ramp_samples);
}

void tuner::follow(const tuner& other)
{
    set_frequency(other.frequency());
    chain_offset = other.chain_offset;
}

const repairs& tuner::done() const
{
    static const repairs nothing;
    return d_mended ? d_mended->done() : nothing;
}

TURBOMIMO_WIDE void tuner::interpolate(int antenna, int position, int count, cfloat* out) const
{
    const auto& filters = interpolators();
    for (int n = 0; n < count; ++n) {
        const double late = drift * (position + n);
        const double whole = std::floor(late);
        const auto& filter = filters[std::lrint((late - whole) * phases)];
        const auto* in = reinterpret_cast<const float*>(
            raw(antenna, position + n + static_cast<int>(whole) + 1 - taps / 2));
        std::array<float, 8> sums{};
        for (int i = 0; i < 2 * taps; i += 8)
            for (int j = 0; j < 8; ++j)
                sums[j] += filter[i + j] * in[i + j];
        out[n] = {sums[0] + sums[2] + sums[4] + sums[6], sums[1] + sums[3] + sums[5] + sums[7]};
    }
}

TURBOMIMO_WIDE void tuner::retune_chain(int antenna, int position, int count,
                                        cfloat* samples) const
{
    const double rate = -chain_offset[antenna] / two_pi;
    const auto first = static_cast<float>(std::remainder(rate * position, 1.0));
    for (int n = 0; n < count; ++n)
        samples[n] *= phasor_of_turns(first + static_cast<float>(rate) * static_cast<float>(n));
}

void tuner::read(int antenna, int position, int count, const cfloat& turn, cfloat* out) const
{
    reach(position + count +
          (drift != 0 ? taps / 2 + 1 + static_cast<int>(drift * (position + count)) : 0));
    if (drift != 0)
        interpolate(antenna, position, count, out);
    const cfloat* in = drift != 0 ? out : raw(antenna, position);
    cfloat factor = turn * gain[antenna];
    for (int done = 0; done < count; done += ramp_samples, factor *= d_ramp.back())
        mix(in + done, dc[antenna], factor, d_ramp.data(), std::min(ramp_samples, count - done),
            out + done);
    if (chain_offset[antenna] != 0)
        retune_chain(antenna, position, count, out);
}

void tuner::symbol(const grid& tones, int position, const cfloat& turn, spectra& out,
                   int first_row) const
{
    alignas(64) std::array<float, size_t{2} * max_fft_size> parts;
    auto* window = reinterpret_cast<cfloat*>(parts.data());
    for (int a = 0; a < antennas(); ++a) {
        cfloat* row = out[first_row + a];
        read(a, position, tones.size, turn, window);
        tones.transform.forward(window, row);
        if (!tones.rotation.empty())
            multiply_conj(row, tones.rotation.data(), tones.size, row);
    }
}

} // namespace gr::turbomimo::ofdm
