// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cstddef>
#include <vector>

namespace gr::turbomimo
{

/// A small matrix for each tone. An entry's tones lie side by side, so its loops vectorise.
class tone_matrices
{
public:
    tone_matrices() = default;
    /// Zeros.
    tone_matrices(int row_count, int column_count, int tone_count)
        : rows(row_count), columns(column_count), tones(tone_count),
          d_values(static_cast<size_t>(rows) * columns * tones)
    {
    }

    cfloat* operator()(int row, int column = 0) { return &d_values[index(row, column)]; }
    const cfloat* operator()(int row, int column = 0) const
    {
        return &d_values[index(row, column)];
    }
    bool empty() const { return d_values.empty(); }
    size_t size() const { return d_values.size(); }

    tone_matrices& operator*=(float factor);
    /// Multiplies each tone by its own factor.
    tone_matrices& scale(const float* factors);
    tone_matrices& add(const tone_matrices& other, float factor = 1);
    /// Adds factor a b.
    tone_matrices& add_product(const tone_matrices& a, const tone_matrices& b,
                               float factor = 1);
    /// Adds a b^H.
    tone_matrices& add_outer(const tone_matrices& a, const tone_matrices& b);
    tone_matrices& add_identity(float factor);
    tone_matrices adjoint() const;
    /// For Hermitian, positive definite matrices. Returns their log determinants if asked.
    tone_matrices inverse(std::vector<float>* log_determinants = nullptr) const;

    /// The sum of the squared magnitudes, over all tones.
    double energy() const;
    float trace(int tone) const;

    int rows = 0;
    int columns = 0;
    int tones = 0;

private:
    size_t index(int row, int column) const
    {
        return (static_cast<size_t>(row) * columns + column) * tones;
    }

    std::vector<cfloat> d_values;
};

inline tone_matrices operator*(const tone_matrices& a, const tone_matrices& b)
{
    tone_matrices product(a.rows, b.columns, a.tones);
    product.add_product(a, b);
    return product;
}

} // namespace gr::turbomimo
