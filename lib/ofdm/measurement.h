// SPDX-License-Identifier: GPL-3.0-or-later
// A packet's power and channel state information (CSI), in the samples' own scale.
#pragma once

#include "ofdm/header_reader.h"

namespace gr::turbomimo::ofdm
{

struct measurement {
    double power = 0; ///< of the packet's samples, as the mean over the antennas

    // The rest is empty unless it was asked for.
    std::vector<int> tones; ///< the data tones, ascending
    /// (tones, antennas, streams), without the streams' cyclic shifts. The mean square over the
    /// tones is the power with which that antenna hears that stream. Delays count from the
    /// tuner's start.
    std::vector<cfloat> channel;

    /// Multiplies tone k by `factor` and by exp(j k slope).
    void turn(cfloat factor, double slope);
    /// Takes out the phase slope that all paths share, which leaves their mean delay at 0, and
    /// multiplies by `scale`.
    void centre(float scale);
};

/// `estimate` is the one that `heard` gave for `training`.
measurement measure(const reception& heard, const training_field& training,
                    const channel_estimate& estimate);

} // namespace gr::turbomimo::ofdm
