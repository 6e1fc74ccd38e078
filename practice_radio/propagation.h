// SPDX-License-Identifier: GPL-3.0-or-later
// From a sender's samples to a receiver's: their rates, the paths between them, and noise.
#pragma once

#include "air.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <random>
#include <utility>

namespace practice_radio
{

constexpr double pi = 3.14159265358979323846;

inline float amplitude_of(double decibels)
{
    return static_cast<float>(std::pow(10, decibels / 20));
}

/// Of unit power, by Box and Muller: std::normal_distribution differs between libraries.
inline sample gaussian(std::mt19937& random)
{
    const auto uniform = [&] { return (static_cast<double>(random()) + 0.5) / 4294967296.0; };
    const double size = std::sqrt(-std::log(uniform()));
    return sample(std::polar(size, 2 * pi * uniform()));
}

/// White noise. Short runs from random places in a table cost far less than drawing each
/// sample.
class noise_source
{
public:
    noise_source() : d_random(std::random_device()()), d_table(places + run)
    {
        std::generate(d_table.begin(), d_table.end(), [&] { return gaussian(d_random); });
    }

    void fill(sample* out, size_t count, float rms)
    {
        for (size_t done = 0; done < count; done += run) {
            const sample* from = &d_table[std::exchange(d_next, d_random() % places)];
            for (size_t n = 0; n <= run; n += 64 / sizeof(sample)) // the table outgrows a cache
                __builtin_prefetch(&d_table[d_next + n]);
            const size_t length = std::min(run, count - done);
            for (size_t n = 0; n < length; ++n)
                out[done + n] = rms * from[n];
        }
    }

private:
    static constexpr size_t places = 1 << 17, run = 32;

    std::mt19937 d_random;
    std::vector<sample> d_table;
    size_t d_next = d_random() % places;
};

/// Windowed-sinc interpolation, `step` input samples apart.
class resampler
{
public:
    explicit resampler(double step)
        : d_step(step), d_reach(std::llround(std::ceil(zero_crossings * std::max(1.0, step))))
    {
        const double cutoff = 1 / std::max(1.0, step);
        for (int64_t phase = 0; step != 1 && phase <= phases; ++phase)
            for (int64_t tap = 1 - d_reach; tap <= d_reach; ++tap) {
                const double t = static_cast<double>(tap) - static_cast<double>(phase) / phases;
                const double hann = 0.5 + 0.5 * std::cos(pi * t / static_cast<double>(d_reach));
                const double sinc = t == 0 ? cutoff : std::sin(pi * cutoff * t) / (pi * t);
                d_taps.push_back(static_cast<float>(hann * sinc));
            }
    }

    double step() const { return d_step; }
    /// Input samples that are read on each side.
    int64_t reach() const { return d_reach; }

    void apply(const std::vector<sample>& in, double start, std::vector<sample>& out) const
    {
        if (d_step == 1) {
            std::copy_n(in.begin() + std::llround(start), out.size(), out.begin());
            return;
        }
        for (size_t n = 0; n < out.size(); ++n) {
            const double place = start + static_cast<double>(n) * d_step;
            const auto whole = static_cast<int64_t>(place);
            const int64_t phase = std::llround((place - static_cast<double>(whole)) * phases);
            sample sum;
            for (int64_t tap = 0; tap < 2 * d_reach; ++tap)
                sum += d_taps[2 * d_reach * phase + tap] * in[whole + 1 - d_reach + tap];
            out[n] = sum;
        }
    }

private:
    /// Enough for OFDM that fills 57 of 64 tones; the phases' rounding is 55 dB down.
    static constexpr double zero_crossings = 16;
    static constexpr int64_t phases = 512;

    double d_step;
    int64_t d_reach;
    std::vector<float> d_taps;
};

/// A MIMO channel that stands still. Between antennas, each pair has Rayleigh taps a sample
/// apart that fall by 4 dB each. Cables join like-numbered ports, and leak 30 dB below that.
class paths
{
public:
    static constexpr size_t taps = 4, ports = 4;

    paths(bool cables, unsigned seed)
    {
        std::mt19937 random(seed);
        for (size_t r = 0; r < ports; ++r)
            for (size_t t = 0; t < ports; ++t) {
                auto& path = d_paths[r][t];
                float power = 0;
                for (size_t delay = 0; delay < (cables ? 1 : taps); ++delay) {
                    path[delay] =
                        amplitude_of(-4.0 * static_cast<double>(delay)) * gaussian(random);
                    power += std::norm(path[delay]);
                }
                for (sample& tap : path) // so that no seed changes the mean SNR
                    tap *= amplitude_of(cables && r != t ? -30 : 0) / std::sqrt(power);
            }
    }

    /// Each chain of `sent` starts with the taps - 1 samples that came before.
    void apply(const chains& sent, size_t port, std::vector<sample>& out) const
    {
        static_assert(taps == 4);
        std::fill(out.begin(), out.end(), sample());
        for (size_t t = 0; t < sent.size(); ++t) {
            const std::array<sample, taps> path = d_paths[port][t];
            const sample* in = sent[t].data();
            for (size_t n = 0; n < out.size(); ++n)
                out[n] += path[0] * in[n + 3] + path[1] * in[n + 2] + path[2] * in[n + 1] +
                          path[3] * in[n];
        }
    }

private:
    std::array<std::array<std::array<sample, taps>, ports>, ports> d_paths{};
};

} // namespace practice_radio
