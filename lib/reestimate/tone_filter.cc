// SPDX-License-Identifier: GPL-3.0-or-later
// With C the covariance of a band's tones in units of the error's, and Q = (C + I)^-1, the
// filter is I - Q. C comes from a power for each delay. Those start as an exponential of the
// measured spread, and take one round of sparse Bayesian learning.
#include "reestimate/tone_filter.h"
#include "base/wide.h"
#include "reestimate/band_inverse.h"

#include <algorithm>
#include <array>

namespace gr::turbomimo
{
namespace
{

using cdouble = std::complex<double>;

constexpr int band_tones = 64;
constexpr int lags = band_inverse::lags;
constexpr int delays = 128;
using profile = std::array<double, delays>;
using by_lag = band_inverse::by_lag;

/// The polynomial with these coefficients at exp(-j 2 pi i / delays) for each i, by Horner's
/// rule.
template <size_t Count, class Coefficient>
void at_roots(int terms, Coefficient coefficient, std::array<double, Count>& re,
              std::array<double, Count>& im)
{
    static const auto roots = [] {
        std::array<profile, 2> out;
        for (int i = 0; i < delays; ++i) {
            out[0][i] = std::cos(two_pi * i / delays);
            out[1][i] = -std::sin(two_pi * i / delays);
        }
        return out;
    }();
    re = im = {};
    while (terms-- > 0) {
        const cdouble next = coefficient(terms);
        for (size_t i = 0; i < Count; ++i) {
            const cdouble sum =
                next + cdouble(re[i], im[i]) * cdouble(roots[0][i], roots[1][i]);
            re[i] = sum.real();
            im[i] = sum.imag();
        }
    }
}

by_lag correlation_of(const profile& power)
{
    by_lag out;
    at_roots(
        delays, [&](int delay) { return cdouble(power[delay]); }, out.re, out.im);
    return out;
}

/// a^H M a for each delay's a, from the sums of a Hermitian M's entries at each lag from 0 on.
profile spectrum_of(const by_lag& sums)
{
    profile re, im;
    const auto both_sides = [&](int lag) {
        return cdouble(sums.re[lag], -sums.im[lag]) * (lag > 0 ? 2.0 : 1.0);
    };
    at_roots(lags, both_sides, re, im);
    return re;
}

/// Values on the tones of a band, or at its lags, and as many zeros after them.
struct band_values {
    std::array<float, size_t{2} * lags> re{}, im{};
};

/// The sum of `count` columns, each times its weight. They start `pitch` apart, and whole
/// registers of them can be read.
band_values combine(tone_entry<const float> columns, ptrdiff_t pitch, int rows, int count,
                    const band_values& weights)
{
    band_values out;
    for (int top = 0; top < rows; top += max_lanes) {
        float sums[4][max_lanes] = {};
        for (int j = 0; j < count; ++j) {
            const float* re = columns.re + j * pitch + top;
            const float* im = columns.im + j * pitch + top;
#pragma GCC unroll 1
            for (int i = 0; i < max_lanes; ++i) {
                sums[0][i] += re[i] * weights.re[j];
                sums[1][i] += im[i] * weights.im[j];
                sums[2][i] += re[i] * weights.im[j];
                sums[3][i] += im[i] * weights.re[j];
            }
        }
        for (int i = 0; i < max_lanes; ++i) {
            out.re[top + i] = sums[0][i] - sums[1][i];
            out.im[top + i] = sums[2][i] + sums[3][i];
        }
    }
    return out;
}

/// M in, for a matrix whose columns are the rows of `by_column`.
band_values multiply(const tone_matrices& by_column, const band_values& in)
{
    const int size = by_column.tones;
    return combine(by_column(0), ptrdiff_t{2} * by_column.stride, size, size, in);
}

/// Adds u u^H, summed at each lag.
void add_correlation(const int* numbers, int size, const band_values& u, by_lag& sums)
{
    band_values placed, conjugates;
    for (int i = 0; i < size; ++i) {
        const int place = numbers[i] - numbers[0];
        conjugates.re[place] = placed.re[place] += u.re[i];
        conjugates.im[place] = -(placed.im[place] += u.im[i]);
    }
    const int span = numbers[size - 1] - numbers[0] + 1;
    const band_values found =
        combine({placed.re.data(), placed.im.data()}, 1, span, span, conjugates);
    for (int lag = 0; lag < span; ++lag) {
        sums.re[lag] += found.re[lag];
        sums.im[lag] += found.im[lag];
    }
}

/// Adds a Hermitian matrix, summed at each lag.
void add_by_lag(const int* numbers, const tone_matrices& by_column, by_lag& sums)
{
    for (int j = 0, first = 0; j < by_column.tones; ++j) {
        first = numbers[j] > numbers[first] ? j : first;
        const auto column = by_column(j);
        for (int i = first; i < by_column.tones; ++i) {
            sums.re[numbers[i] - numbers[j]] += column.re[i];
            sums.im[numbers[i] - numbers[j]] += column.im[i];
        }
    }
}

/// Falls off from delay 0 at the rate that the differences between neighbours suggest, and
/// twice as fast towards early delays.
profile first_guess(const std::vector<int>& numbers, const tone_matrices& level,
                    double variance)
{
    const double power = level.energy() / static_cast<double>(level.size()) / variance + 1e-3;
    double steps = 0;
    double squared_gaps = 1e-9;
    for (int k = 1; k < level.tones; ++k) {
        const int gap = numbers[k] - numbers[k - 1];
        for (int path = 0; gap > 0 && gap <= 4 && path < level.rows * level.columns; ++path) {
            const auto h = level(path / level.columns, path % level.columns);
            steps += std::norm(h[k] - h[k - 1]) / variance - 2;
            squared_gaps += gap * gap;
        }
    }
    const double spread =
        std::sqrt(std::max({1e-3 * power, 0.3, steps / squared_gaps}) / power);
    profile out;
    double sum = 0;
    for (int delay = 0; delay < delays; ++delay) {
        const double distance = delay < delays / 2 ? delay : 2 * (delays - delay);
        sum += out[delay] = std::exp(-distance * two_pi / delays / (0.8 * spread));
    }
    for (double& value : out)
        value = value * power / sum + 0.02 / delays;
    return out;
}

} // namespace

tone_filter::tone_filter(const std::vector<int>& numbers, bool smooth,
                         const tone_matrices& channel, float variance)
    : d_alignment(channel.columns, 1, channel.tones)
{
    const int tones = channel.tones;
    const int bands = (tones + band_tones - 1) / band_tones;
    const int most = smooth ? (tones + bands - 1) / bands : band_tones;
    for (int first = 0, size = 0; first < tones; first += size) {
        for (size = 1; size < most && first + size < tones &&
                       numbers[first + size] - numbers[first] < (smooth ? lags : 1);)
            ++size;
        if (size > 1)
            d_bands.push_back({first, tone_matrices(size, 1, size)});
    }
    if (d_bands.empty())
        return;
    align(numbers, channel);
    tone_matrices level = channel;
    for (int a = 0; a < level.rows; ++a)
        for (int s = 0; s < level.columns; ++s)
            for (int k = 0; k < tones; ++k)
                level(a, s).set(k, channel(a, s)[k] * d_alignment(s)[k]);
    const double power = level.energy() / static_cast<double>(level.size());
    design(numbers, level, std::max<double>(variance, 1e-8 * power));
}

void tone_filter::align(const std::vector<int>& numbers, const tone_matrices& channel)
{
    for (int s = 0; s < channel.columns; ++s) {
        cdouble slope;
        for (int a = 0; a < channel.rows; ++a)
            for (int k = 1; k < channel.tones; ++k)
                if (numbers[k] == numbers[k - 1] + 1)
                    slope += channel(a, s)[k - 1] * std::conj(channel(a, s)[k]);
        const double radians = std::arg(slope);
        const cdouble step = std::polar(1.0, radians);
        cdouble phasor;
        for (int k = 0; k < channel.tones; ++k) {
            const bool next = k > 0 && numbers[k] == numbers[k - 1] + 1;
            phasor = next ? phasor * step : cdouble(unit_phasor(radians * numbers[k]));
            d_alignment(s).set(k, cfloat(phasor));
        }
    }
}

TURBOMIMO_WIDE void tone_filter::design(const std::vector<int>& numbers,
                                        const tone_matrices& level, double variance)
{
    const auto invert = [&](band& part, const by_lag& correlation) {
        const band_inverse q(&numbers[part.first], part.size(), correlation);
        for (int j = 0; j < part.size(); ++j)
            q.column(j, part.by_column(j).re, part.by_column(j).im);
    };

    // A few bands and paths show the profile well enough.
    const int paths = level.rows * level.columns;
    const int stride = paths <= 8 ? 1 : paths / 8 | 1;
    const int looks = (paths + stride - 1) / stride;
    profile power = first_guess(numbers, level, variance);
    by_lag correlation = correlation_of(power);
    by_lag seen{}, expected{};
    for (size_t b = 0; b < d_bands.size(); b += d_bands.size() / 4 + 1) {
        band& part = d_bands[b];
        invert(part, correlation);
        add_by_lag(&numbers[part.first], part.by_column, expected);
        for (int path = 0; path < paths; path += stride) {
            const auto entry = level(path / level.columns, path % level.columns);
            band_values h;
            std::copy_n(entry.re + part.first, part.size(), h.re.begin());
            std::copy_n(entry.im + part.first, part.size(), h.im.begin());
            add_correlation(&numbers[part.first], part.size(), multiply(part.by_column, h),
                            seen);
        }
    }
    const profile above = spectrum_of(seen);
    const profile below = spectrum_of(expected);
    for (int delay = 0; delay < delays; ++delay) {
        // Where the profile is 50 dB above the error, both are mostly rounding.
        const double ratio = (std::abs(above[delay]) / variance / looks + 1e-4) /
                             (std::abs(below[delay]) + 1e-4);
        power[delay] *= ratio * std::sqrt(std::min(ratio, 100.0));
    }

    correlation = correlation_of(power);
    double passed = level.tones;
    for (band& part : d_bands) {
        invert(part, correlation);
        part.by_column *= -1;
        for (int j = 0; j < part.size(); ++j)
            part.by_column(j).re[j] += 1;
        passed += part.by_column.energy() - part.size();
    }
    d_passed = static_cast<float>(std::max(1.0, passed) / level.tones);
}

TURBOMIMO_WIDE void tone_filter::apply(tone_matrices& channel) const
{
    band_values in;
    for (const band& part : d_bands)
        for (int a = 0; a < channel.rows; ++a)
            for (int s = 0; s < channel.columns; ++s) {
                const auto h = channel(a, s);
                const auto phasor = d_alignment(s);
                const tone_entry<float> aligned{in.re.data(), in.im.data()};
                const int first = part.first;
                const int size = part.size();
                for (int k = 0; k < size; ++k)
                    aligned.set(k, h[first + k] * phasor[first + k]);
                const band_values out = multiply(part.by_column, in);
                for (int k = 0; k < size; ++k)
                    h.set(first + k,
                          cfloat(out.re[k], out.im[k]) * std::conj(phasor[first + k]));
            }
}

} // namespace gr::turbomimo
