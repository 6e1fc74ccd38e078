// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// The power in and round a packet, per sample as it came, and as the mean over the antennas.
struct power_levels {
    float signal = 0;
    float before = 0, after = 0; ///< just outside it
    /// What it does not explain of its headers, or of some pilots in a row.
    float least = 0, most = 0;

    void scale(float factor)
    {
        for (float* level : {&signal, &before, &after, &least, &most})
            *level *= factor;
    }
};

/// The power of `count` samples about their mean, at a position in a packet.
float power_at(const tuner& radio, int position, int count);

} // namespace gr::turbomimo::ofdm
