// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/scratch.h"
#include "ofdm/short_fft.h"

#include <cstddef>
#include <cstring>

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
    short_fft d_short_forward, d_short_inverse;
};

/// Rows of one FFT's length, such as a symbol of each antenna.
class spectra
{
public:
    spectra() = default;
    /// Of zeros.
    spectra(int rows, int size) : spectra(unset(rows, size))
    {
        if (!d_values.empty())
            std::memset(static_cast<void*>(d_values.data()), 0,
                        d_values.size() * sizeof(cfloat));
    }

    /// For rows that are written before they are read.
    static spectra unset(int rows, int size)
    {
        spectra out;
        out.d_stride = (size + 7) / 8 * 8;
        out.d_values = scratch<cfloat>(rows * out.d_stride);
        return out;
    }

    cfloat* operator[](int row) { return d_values.data() + row * d_stride; }
    const cfloat* operator[](int row) const { return d_values.data() + row * d_stride; }
    ptrdiff_t stride() const { return static_cast<ptrdiff_t>(d_stride); }

private:
    size_t d_stride = 0;
    scratch<cfloat> d_values;
};

} // namespace gr::turbomimo::ofdm
