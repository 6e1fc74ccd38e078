// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/whitening.h"
#include "base/wide.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{
namespace
{

/// Allows for a matrix that was summed in single precision.
bool is_hermitian(const cdouble* matrix, int size)
{
    for (int i = 0; i < size; ++i)
        for (int j = 0; j <= i; ++j) {
            const cdouble skew = matrix[i * size + j] - std::conj(matrix[j * size + i]);
            const double scale = matrix[i * size + i].real() * matrix[j * size + j].real();
            if (!(std::norm(skew) <= 1e-6 * scale))
                return false;
        }
    return true;
}

/// Fills the lower triangle of L. Returns the least pivot, or 0 if one is not positive.
double cholesky(const cdouble* covariance, int size, cdouble* lower)
{
    double least = HUGE_VAL;
    for (int j = 0; j < size; ++j) {
        double pivot = covariance[j * size + j].real();
        for (int k = 0; k < j; ++k)
            pivot -= std::norm(lower[j * size + k]);
        if (!(pivot > 1e-14 * std::abs(covariance[j * size + j].real())))
            return 0;
        least = std::min(least, pivot);
        const double root = std::sqrt(pivot);
        lower[j * size + j] = root;
        for (int i = j + 1; i < size; ++i) {
            cdouble sum = covariance[i * size + j];
            for (int k = 0; k < j; ++k)
                sum -= lower[i * size + k] * std::conj(lower[j * size + k]);
            lower[i * size + j] = sum / root;
        }
    }
    return least;
}

/// Replaces L by its inverse.
void invert(cdouble* lower, int size)
{
    for (int j = 0; j < size; ++j) {
        lower[j * size + j] = 1 / lower[j * size + j].real();
        for (int i = j + 1; i < size; ++i) {
            cdouble sum = 0;
            for (int k = j; k < i; ++k)
                sum -= lower[i * size + k] * lower[k * size + j];
            lower[i * size + j] = sum / lower[i * size + i].real();
        }
    }
}

TURBOMIMO_WIDE void multiply(const cfloat* lower, int size, int columns, const cfloat* in,
                             cfloat* out)
{
    for (int i = 0; i < size; ++i)
        for (int column = 0; column < columns; ++column) {
            cfloat sum = 0;
            for (int k = 0; k <= i; ++k)
                sum += lower[i * size + k] * in[k * columns + column];
            out[i * columns + column] = sum;
        }
}

} // namespace

void whitening::factorise(const cdouble* covariances, size_t count, int rx)
{
    const size_t entries = static_cast<size_t>(rx) * rx;
    d_rx = rx;
    d_filters.assign(count * entries, 0);
    d_variances.resize(count);
    std::vector<cdouble> lower(entries);
    for (size_t tone = 0; tone < count; ++tone) {
        const cdouble* covariance = covariances + tone * entries;
        d_variances[tone] =
            is_hermitian(covariance, rx) ? cholesky(covariance, rx, lower.data()) : 0;
        if (d_variances[tone] == 0)
            continue;
        invert(lower.data(), rx);
        // A filter with a gain of about 1 keeps y and H within single precision.
        const double gain = std::sqrt(d_variances[tone]);
        std::transform(lower.begin(), lower.end(), &d_filters[tone * entries],
                       [gain](cdouble value) { return static_cast<cfloat>(gain * value); });
    }
}

void whitening::apply(size_t tone, size_t count, int columns, const cfloat* in, size_t step,
                      cfloat* out) const
{
    for (size_t i = 0; i < count; ++i)
        multiply(&d_filters[(tone + i) % d_variances.size() * d_rx * d_rx], d_rx, columns,
                 in + i * step, out + i * d_rx * columns);
}

} // namespace gr::turbomimo
