// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/stretch.h"
#include "base/wide.h"
#include "ofdm/rows.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Sums are kept side by side, since the compiler may not reorder a sum of floats.
constexpr int ways = 8;
using partial_sums = std::array<float, ways>;

float total(const partial_sums& s)
{
    return (s[0] + s[4]) + (s[2] + s[6]) + ((s[1] + s[5]) + (s[3] + s[7]));
}

} // namespace

stretch::stretch(const sample_history& history, int64_t first, int samples)
    : stretch(history.antennas(), samples)
{
    for (int a = 0; a < antennas; ++a)
        assign_centred(a, history.at(a, first));
}

TURBOMIMO_WIDE void stretch::assign(int antenna, const cfloat* __restrict samples,
                                    cfloat offset)
{
    float* __restrict x = re(antenna);
    float* __restrict y = im(antenna);
    const int count = size;
    for (int n = 0; n < count; ++n) {
        x[n] = samples[n].real() - offset.real();
        y[n] = samples[n].imag() - offset.imag();
    }
}

cfloat stretch::assign_centred(int antenna, const cfloat* samples)
{
    const cfloat mean = mean_of(samples, size);
    assign(antenna, samples, mean);
    return mean;
}

TURBOMIMO_WIDE cfloat stretch::correlate(int a, int b, int lag, int first) const
{
    const float* x = re(a) + first;
    const float* y = im(a) + first;
    const float* u = re(b) + first - lag;
    const float* v = im(b) + first - lag;
    partial_sums real{};
    partial_sums imaginary{};
    for (int n = first; n < size; n += ways, x += ways, y += ways, u += ways, v += ways)
#pragma GCC unroll 1
        for (int i = 0; i < ways; ++i) { // the slack holds zeros
            real[i] += x[i] * u[i] + y[i] * v[i];
            imaginary[i] += y[i] * u[i] - x[i] * v[i];
        }
    return {total(real), total(imaginary)};
}

bool stretch::looks_white(float limit) const
{
    constexpr float chance = 15; // white noise exceeds it with a probability of exp(-15)
    const double most = std::max(limit, chance / static_cast<float>(size));
    per_antenna<double> energy;
    const auto related = [&](int a, int b, int lag) {
        const std::complex<double> sum = correlate(a, b, lag, lag);
        return std::norm(sum) > most * energy[a] * energy[b];
    };
    for (int a = 0; a < antennas; ++a) {
        energy[a] = correlate(a, a, 0, 0).real();
        if (related(a, a, 1) || related(a, a, 2))
            return false;
        if (a > 0 && (related(a, a - 1, 0) || related(a, a - 1, 1) || related(a - 1, a, 1)))
            return false;
    }
    return true;
}

} // namespace gr::turbomimo::ofdm
