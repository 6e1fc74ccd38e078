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
        : d_tones(channel.tones), d_gains(static_cast<size_t>(channel.columns) * d_tones)
    {
        const tone_matrices weighed = noise.weigh(channel);
        const float unit = 1 / (floor * static_cast<float>(channel.rows));
        for (int a = 0; a < channel.rows; ++a)
            for (int s = 0; s < channel.columns; ++s)
                for (int k = 0; k < d_tones; ++k)
                    d_gains[s * d_tones + k] +=
                        unit * (weighed(a, s)[k] * std::conj(channel(a, s)[k])).real();
    }

    void measure(const grid_symbol& symbol, float* trust) const
    {
        std::fill_n(trust, d_tones, 1.0F);
        for (size_t i = 0; i < d_gains.size(); i += d_tones)
            for (int k = 0; k < d_tones; ++k)
                trust[k] += std::abs(d_gains[i + k] * symbol.variance[i + k]);
        for (int k = 0; k < d_tones; ++k)
            trust[k] = 1 / trust[k];
    }

private:
    int d_tones;
    std::vector<float> d_gains; ///< (streams, tones)
};

} // namespace gr::turbomimo
