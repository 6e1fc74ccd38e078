// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <vector>

namespace gr::turbomimo::ofdm
{

/// Transforms of 64, 128 and 256 points, at which FFTW's estimated plans take about twice as
/// long. The method is Stockham's, in radix 4.
class short_fft
{
public:
    /// `sign` is that of the exponent.
    short_fft(int size, int sign);

    /// Returns false if there is no kernel for this size and instruction set.
    bool run(const cfloat* in, cfloat* out) const;

private:
    /// A twiddle factor for each of four butterflies: what multiplies I and Q, and Q and I.
    struct alignas(64) twiddles {
        float straight[8], crossed[8];
    };

    int d_size, d_sign;
    std::vector<twiddles> d_twiddles; ///< in the order of their use
};

} // namespace gr::turbomimo::ofdm
