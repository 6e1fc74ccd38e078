// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <array>

namespace gr::turbomimo
{

/// (C + I)^-1, for the covariance C of some tones whose correlation depends on their distance
/// alone. It works in double precision, since C may span 80 dB.
class band_inverse
{
public:
    static constexpr int lags = 80; ///< the tones' numbers differ by less

    struct by_lag {
        std::array<double, lags> re, im;
    };

    /// `numbers` ascend, and may repeat.
    band_inverse(const int* numbers, int size, const by_lag& correlation);

    /// Writes the entries of a column.
    void column(int j, float* re, float* im) const;

private:
    void invert_toeplitz(const by_lag& correlation, double noise);
    void change_noise(int place, double reciprocal);

    const int* d_numbers;
    int d_size;
    int d_span;
    std::array<int, lags> d_repeats{}; ///< of each number, from the first on
    int d_most_repeats;
    std::array<by_lag, lags> d_columns;
};

} // namespace gr::turbomimo
