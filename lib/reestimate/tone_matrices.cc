// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/tone_matrices.h"
#include "base/wide.h"

#include <algorithm>
#include <array>

namespace gr::turbomimo
{
namespace
{

void multiply_add(cfloat* __restrict out, const cfloat* __restrict a,
                  const cfloat* __restrict b, float factor, int count)
{
    for (int k = 0; k < count; ++k)
        out[k] += a[k] * b[k] * factor;
}

} // namespace

TURBOMIMO_WIDE tone_matrices& tone_matrices::operator*=(float factor)
{
    for (cfloat& value : d_values)
        value *= factor;
    return *this;
}

TURBOMIMO_WIDE tone_matrices& tone_matrices::scale(const float* factors)
{
    for (size_t i = 0; i < d_values.size(); i += tones)
        for (int k = 0; k < tones; ++k)
            d_values[i + k] *= factors[k];
    return *this;
}

TURBOMIMO_WIDE tone_matrices& tone_matrices::add(const tone_matrices& other, float factor)
{
    for (size_t i = 0; i < d_values.size(); ++i)
        d_values[i] += other.d_values[i] * factor;
    return *this;
}

TURBOMIMO_WIDE tone_matrices& tone_matrices::add_product(const tone_matrices& a,
                                                         const tone_matrices& b, float factor)
{
    for (int i = 0; i < rows; ++i)
        for (int j = 0; j < columns; ++j)
            for (int inner = 0; inner < a.columns; ++inner)
                multiply_add((*this)(i, j), a(i, inner), b(inner, j), factor, tones);
    return *this;
}

TURBOMIMO_WIDE tone_matrices& tone_matrices::add_outer(const tone_matrices& a,
                                                       const tone_matrices& b)
{
    for (int i = 0; i < rows; ++i)
        for (int j = 0; j < columns; ++j)
            for (int inner = 0; inner < a.columns; ++inner) {
                cfloat* __restrict out = (*this)(i, j);
                const cfloat* left = a(i, inner);
                const cfloat* right = b(j, inner);
                for (int k = 0; k < tones; ++k)
                    out[k] += left[k] * std::conj(right[k]);
            }
    return *this;
}

tone_matrices& tone_matrices::add_identity(float factor)
{
    for (int i = 0; i < rows; ++i)
        for (int k = 0; k < tones; ++k)
            (*this)(i, i)[k] += factor;
    return *this;
}

tone_matrices tone_matrices::adjoint() const
{
    tone_matrices out(columns, rows, tones);
    for (int i = 0; i < rows; ++i)
        for (int j = 0; j < columns; ++j)
            std::transform((*this)(i, j), (*this)(i, j) + tones, out(j, i),
                           [](cfloat value) { return std::conj(value); });
    return out;
}

/// Gauss-Jordan elimination in place, which such matrices allow without pivoting.
TURBOMIMO_WIDE tone_matrices tone_matrices::inverse(std::vector<float>* log_determinants) const
{
    constexpr float least_pivot = 1e-6F; // of its diagonal entry: below that it is rounding
    tone_matrices out = *this;
    std::vector<float> reciprocal(tones);
    std::vector<cfloat> factor(tones);
    if (log_determinants)
        log_determinants->assign(tones, 0);
    for (int p = 0; p < rows; ++p) {
        for (int k = 0; k < tones; ++k) {
            const float least = least_pivot * (*this)(p, p)[k].real() + 1e-30F;
            reciprocal[k] = 1 / std::max(least, out(p, p)[k].real());
            out(p, p)[k] = 1;
        }
        for (int k = 0; log_determinants && k < tones; ++k)
            (*log_determinants)[k] -= std::log(reciprocal[k]);
        for (int j = 0; j < rows; ++j)
            for (int k = 0; k < tones; ++k)
                out(p, j)[k] *= reciprocal[k];
        for (int i = 0; i < rows; ++i) {
            if (i == p)
                continue;
            std::copy_n(out(i, p), tones, factor.begin());
            std::fill_n(out(i, p), tones, cfloat());
            for (int j = 0; j < rows; ++j)
                multiply_add(out(i, j), factor.data(), out(p, j), -1, tones);
        }
    }
    return out;
}

TURBOMIMO_WIDE double tone_matrices::energy() const
{
    constexpr size_t lanes = 8;
    std::array<double, lanes> sums{};
    const size_t whole = size() / lanes * lanes;
    for (size_t i = 0; i < whole; i += lanes)
        for (size_t lane = 0; lane < lanes; ++lane)
            sums[lane] += std::norm(d_values[i + lane]);
    double sum = 0;
    for (size_t i = whole; i < size(); ++i)
        sum += std::norm(d_values[i]);
    for (const double part : sums)
        sum += part;
    return sum;
}

float tone_matrices::trace(int tone) const
{
    float sum = 0;
    for (int i = 0; i < rows; ++i)
        sum += (*this)(i, i)[tone].real();
    return sum;
}

} // namespace gr::turbomimo
