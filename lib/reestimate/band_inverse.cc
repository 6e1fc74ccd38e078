// SPDX-License-Identifier: GPL-3.0-or-later
// If every number from the first to the last came once, C + I would be Toeplitz, and its
// inverse would take n² steps. A number that comes d times is one tone with a noise of 1 / d,
// and one that is missing has infinite noise. So each such number is a change of rank one.
#include "reestimate/band_inverse.h"
#include "base/wide.h"

#include <algorithm>

namespace gr::turbomimo
{

band_inverse::band_inverse(const int* numbers, int size, const by_lag& correlation)
    : d_numbers(numbers), d_size(size), d_span(numbers[size - 1] - numbers[0] + 1)
{
    for (int i = 0; i < size; ++i)
        ++d_repeats[numbers[i] - numbers[0]];
    const int most = d_most_repeats = *std::max_element(d_repeats.begin(), d_repeats.end());
    invert_toeplitz(correlation, 1.0 / most);
    for (int place = 0; place < d_span; ++place)
        if (const int repeats = d_repeats[place]; repeats < most)
            change_noise(place, static_cast<double>(repeats * most) / (most - repeats));
}

/// Levinson's recursion gives the first column, and Trench's the others.
TURBOMIMO_WIDE void band_inverse::invert_toeplitz(const by_lag& correlation, double noise)
{
    using cdouble = std::complex<double>;
    const int span = d_span;
    by_lag predictor{{1}, {}};
    by_lag mirror{}; // its conjugate, backwards from the array's end
    mirror.re[lags - 1] = 1;
    double error = correlation.re[0] + noise;
    for (int order = 1; order < span; ++order) {
        double* re = &mirror.re[lags - 1 - order];
        double* im = &mirror.im[lags - 1 - order];
        cdouble sum;
        for (int j = 1; j <= order; ++j)
            sum += cdouble(correlation.re[j], correlation.im[j]) * cdouble(re[j], -im[j]);
        const cdouble reflection = -sum / error;
        for (int j = 0; j <= order; ++j) {
            const cdouble forward(predictor.re[j], predictor.im[j]);
            const cdouble backward(re[j], im[j]);
            const cdouble ahead = forward + reflection * backward;
            const cdouble behind = backward + std::conj(reflection) * forward;
            predictor.re[j] = ahead.real();
            predictor.im[j] = ahead.imag();
            re[j] = behind.real();
            im[j] = behind.imag();
        }
        error = std::max(noise / 2, error * (1 - std::norm(reflection)));
    }

    const double* re = &mirror.re[lags - span];
    const double* im = &mirror.im[lags - span];
    for (int j = 0; j < span; ++j) {
        by_lag& out = d_columns[j];
        const cdouble ahead = cdouble(predictor.re[j], -predictor.im[j]) / error;
        const cdouble behind = j > 0 ? cdouble(re[j - 1], -im[j - 1]) / error : 0;
        out.re[0] = ahead.real();
        out.im[0] = ahead.imag();
        static constexpr by_lag zeros{};
        const by_lag before = j > 0 ? d_columns[j - 1] : zeros;
        for (int i = 1; i < span; ++i) {
            const cdouble value = cdouble(before.re[i - 1], before.im[i - 1]) +
                                  cdouble(predictor.re[i], predictor.im[i]) * ahead -
                                  cdouble(re[i - 1], im[i - 1]) * behind;
            out.re[i] = value.real();
            out.im[i] = value.imag();
        }
    }
}

/// Sherman and Morrison's formula, for a noise that grows by 1 / `reciprocal`.
TURBOMIMO_WIDE void band_inverse::change_noise(int place, double reciprocal)
{
    const by_lag pivot = d_columns[place];
    const double scale = 1 / std::max(1e-30, pivot.re[place] + reciprocal);
    for (int j = 0, span = d_span; j < span; ++j) {
        by_lag& out = d_columns[j];
        const double re = pivot.re[j] * scale;
        const double im = -pivot.im[j] * scale;
        for (int i = 0; i < span; ++i) {
            out.re[i] -= pivot.re[i] * re - pivot.im[i] * im;
            out.im[i] -= pivot.re[i] * im + pivot.im[i] * re;
        }
    }
}

void band_inverse::column(int j, float* re, float* im) const
{
    const int* numbers = d_numbers;
    const int own = numbers[j] - numbers[0];
    const by_lag& values = d_columns[own];
    for (int i = 0, size = d_size; i < size; ++i) {
        re[i] = static_cast<float>(values.re[numbers[i] - numbers[0]]);
        im[i] = static_cast<float>(values.im[numbers[i] - numbers[0]]);
    }
    // Tones of one number share its entry, and their differences are noise alone.
    const float share = 1 / static_cast<float>(d_repeats[own]);
    for (int i = 0; d_most_repeats > 1 && i < d_size; ++i) {
        const float scale = share / static_cast<float>(d_repeats[numbers[i] - numbers[0]]);
        re[i] =
            re[i] * scale + (numbers[i] == numbers[j] ? static_cast<float>(i == j) - share : 0);
        im[i] *= scale;
    }
}

} // namespace gr::turbomimo
