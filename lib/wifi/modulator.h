// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/psdu.h"
#include "wifi/standard.h"

namespace gr::turbomimo::wifi
{

struct transmit_settings {
    int mcs = 0;
    int rate_mbps = 0; ///< a legacy rate, or 0 for HT with `mcs`
    bool short_gi = false;
    bool smoothing = true;
    bool append_fcs = true;
    int scrambler = 93;
    /// RMS of each chain. A packet whose peak would reach 1 is sent lower.
    float level = 0.15F;
};

/// The mode that the settings stand for, with no length yet. Throws if one is out of range.
packet_mode mode_of(const transmit_settings& settings);

/// One packet at 20 MS/s, with each stream on a chain of its own. `mpdus` has one entry unless
/// `aggregated`. Throws if the standard does not allow the packet.
std::vector<std::vector<cfloat>> modulate(const transmit_settings& settings,
                                          std::vector<bytes> mpdus, bool aggregated);

} // namespace gr::turbomimo::wifi
