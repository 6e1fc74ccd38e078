// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>
#include <complex>

namespace gr::turbomimo
{

using cfloat = std::complex<float>;

constexpr double two_pi = 6.283185307179586;

/// exp(j phase), for a phase of any size.
inline cfloat unit_phasor(double phase)
{
    return std::polar(1.0F, static_cast<float>(phase - two_pi * std::rint(phase / two_pi)));
}

} // namespace gr::turbomimo
