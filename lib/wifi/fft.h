// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/constellation.h"

#include <fftw3.h>

#include <array>

namespace gr::turbomimo::wifi
{

/// Unnormalised transforms of one size, usable from any thread once constructed.
template <int Size>
class fft
{
public:
    struct alignas(64) buffer : std::array<cfloat, Size> {
    };

    /// FFTW's planner is not reentrant, so blocks call this first from their constructors.
    static const fft& instance()
    {
        static const fft plans;
        return plans;
    }

    void forward(buffer& in, buffer& out) const
    {
        fftwf_execute_dft(d_forward, raw(in), raw(out));
    }
    void inverse(buffer& in, buffer& out) const
    {
        fftwf_execute_dft(d_inverse, raw(in), raw(out));
    }

private:
    fft()
    {
        // Estimated plans round the same way in every run; measured ones would not.
        buffer in{};
        buffer out{};
        d_forward = fftwf_plan_dft_1d(Size, raw(in), raw(out), FFTW_FORWARD, FFTW_ESTIMATE);
        d_inverse = fftwf_plan_dft_1d(Size, raw(in), raw(out), FFTW_BACKWARD, FFTW_ESTIMATE);
    }

    static fftwf_complex* raw(buffer& b) { return reinterpret_cast<fftwf_complex*>(b.data()); }

    fftwf_plan d_forward;
    fftwf_plan d_inverse;
};

} // namespace gr::turbomimo::wifi
