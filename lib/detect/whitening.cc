// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/whitening.h"
#include "base/cholesky.h"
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
    lower_triangle lower(rx);
    std::vector<cdouble> inverse(rx);
    for (size_t tone = 0; tone < count; ++tone) {
        const cdouble* covariance = covariances + tone * entries;
        for (int i = 0; i < rx; ++i)
            std::copy_n(&covariance[static_cast<size_t>(i) * rx], i + 1, lower[i]);
        d_variances[tone] = is_hermitian(covariance, rx) ? lower.factor_strictly() : 0;
        if (d_variances[tone] == 0)
            continue;
        // A filter with a gain of about 1 keeps y and H within single precision.
        const double gain = std::sqrt(d_variances[tone]);
        for (int i = 0; i < rx; ++i) {
            lower.inverse_row(i, inverse.data());
            std::transform(inverse.begin(), inverse.begin() + i + 1,
                           &d_filters[(tone * rx + i) * rx],
                           [gain](cdouble value) { return static_cast<cfloat>(gain * value); });
        }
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
