// SPDX-License-Identifier: GPL-3.0-or-later
// A close look at each hit of the scan: where the packet starts, and how to tune to it.
#pragma once

#include "ofdm/tuner.h"

#include <optional>

namespace gr::turbomimo::ofdm
{

/// Finds the long training field near a hit, at which `radio` starts, and estimates DC, gain
/// and the offsets. The result starts where the strongest path does; it is empty if there is no
/// preamble. A `suspect` hit, one that another packet may explain, needs stronger evidence.
/// The carrier may be off by `lines` and a half of the short field's line spacing.
std::optional<tuner> synchronise(const preamble& layout, tuner radio, bool suspect, int lines);

/// The same for a packet that is known to be where `radio` starts, with about this carrier
/// offset in radians per sample.
tuner fine_tune(const preamble& layout, tuner radio, double frequency);

} // namespace gr::turbomimo::ofdm
