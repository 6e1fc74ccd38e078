// SPDX-License-Identifier: GPL-3.0-or-later
// Sums over rows of complex samples. They are taken over the floats, side by side, since the
// compiler vectorises sums of complex numbers badly.
#pragma once

#include "base/complex.h"

#include <array>

namespace gr::turbomimo::ofdm
{

/// The sum of x conj(y), or with `Conjugate` false of x y. `count` is a multiple of 4.
template <bool Conjugate = true>
cfloat product_of(const cfloat* x, const cfloat* y, int count)
{
    const auto* u = reinterpret_cast<const float*>(x);
    const auto* v = reinterpret_cast<const float*>(y);
    std::array<float, 8> straight{};
    std::array<float, 8> crossed{};
    for (int n = 0; n < 2 * count; n += 8, u += 8, v += 8)
#pragma GCC unroll 1
        for (int i = 0; i < 8; i += 2) {
            straight[i] += u[i] * v[i];
            straight[i + 1] += u[i + 1] * v[i + 1];
            crossed[i] += u[i] * v[i + 1];
            crossed[i + 1] += u[i + 1] * v[i];
        }
    constexpr float sign = Conjugate ? -1 : 1;
    cfloat sum;
    for (int i = 0; i < 8; i += 2)
        sum += cfloat(straight[i] - sign * straight[i + 1], crossed[i + 1] + sign * crossed[i]);
    return sum;
}

/// Sums `term` of each float, over whole groups of four samples. I is in the even lanes.
template <class Term>
std::array<float, 8> lane_sums(const cfloat* x, int count, Term term)
{
    const auto* values = reinterpret_cast<const float*>(x);
    std::array<float, 8> sums{};
    for (int n = 0; n + 4 <= count; n += 4, values += 8)
#pragma GCC unroll 1
        for (int i = 0; i < 8; ++i)
            sums[i] += term(values[i]);
    return sums;
}

inline float energy_of(const cfloat* x, int count)
{
    auto sums = lane_sums(x, count, [](float value) { return value * value; });
    for (int n = count / 4 * 4; n < count; ++n)
        sums[0] += std::norm(x[n]);
    return sums[0] + sums[1] + sums[2] + sums[3] + (sums[4] + sums[5] + sums[6] + sums[7]);
}

inline cfloat mean_of(const cfloat* x, int count)
{
    const auto sums = lane_sums(x, count, [](float value) { return value; });
    cfloat sum(sums[0] + sums[2] + sums[4] + sums[6], sums[1] + sums[3] + sums[5] + sums[7]);
    for (int n = count / 4 * 4; n < count; ++n)
        sum += x[n];
    return sum / static_cast<float>(count);
}

} // namespace gr::turbomimo::ofdm
