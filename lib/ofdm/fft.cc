// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/fft.h"

#include <fftw3.h>

#include <map>
#include <mutex>

namespace gr::turbomimo::ofdm
{
namespace
{

fftwf_complex* raw(const cfloat* values)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<cfloat*>(values));
}

} // namespace

fft::fft(int size) : d_short_forward(size, FFTW_FORWARD), d_short_inverse(size, FFTW_BACKWARD)
{
    // Estimated plans round the same way in every run; measured ones would not.
    const spectra arrays(2, size);
    const auto plan = [&](int sign) {
        return fftwf_plan_dft_1d(size, raw(arrays[0]), raw(arrays[1]), sign, FFTW_ESTIMATE);
    };
    d_forward = plan(FFTW_FORWARD);
    d_inverse = plan(FFTW_BACKWARD);
}

const fft& fft::of(int size)
{
    static std::mutex mutex;
    static auto& plans = *new std::map<int, fft>; // the plans are never destroyed either
    const std::lock_guard lock(mutex);
    const auto known = plans.find(size);
    return (known != plans.end() ? known : plans.emplace(size, fft(size)).first)->second;
}

void fft::forward(const cfloat* in, cfloat* out) const
{
    if (!d_short_forward.run(in, out))
        fftwf_execute_dft(d_forward, raw(in), raw(out));
}

void fft::inverse(const cfloat* in, cfloat* out) const
{
    if (!d_short_inverse.run(in, out))
        fftwf_execute_dft(d_inverse, raw(in), raw(out));
}

} // namespace gr::turbomimo::ofdm
