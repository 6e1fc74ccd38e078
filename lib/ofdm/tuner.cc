// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/tuner.h"
#include "base/wide.h"
#include "ofdm/phasor.h"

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
    const std::complex<double> step = std::polar(1.0, -frequency);
    std::complex<double> phasor = 1;
    for (cfloat& value : d_ramp) {
        value = cfloat(phasor);
        phasor *= step;
    }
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

void tuner::interpolate(int antenna, int position, int count, cfloat* out) const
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

inline void tuner::retune_chain(int antenna, int position, int count, cfloat* samples) const
{
    if (chain_offset[antenna] == 0)
        return;
    const double rate = -chain_offset[antenna] / two_pi;
    const auto first = static_cast<float>(std::remainder(rate * position, 1.0));
    for (int n = 0; n < count; ++n)
        samples[n] *= phasor_of_turns(first + static_cast<float>(rate) * static_cast<float>(n));
}

TURBOMIMO_WIDE void tuner::read(int antenna, int position, int count, cfloat turn,
                                cfloat* __restrict out) const
{
    reach(position + count +
          (drift != 0 ? taps / 2 + 1 + static_cast<int>(drift * (position + count)) : 0));
    const cfloat offset = dc[antenna];
    turn *= gain[antenna];
    std::array<float, size_t{2} * ramp_samples> moved;
    for (int done = 0; done < count; done += ramp_samples, turn *= d_ramp.back()) {
        const int part = std::min(ramp_samples, count - done);
        const cfloat* in = raw(antenna, position + done);
        if (drift != 0) {
            interpolate(antenna, position + done, part,
                        reinterpret_cast<cfloat*>(moved.data()));
            in = reinterpret_cast<const cfloat*>(moved.data());
        }
        for (int n = 0; n < part; ++n)
            out[done + n] = (in[n] - offset) * turn * d_ramp[n];
    }
    retune_chain(antenna, position, count, out);
}

TURBOMIMO_WIDE void tuner::symbol(const grid& tones, int position, spectra& out) const
{
    alignas(64) std::array<float, size_t{2} * max_fft_size> window;
    alignas(64) std::array<float, size_t{2} * (max_fft_size + ramp_samples)> oscillator;
    auto* __restrict samples = reinterpret_cast<cfloat*>(window.data());
    auto* __restrict carrier = reinterpret_cast<cfloat*>(oscillator.data());
    const int size = tones.size;
    const cfloat first = phasor(position);
    cfloat turn = first;
    for (int done = 0; done < size; done += ramp_samples, turn *= d_ramp.back())
        for (int n = 0; n < ramp_samples; ++n)
            carrier[done + n] = turn * d_ramp[n];
    reach(position + size);
    for (int a = 0; a < antennas(); ++a) {
        if (drift == 0) { // as read() would, with one carrier for all antennas
            const cfloat* __restrict in = raw(a, position);
            const cfloat offset = dc[a];
            const float scale = gain[a];
            for (int n = 0; n < size; ++n)
                samples[n] = (in[n] - offset) * scale * carrier[n];
            retune_chain(a, position, size, samples);
        } else {
            read(a, position, size, first, samples);
        }
        tones.transform.forward(samples, out[a]);
        for (size_t k = 0; k < tones.rotation.size(); ++k)
            out[a][k] *= std::conj(tones.rotation[k]);
    }
}

} // namespace gr::turbomimo::ofdm
