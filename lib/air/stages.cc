// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/stages.h"
#include "base/wide.h"
#include "ofdm/phasor.h"

#include <array>
#include <cstring>

namespace gr::turbomimo::air
{
namespace
{

constexpr size_t sinc_taps = 2 * sample_clock::delay;
constexpr size_t sinc_phases = 2048;
/// Each tap for I, and again for Q.
struct alignas(64) sinc_kernel : std::array<float, 2 * sinc_taps> {
};

double bessel_i0(double x)
{
    double sum = 1;
    double term = 1;
    for (int k = 1; term > 1e-12; ++k)
        sum += term *= x * x / (4 * k * k);
    return sum;
}

/// For each fraction of a sample, under Kaiser's window.
const std::vector<sinc_kernel>& sinc_kernels()
{
    static const auto table = [] {
        constexpr double beta = 7;
        constexpr auto reach = static_cast<double>(sample_clock::delay);
        std::vector<sinc_kernel> kernels(sinc_phases + 1);
        for (size_t phase = 0; phase <= sinc_phases; ++phase)
            for (size_t tap = 0; tap < sinc_taps; ++tap) {
                const double x = static_cast<double>(tap + 1) - reach -
                                 static_cast<double>(phase) / sinc_phases;
                const double window = bessel_i0(beta * std::sqrt(1 - x * x / (reach * reach)));
                const double sinc = x == 0 ? 1 : std::sin(two_pi / 2 * x) / (two_pi / 2 * x);
                kernels[phase][2 * tap] = kernels[phase][2 * tap + 1] =
                    static_cast<float>(sinc * window / bessel_i0(beta));
            }
        return kernels;
    }();
    return table;
}

/// Samples whose sums fit in registers.
constexpr size_t block = row_store::slack;
using block_sums = std::array<float, 2 * block>;

/// `room` is in samples. A whole block takes a few vector moves, and a part of one a call.
void store(const block_sums& values, size_t room, cfloat* out)
{
    if (room >= block)
        std::memcpy(reinterpret_cast<float*>(out), values.data(), sizeof(values));
    else
        std::copy_n(values.begin(), 2 * room, reinterpret_cast<float*>(out));
}

cfloat interpolated(const sinc_kernel& kernel, const cfloat* samples)
{
    constexpr size_t lanes = 8;
    const auto* x = reinterpret_cast<const float*>(samples);
    std::array<float, lanes> sums{};
    for (size_t i = 0; i < kernel.size(); i += lanes)
#pragma GCC unroll 1
        for (size_t j = 0; j < lanes; ++j)
            sums[j] += kernel[i + j] * x[i + j];
    return {(sums[0] + sums[4]) + (sums[2] + sums[6]),
            (sums[1] + sums[5]) + (sums[3] + sums[7])};
}

/// The same for a block of outputs with one kernel, which is twice as fast.
void interpolate_block(const sinc_kernel& kernel, const cfloat* samples, size_t room,
                       cfloat* out)
{
    const auto* x = reinterpret_cast<const float*>(samples);
    block_sums early{};
    block_sums late{};
    for (size_t tap = 0; tap < sinc_taps; tap += 2)
#pragma GCC unroll 4
        for (size_t i = 0; i < 2 * block; ++i) {
            early[i] += kernel[tap] * x[tap + i];
            late[i] += kernel[sinc_taps + tap] * x[sinc_taps + tap + i];
        }
    for (size_t i = 0; i < 2 * block; ++i)
        early[i] += late[i];
    store(early, room, out);
}

/// Output n is at `time + n * step`, and reads the inputs from that time's whole part on.
TURBOMIMO_WIDE void resample(const rows& in, double time, double step, const rows& out)
{
    const sinc_kernel* kernels = sinc_kernels().data();
    // The outputs for which the nearest kernel stays the same, for each of its steps.
    const double pace = 1 / (std::abs(step - 1) * sinc_phases + 1e-9);
    for (size_t n = 0; n < out.count;) {
        const double at = time + step * static_cast<double>(n);
        const auto whole = static_cast<ptrdiff_t>(at);
        const double exact = (at - static_cast<double>(whole)) * sinc_phases;
        const auto phase = std::lrint(exact);
        const double room = 0.5 + (step > 1 ? 1 : -1) * (static_cast<double>(phase) - exact);
        const size_t count =
            std::min({block, out.count - n, 1 + static_cast<size_t>(room * pace)});
        if (count > block / 2) { // what follows them is written over
            for (size_t a = 0; a < in.antennas; ++a)
                interpolate_block(kernels[phase], in[a] + whole, out.count - n, out[a] + n);
            n += count;
        } else {
            for (size_t a = 0; a < in.antennas; ++a)
                out[a][n] = interpolated(kernels[phase], in[a] + whole);
            ++n;
        }
    }
}

/// `gains` are (taps, rx, tx), and `in` begins `taps - 1` samples before `out`.
TURBOMIMO_WIDE void convolve(const rows& in, const cfloat* gains, size_t taps, const rows& out)
{
    for (size_t done = 0; done < out.count; done += block)
        for (size_t rx = 0; rx < out.antennas; ++rx) {
            // With the gain's two parts kept apart, I and Q need no shuffling until the end.
            block_sums by_real{};
            block_sums by_imag{};
            for (size_t tx = 0; tx < in.antennas; ++tx)
                for (size_t tap = 0; tap < taps; ++tap) {
                    const cfloat& gain = gains[(tap * out.antennas + rx) * in.antennas + tx];
                    const float re = gain.real();
                    const float im = gain.imag();
                    const auto* x =
                        reinterpret_cast<const float*>(in[tx] + done + (taps - 1 - tap));
#pragma GCC unroll 4
                    for (size_t i = 0; i < 2 * block; ++i) {
                        by_real[i] += re * x[i];
                        by_imag[i] += im * x[i];
                    }
                }
            block_sums heard;
#pragma GCC unroll 4
            for (size_t i = 0; i < 2 * block; i += 2) {
                heard[i] = by_real[i] - by_imag[i + 1];
                heard[i + 1] = by_real[i + 1] + by_imag[i];
            }
            store(heard, out.count - done, out[rx] + done);
        }
}

/// Moves `from` towards `to`: sample n by (first + n) / step of the way.
TURBOMIMO_WIDE void blend(const rows& from, const rows& to, size_t first, size_t step)
{
    const float share = 1 / static_cast<float>(step);
    for (size_t a = 0; a < from.antennas; ++a) {
        cfloat* __restrict x = from[a];
        const cfloat* __restrict y = to[a];
        for (int n = 0; n < static_cast<int>(from.count); ++n)
            x[n] += (y[n] - x[n]) * (share * static_cast<float>(static_cast<int>(first) + n));
    }
}

} // namespace

rows sample_clock::run(const rows& in, double ppm)
{
    const rows extended = d_history.extend(in, sinc_taps - 1);
    const double step = 1 + ppm * 1e-6;
    if (step == 1 && d_time == 0)
        return extended.part(delay - 1, in.count);
    const auto end = static_cast<double>(in.count);
    const double made = std::max(0.0, std::ceil((end - d_time) / step));
    const rows out = d_out.make(in.antennas, static_cast<size_t>(made));
    resample(extended, d_time, step, out);
    d_time = std::max(0.0, d_time + step * made - end);
    return out;
}

void multipath::set(rays drawn)
{
    d_rays = std::move(drawn);
    d_still = false;
}

void multipath::rewind()
{
    d_travelled = 0;
    d_count = 0;
    d_still = false;
}

TURBOMIMO_WIDE void multipath::gains_at(double travelled, std::vector<cfloat>& gains)
{
    const size_t matrix = d_rx * d_tx;
    const size_t size = d_rays.paths * matrix;
    d_path_gains.assign(size, 0);
    for (size_t first = 0; first < d_rays.weights.size(); first += size)
        for (size_t i = 0; i < size; ++i) {
            const double turns = d_rays.cosines[first + i] * travelled;
            d_path_gains[i] +=
                d_rays.weights[first + i] *
                ofdm::phasor_of_turns(static_cast<float>(turns - std::rint(turns)));
        }
    if (d_rays.spreading.empty())
        return gains.swap(d_path_gains);
    gains.assign(d_rays.taps * matrix, 0);
    for (size_t tap = 0; tap < d_rays.taps; ++tap)
        for (size_t path = 0; path < d_rays.paths; ++path)
            for (size_t i = 0; i < matrix; ++i)
                gains[tap * matrix + i] += d_rays.spreading[tap * d_rays.paths + path] *
                                           d_path_gains[path * matrix + i];
}

rows multipath::run(const rows& in, double doppler)
{
    const size_t taps = d_rays.taps;
    const rows extended = d_history.extend(in, taps - 1);
    const rows out = d_out.make(d_rx, in.count);
    if (doppler == 0) {
        if (!d_still)
            gains_at(d_travelled, d_gains);
        convolve(extended, d_gains.data(), taps, out);
    } else {
        // Gains are exact every hundredth of a wavelength, and linear between: right to -66 dB.
        const auto step = static_cast<size_t>(std::clamp(0.01 / doppler, 1.0, 4096.0));
        size_t into = d_count % step;
        double knot = -static_cast<double>(into);
        gains_at(d_travelled + doppler * knot, d_next_gains);
        for (size_t done = 0; done < in.count; into = 0) {
            d_gains.swap(d_next_gains);
            knot += static_cast<double>(step);
            gains_at(d_travelled + doppler * knot, d_next_gains);
            const size_t count = std::min(step - into, in.count - done);
            const rows next = d_next_out.make(d_rx, count);
            convolve(extended.part(done, count), d_gains.data(), taps, out.part(done, count));
            convolve(extended.part(done, count), d_next_gains.data(), taps, next);
            blend(out.part(done, count), next, into, step);
            done += count;
        }
    }
    d_still = doppler == 0;
    d_travelled += doppler * static_cast<double>(in.count);
    d_count += in.count;
    return out;
}

TURBOMIMO_WIDE void carrier::turn(const rows& samples, double frequency)
{
    if (frequency != d_frequency)
        for (size_t n = 0; n < d_ramp.size(); ++n)
            d_ramp[n] = unit_phasor(two_pi * frequency * static_cast<double>(n + 1));
    d_frequency = frequency;
    const auto ramp = d_ramp; // which the samples then cannot overlap
    for (size_t done = 0; done < samples.count; done += ramp.size()) {
        const size_t count = std::min(ramp.size(), samples.count - done);
        const cfloat first =
            unit_phasor(two_pi * (d_cycles + frequency * static_cast<double>(done)));
        for (size_t a = 0; a < samples.antennas; ++a) {
            cfloat* __restrict x = samples[a] + done;
            for (size_t n = 0; n < count; ++n)
                x[n] *= first * ramp[n];
        }
    }
    d_cycles = std::remainder(d_cycles + frequency * static_cast<double>(samples.count), 1.0);
}

} // namespace gr::turbomimo::air
