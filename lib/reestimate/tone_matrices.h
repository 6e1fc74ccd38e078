// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"
#include "base/scratch.h"
#include "base/simd.h"

#include <cstddef>
#include <vector>

namespace gr::turbomimo
{

/// One entry of a matrix, on each tone. Zeros follow the tones, up to whole registers.
template <class Float>
struct tone_entry {
    cfloat operator[](int tone) const { return {re[tone], im[tone]}; }

    void set(int tone, cfloat value) const
    {
        re[tone] = value.real();
        im[tone] = value.imag();
    }

    Float* re;
    Float* im;
};

/// A small matrix for each tone, so that SIMD lanes take tones.
class tone_matrices
{
public:
    /// The length of an array that has a real number for each tone, and zeros after them.
    static int padded(int tones) { return (tones + max_lanes - 1) / max_lanes * max_lanes; }

    tone_matrices() = default;
    /// Zeros.
    tone_matrices(int row_count, int column_count, int tone_count)
        : rows(row_count), columns(column_count), tones(tone_count), stride(padded(tones)),
          d_values(index(rows, 0), 0.0F)
    {
    }

    tone_entry<float> operator()(int row, int column = 0)
    {
        float* first = d_values.data() + index(row, column);
        return {first, first + stride};
    }
    tone_entry<const float> operator()(int row, int column = 0) const
    {
        const float* first = d_values.data() + index(row, column);
        return {first, first + stride};
    }
    bool empty() const { return d_values.empty(); }
    size_t size() const { return static_cast<size_t>(rows) * columns * tones; }

    tone_matrices& operator*=(float factor);
    /// Becomes `other`, of the same shape, with each tone multiplied by its own padded factor.
    tone_matrices& set_scaled(const tone_matrices& other, const float* factors);
    tone_matrices& scale(const float* factors) { return set_scaled(*this, factors); }
    tone_matrices& add(const tone_matrices& other, float factor = 1);
    /// Becomes base + factor a b, which has its shape.
    tone_matrices& set_sum(const tone_matrices& base, float factor, const tone_matrices& a,
                           const tone_matrices& b);
    /// Adds a b^H.
    tone_matrices& add_outer(const tone_matrices& a, const tone_matrices& b);
    tone_matrices& add_identity(float factor);
    tone_matrices adjoint() const;
    /// For Hermitian, positive definite matrices. Returns their log determinants if asked.
    tone_matrices inverse(std::vector<float>* log_determinants = nullptr) const;

    /// For vectors, as (tones, rows).
    tone_matrices& read_by_tone(const cfloat* in);
    void write_by_tone(cfloat* out) const;
    /// Adds factor Re trace(this other^H) to each tone's padded sum.
    void add_inner(const tone_matrices& other, float factor, float* sums) const;
    /// The sum of the squared magnitudes, over all tones.
    double energy() const;
    float trace(int tone) const;

    int rows = 0;
    int columns = 0;
    int tones = 0;
    int stride = 0; ///< the tones, padded

private:
    size_t index(int row, int column) const
    {
        return (static_cast<size_t>(row) * columns + column) * 2 * stride;
    }

    scratch<float> d_values;
};

inline tone_matrices operator*(const tone_matrices& a, const tone_matrices& b)
{
    tone_matrices product(a.rows, b.columns, a.tones);
    product.set_sum(product, 1, a, b);
    return product;
}

} // namespace gr::turbomimo
