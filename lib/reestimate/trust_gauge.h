// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "reestimate/frame_grid.h"

#include <cstddef>

namespace gr::turbomimo
{

/// How far a symbol's residuals can be believed, from 0 to 1 on each tone: the noise's share in
/// what the noise and the doubt about the sent symbols leave.
class trust_gauge
{
public:
    trust_gauge(const tone_matrices& channel, const tone_noise& noise, float floor)
        : d_stride(channel.stride), d_gains(static_cast<size_t>(channel.columns) * d_stride)
    {
        tone_matrices spare;
        const tone_matrices& weighed = noise.weigh(channel, spare);
        const float unit = 1 / (floor * static_cast<float>(channel.rows));
        for (int a = 0; a < channel.rows; ++a)
            for (int s = 0; s < channel.columns; ++s)
                for (int k = 0; k < channel.tones; ++k)
                    d_gains[s * d_stride + k] +=
                        unit * (weighed(a, s)[k] * std::conj(channel(a, s)[k])).real();
    }

    /// Writes the padding too.
    void measure(const grid_symbol& symbol, float* trust) const
    {
        const int stride = d_stride;
        std::fill_n(trust, stride, 1.0F);
        for (size_t i = 0; i < d_gains.size(); i += stride)
            for (int k = 0; k < stride; ++k)
                trust[k] += std::abs(d_gains[i + k] * symbol.variance[i + k]);
        for (int k = 0; k < stride; ++k)
            trust[k] = 1 / trust[k];
    }

private:
    int d_stride;
    std::vector<float> d_gains; ///< (streams, padded tones)
};

} // namespace gr::turbomimo
