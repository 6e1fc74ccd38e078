// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cstddef>
#include <vector>

namespace gr::turbomimo::ofdm
{

/// Makes a vector for each data tone out of spectra, such as a symbol's on every antenna.
struct vector_writer {
    /// Writes (tones, size) values: scale[row] spectrum[row][bin] turns[tone], for `rows` of
    /// each vector's entries.
    void write(const cfloat* spectra, const float* scale, int rows, cfloat* out) const;

    const std::vector<int>& bins;
    ptrdiff_t stride; ///< from a spectrum to the next
    int size;
    const cfloat* turns;
};

} // namespace gr::turbomimo::ofdm
