// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/interpolator.h"
#include "base/wide.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::turbomimo
{
namespace
{

constexpr size_t phases = 1024; // taking the nearest leaves an error below -60 dB
constexpr size_t filter_floats = size_t{2} * interpolator::taps;

/// A sinc under a Blackman window, at `t` input samples from its centre.
double pulse(double t)
{
    const double angle = 2 * M_PI * t / interpolator::taps;
    const double window = 0.42 + 0.5 * std::cos(angle) + 0.08 * std::cos(2 * angle);
    return t == 0 ? 1 : window * std::sin(M_PI * t) / (M_PI * t);
}

/// Output n is at n * step, in phases.
TURBOMIMO_WIDE void filter(const float* in, const float* filters, double step,
                           std::vector<cfloat>& out)
{
    constexpr size_t width = 8;
    for (size_t n = 0; n < out.size(); ++n) {
        const auto place = static_cast<size_t>(std::llrint(static_cast<double>(n) * step));
        const float* x = in + 2 * (place / phases);
        const float* h = filters + filter_floats * (place % phases);
        std::array<float, width> sum{};
        for (size_t i = 0; i < filter_floats; i += width)
            for (size_t lane = 0; lane < width; ++lane)
                sum[lane] += x[i + lane] * h[i + lane];
        out[n] = {(sum[0] + sum[4]) + (sum[2] + sum[6]), (sum[1] + sum[5]) + (sum[3] + sum[7])};
    }
}

} // namespace

interpolator::interpolator(double ratio) : d_ratio(ratio)
{
    for (size_t phase = 0; phase < phases; ++phase)
        for (int tap = 0; tap < taps; ++tap) {
            const double t = tap + 1 - 0.5 * taps - static_cast<double>(phase) / phases;
            d_filters.insert(d_filters.end(), 2, static_cast<float>(pulse(t)));
        }
}

std::vector<cfloat> interpolator::apply(const std::vector<cfloat>& burst) const
{
    std::vector<cfloat> padded(burst.size() + filter_floats);
    std::copy(burst.begin(), burst.end(), padded.begin() + taps - 1);
    std::vector<cfloat> out(
        static_cast<size_t>(static_cast<double>(burst.size() + taps) * d_ratio));
    filter(reinterpret_cast<const float*>(padded.data()), d_filters.data(), phases / d_ratio,
           out);

    // Peaks lie between the samples, and many drivers wrap round where they should clip.
    float peak = 0;
    for (const cfloat& x : out)
        peak = std::max(peak, std::max(std::abs(x.real()), std::abs(x.imag())));
    if (peak > 0.99F)
        for (cfloat& x : out)
            x *= 0.99F / peak;
    return out;
}

} // namespace gr::turbomimo
