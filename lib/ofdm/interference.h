// SPDX-License-Identifier: GPL-3.0-or-later
// Choosing one packet's filter against interference.
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

struct interference {
    whitener filter;
    float level; ///< its power over the packet's, all antennas together
};

/// Fits filters on the quiet before a packet, back to `quiet_from` at most, and on what is left
/// when the training fields' repeats are subtracted from each other. Returns the one that
/// explains the noise in those fields best, or nothing if white noise explains it as well.
/// `radio` reads unfiltered samples.
std::optional<interference> find_interference(const preamble& layout, const tuner& radio,
                                              int64_t quiet_from);

/// How many samples after a packet's end filtered_as_after() can use.
constexpr int aftermath = 256;

/// Whether much more than `noise`, given per tone, follows a packet of this length at once.
bool disturbed_after(const tuner& radio, int64_t samples, const per_antenna<float>& noise,
                     int size);

/// For an interferer that starts inside a packet and outlasts it: a tuner that filters all of
/// the packet for what follows it, and gives each tone noise of unit power. Empty if that is
/// white.
std::optional<tuner> filtered_as_after(const tuner& radio, const data_field& field, bool apart);

} // namespace gr::turbomimo::ofdm
