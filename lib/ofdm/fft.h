// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cstddef>
#include <vector>

struct fftwf_plan_s;

namespace gr::turbomimo::ofdm
{

/// Unnormalised transforms of one size, usable from any thread. The two arrays must differ, and
/// be aligned as a std::vector's or a row of a `spectra` is.
class fft
{
public:
    /// Plans the first time that it sees a size. GNU Radio shares FFTW's planner, which is not
    /// reentrant, so layouts call this while a block is being constructed.
    static const fft& of(int size);

    void forward(const cfloat* in, cfloat* out) const;
    void inverse(const cfloat* in, cfloat* out) const;

private:
    explicit fft(int size);

    fftwf_plan_s* d_forward;
    fftwf_plan_s* d_inverse;
};

/// Rows of one FFT's length, such as a symbol of each antenna.
class spectra
{
public:
    spectra() = default;
    spectra(int rows, int size) : d_stride((size + 7) / 8 * 8), d_values(rows * d_stride) {}

    cfloat* operator[](int row) { return d_values.data() + row * d_stride; }
    const cfloat* operator[](int row) const { return d_values.data() + row * d_stride; }

private:
    size_t d_stride = 0;
    std::vector<cfloat> d_values;
};

} // namespace gr::turbomimo::ofdm
