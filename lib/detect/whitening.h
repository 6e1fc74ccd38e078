// SPDX-License-Identifier: GPL-3.0-or-later
// With a noise covariance C = L L^H, the system L^-1 y = L^-1 H s + L^-1 n has white noise.
#pragma once

#include "base/complex.h"

#include <cstddef>
#include <vector>

namespace gr::turbomimo
{

using cdouble = std::complex<double>;

/// A multiple of L^-1 for each of a frame's covariances.
class whitening
{
public:
    /// Takes (count, rx, rx) covariances. They are factorised in double precision, since an
    /// interferer 60 dB above the noise would leave nothing of it in single.
    void factorise(const cdouble* covariances, size_t count, int rx);

    /// The variance of the white noise that each filter leaves. It is 0 where the covariance is
    /// not finite, Hermitian and positive definite.
    const std::vector<double>& variances() const { return d_variances; }

    /// Filters `count` arrays of shape (rx, columns), of which the first is on `tone`. They lie
    /// `step` values apart in `in`, and side by side in `out`.
    void apply(size_t tone, size_t count, int columns, const cfloat* in, size_t step,
               cfloat* out) const;

private:
    int d_rx = 0;
    std::vector<cfloat> d_filters; ///< (count, rx, rx), lower triangular
    std::vector<double> d_variances;
};

} // namespace gr::turbomimo
