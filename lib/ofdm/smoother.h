// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <array>
#include <vector>

namespace gr::turbomimo::ofdm
{

/// Removes from channel estimates the noise that does not fit their own delay spread, which it
/// measures. Each band of tones is expanded in orthonormal polynomials: a channel with a short
/// spread needs only the first few, and all of them together can express any channel.
class smoother
{
public:
    /// One antenna's channel from one stream.
    struct path {
        cfloat* h; ///< by bin
        int stream;
        float error; ///< the variance of each value's error, above 0
    };

    /// `tones` ascend.
    smoother(const std::vector<int>& tones, int fft_size);

    /// Returns the share of the error's variance that is left.
    float smooth(const std::vector<path>& paths) const;

    static constexpr int band_tones = 64;
    using row = std::array<float, band_tones>;

private:
    struct band {
        band(const int* first, int count, int fft_size);

        struct run {
            int bin, place, count;
        };

        int size;
        std::vector<run> runs; ///< of consecutive bins
        row tones{};
        alignas(64) std::array<row, band_tones> by_degree{}, by_tone{};
    };

    std::vector<band> d_bands;
};

} // namespace gr::turbomimo::ofdm
