// SPDX-License-Identifier: GPL-3.0-or-later
// With C the covariance of a band's tones in units of the error's, and Q = (C + I)^-1, the
// filter is I - Q. C comes from a power for each delay. Those start as an exponential of the
// measured spread, and take one round of sparse Bayesian learning.
#include "reestimate/tone_filter.h"
#include "base/wide.h"

#include <algorithm>
#include <array>

namespace gr::turbomimo
{
namespace
{

using cdouble = std::complex<double>;

constexpr int band_tones = 64;
constexpr int lags = 80; ///< a band's tone numbers differ by less
constexpr int delays = 128;
using profile = std::array<double, delays>;
using by_lag = std::array<cdouble, lags>;

/// exp(-j 2 pi i / delays)
const std::array<cdouble, delays>& roots()
{
    static const auto table = [] {
        std::array<cdouble, delays> out;
        for (int i = 0; i < delays; ++i)
            out[i] = std::polar(1.0, -two_pi * i / delays);
        return out;
    }();
    return table;
}

by_lag correlation_of(const profile& power)
{
    const auto& root = roots();
    by_lag out{};
    for (unsigned delay = 0; delay < delays; ++delay)
        for (unsigned lag = 0; lag < lags; ++lag)
            out[lag] += power[delay] * root[lag * delay % delays];
    return out;
}

/// a^H M a for each delay's a, from the sums of a Hermitian M's entries at each lag. Those
/// below the diagonal count twice.
profile spectrum_of(const by_lag& sums)
{
    const auto& root = roots();
    profile out{};
    for (unsigned lag = 0; lag < lags; ++lag)
        for (unsigned delay = 0; delay < delays; ++delay)
            out[delay] += (sums[lag] * std::conj(root[lag * delay % delays])).real();
    return out;
}

/// Q for one band, in double precision since C may span 80 dB.
class band_inverse
{
public:
    band_inverse(const int* numbers, int size, const by_lag& correlation) : d_size(size)
    {
        for (int i = 0; i < size; ++i)
            for (int j = 0; j <= i; ++j) {
                const cdouble value = correlation[numbers[i] - numbers[j]];
                d_re[i][j] = value.real() + (i == j);
                d_im[i][j] = value.imag();
            }
        sweep();
    }

    cfloat operator()(int i, int j) const
    {
        return cfloat(j <= i ? -cdouble(d_re[i][j], d_im[i][j])
                             : -cdouble(d_re[j][i], -d_im[j][i]));
    }

private:
    using row = std::array<double, band_tones>;

    /// The sweep operator, which leaves minus the inverse and needs only the lower triangle.
    void sweep()
    {
        for (int p = 0; p < d_size; ++p) {
            row re{}, im{}; // row p
            for (int j = 0; j < d_size; ++j) {
                re[j] = j <= p ? d_re[p][j] : d_re[j][p];
                im[j] = j <= p ? d_im[p][j] : -d_im[j][p];
            }
            const double scale = 1 / std::max(0.5, re[p]);
            for (int i = 0; i < d_size; ++i) {
                const double a = re[i] * scale;
                const double b = -im[i] * scale;
                const int whole = (i + 4) & ~3;
                for (int j = 0; j < whole; ++j) {
                    d_re[i][j] -= a * re[j] - b * im[j];
                    d_im[i][j] -= a * im[j] + b * re[j];
                }
            }
            for (int j = 0; j < d_size; ++j) {
                (j <= p ? d_re[p][j] : d_re[j][p]) = re[j] * scale;
                (j <= p ? d_im[p][j] : d_im[j][p]) = (j <= p ? im[j] : -im[j]) * scale;
            }
            d_re[p][p] = -scale;
            d_im[p][p] = 0;
        }
    }

    int d_size;
    std::array<row, band_tones> d_re{}, d_im{};
};

/// out = M in, for a matrix stored by column.
void multiply(const cfloat* by_column, int size, const cfloat* in, cfloat* __restrict out)
{
    std::fill_n(out, size, cfloat());
    for (int j = 0; j < size; ++j, by_column += size) {
        const cfloat value = in[j];
        for (int i = 0; i < size; ++i)
            out[i] += by_column[i] * value;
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
            const cfloat* h = level(path / level.columns, path % level.columns);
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
            d_bands.push_back({first, size, std::vector<cfloat>(size * size)});
    }
    if (d_bands.empty())
        return;
    align(numbers, channel);
    tone_matrices level = channel;
    for (int a = 0; a < level.rows; ++a)
        for (int s = 0; s < level.columns; ++s)
            for (int k = 0; k < tones; ++k)
                level(a, s)[k] *= d_alignment(s)[k];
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
        for (int k = 0; k < channel.tones; ++k)
            d_alignment(s)[k] = unit_phasor(radians * numbers[k]);
    }
}

TURBOMIMO_WIDE void tone_filter::design(const std::vector<int>& numbers,
                                        const tone_matrices& level, double variance)
{
    const auto invert = [&](band& part, const by_lag& correlation) {
        const band_inverse q(&numbers[part.first], part.size, correlation);
        for (int j = 0; j < part.size; ++j)
            for (int i = 0; i < part.size; ++i)
                part.by_column[j * part.size + i] = q(i, j);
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
        std::array<cfloat, size_t{band_tones} * band_tones> outer{};
        std::array<cfloat, band_tones> u;
        for (int path = 0; path < paths; path += stride) {
            const cfloat* h = level(path / level.columns, path % level.columns);
            multiply(part.by_column.data(), part.size, h + part.first, u.data());
            for (int j = 0; j < part.size; ++j)
                for (int i = j; i < part.size; ++i)
                    outer[j * part.size + i] += u[i] * std::conj(u[j]);
        }
        for (int j = 0; j < part.size; ++j)
            for (int i = j; i < part.size; ++i) {
                const int lag = numbers[part.first + i] - numbers[part.first + j];
                const float twice = i > j ? 2 : 1;
                seen[lag] += twice * outer[j * part.size + i];
                expected[lag] += twice * part.by_column[j * part.size + i];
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
        passed -= part.size;
        for (int j = 0; j < part.size; ++j)
            for (int i = 0; i < part.size; ++i) {
                cfloat& entry = part.by_column[j * part.size + i];
                entry = cfloat(i == j ? 1 : 0) - entry;
                passed += std::norm(entry);
            }
    }
    d_passed = static_cast<float>(std::max(1.0, passed) / level.tones);
}

TURBOMIMO_WIDE void tone_filter::apply(tone_matrices& channel) const
{
    std::array<cfloat, band_tones> in, out;
    for (const band& part : d_bands)
        for (int a = 0; a < channel.rows; ++a)
            for (int s = 0; s < channel.columns; ++s) {
                cfloat* h = channel(a, s) + part.first;
                const cfloat* phasor = d_alignment(s) + part.first;
                for (int k = 0; k < part.size; ++k)
                    in[k] = h[k] * phasor[k];
                multiply(part.by_column.data(), part.size, in.data(), out.data());
                for (int k = 0; k < part.size; ++k)
                    h[k] = out[k] * std::conj(phasor[k]);
            }
}

} // namespace gr::turbomimo
