// SPDX-License-Identifier: GPL-3.0-or-later
// A close look at each hit of the scan: where the packet starts, and how to tune to it.
#pragma once

#include "ofdm/tuner.h"

#include <optional>

namespace gr::turbomimo::ofdm
{

/// Finds the long training field near a hit, and estimates DC, gain and the offsets.
/// The tuner starts where the strongest path does. Returns nothing if it is not a preamble.
/// A `suspect` hit, one that another packet may explain, needs stronger evidence.
std::optional<tuner> synchronise(const preamble& layout, const sample_history& history,
                                 int64_t hit, bool suspect);

/// The same for a packet that is known to be at `start`, with about this carrier offset in
/// radians per sample.
tuner tune_to(const preamble& layout, const sample_history& history, int64_t start,
              double frequency);

} // namespace gr::turbomimo::ofdm
