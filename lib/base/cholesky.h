// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <vector>

namespace gr::turbomimo
{

/// The lower triangle of a small Hermitian matrix, or of its Cholesky factor.
class lower_triangle
{
public:
    using value = std::complex<double>;

    explicit lower_triangle(int rows) : d_rows(rows), d_values(rows * (rows + 1) / 2) {}

    int rows() const { return d_rows; }
    value* operator[](int row) { return &d_values[row * (row + 1) / 2]; }
    const value* operator[](int row) const { return &d_values[row * (row + 1) / 2]; }

    /// Replaces the matrix with L, for which it is L L^H. A pivot that rounding has left at or
    /// below 0 is taken as a tiny share of its diagonal entry, or as 1 if that is 0 too.
    lower_triangle& factor()
    {
        factor_with([](double pivot, double diagonal) {
            pivot = std::max(pivot, 1e-9 * diagonal);
            return pivot > 0 ? pivot : 1;
        });
        return *this;
    }

    /// The same with nothing mended. Returns the least pivot, or 0 if the matrix is not
    /// positive definite, which leaves no factor.
    double factor_strictly()
    {
        double least = HUGE_VAL;
        factor_with([&](double pivot, double diagonal) {
            least = pivot > 1e-14 * std::abs(diagonal) ? std::min(least, pivot) : 0;
            return least > 0 ? pivot : 1;
        });
        return least;
    }

    /// Of the matrix whose factor this is.
    double log_determinant() const
    {
        double sum = 0;
        for (int i = 0; i < d_rows; ++i)
            sum += 2 * std::log((*this)[i][i].real());
        return sum;
    }

    /// Replaces b with the x for which L L^H x = b, where L is this factor.
    void solve(std::vector<value>& b) const
    {
        for (int i = 0; i < d_rows; ++i) {
            for (int k = 0; k < i; ++k)
                b[i] -= (*this)[i][k] * b[k];
            b[i] /= (*this)[i][i].real();
        }
        for (int i = d_rows - 1; i >= 0; --i) {
            b[i] /= (*this)[i][i].real();
            for (int k = 0; k < i; ++k)
                b[k] -= std::conj((*this)[i][k]) * b[i];
        }
    }

    /// Writes a row of this factor's inverse, up to the diagonal.
    void inverse_row(int row, value* out) const
    {
        std::fill_n(out, row, value());
        out[row] = 1;
        for (int i = row; i >= 0; --i) {
            out[i] /= (*this)[i][i].real();
            for (int k = 0; k < i; ++k)
                out[k] -= out[i] * (*this)[i][k];
        }
    }

private:
    /// `accept(pivot, diagonal entry)` gives the pivot to go on with.
    template <class Accept>
    void factor_with(Accept accept)
    {
        for (int i = 0; i < d_rows; ++i) {
            value* row = (*this)[i];
            for (int j = 0; j <= i; ++j) {
                const value* above = (*this)[j];
                value rest = row[j];
                for (int k = 0; k < j; ++k)
                    rest -= row[k] * std::conj(above[k]);
                row[j] = j < i ? rest / above[j].real()
                               : value(std::sqrt(accept(rest.real(), row[i].real())));
            }
        }
    }

    int d_rows;
    std::vector<value> d_values;
};

} // namespace gr::turbomimo
