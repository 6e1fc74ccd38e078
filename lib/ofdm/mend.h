// SPDX-License-Identifier: GPL-3.0-or-later
// From a packet that has been found, to a tuner that reads it with the receiver's faults and
// the interference taken out.
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// A tuner for the unfiltered samples of `source`, which takes its timing and its carrier
/// offsets from `guide`. `skew` counts from the guide's start, and may be negative.
tuner aligned(const preamble& layout, const sample_history& source, const tuner& guide,
              const per_antenna<int>& skew);

/// Returns `radio` if there is neither interference nor an I/Q image, and otherwise a tuner
/// with a history of its own. No other packet's end lies between `quiet_from` and this one.
tuner mend(const preamble& layout, tuner radio, int64_t quiet_from);

/// A mended tuner for the packet that `lane` found in a part of the band, whose `history` has
/// `scale` samples for each of the lane's.
tuner tune_to(const preamble& layout, const sample_history& history, const tuner& lane,
              int scale);

} // namespace gr::turbomimo::ofdm
