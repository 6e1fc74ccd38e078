// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cmath>

namespace gr::turbomimo::ofdm
{

/// exp(j 2 pi turns) to within 1e-6, in a form that the compiler can vectorise.
inline cfloat phasor_of_turns(float turns)
{
    constexpr float rounder = 12582912; // 1.5 * 2^23: adding it leaves no fraction
    const float x = static_cast<float>(two_pi / 2) * (turns - ((turns + rounder) - rounder));
    const float q = x * x;
    // The series of the half angle, which converge in a few terms.
    const float sine =
        x * (1 + q * (-1 / 6.F +
                      q * (1 / 120.F +
                           q * (-1 / 5040.F + q * (1 / 362880.F - q * (1 / 39916800.F))))));
    const float cosine =
        1 + q * (-0.5F +
                 q * (1 / 24.F + q * (-1 / 720.F + q * (1 / 40320.F - q * (1 / 3700000.F)))));
    return {1 - 2 * sine * sine, 2 * sine * cosine};
}

/// exp(j 2 pi n step), and exp(j 2 pi turns step).
void write_phasors(float step, int count, cfloat* out);
void write_phasors(const float* turns, float step, int count, cfloat* out);

/// arg(value) / 2 pi to within 1e-6, likewise. It is 0 for 0.
inline float turns_of(cfloat value)
{
    const float x = std::abs(value.real());
    const float y = std::abs(value.imag());
    // The angle from the diagonal, halved, is small enough for a few terms of the series.
    const float tangent = (y - x) / (y + x + 1e-37F);
    const float t = tangent / (1 + std::sqrt(1 + tangent * tangent));
    const float q = t * t;
    const float half =
        t * (1 - q * (1 / 3.F - q * (1 / 5.F - q * (1 / 7.F - q * (1 / 9.F - q / 12.6F)))));
    // With no branch, which would keep a caller's loop from vectorising. -0 + 0 is 0.
    const float any = (x + y) / (x + y + 1e-37F);
    const float acute = any * (0.125F + half * static_cast<float>(2 / two_pi));
    return std::copysign(0.25F - std::copysign(0.25F - acute, value.real() + 0.0F),
                         value.imag());
}

} // namespace gr::turbomimo::ofdm
