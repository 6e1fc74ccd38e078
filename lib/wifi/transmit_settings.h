// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/mode.h"

namespace gr::turbomimo::wifi
{

struct transmit_settings {
    int mcs = 0;
    int rate_mbps = 0; ///< a legacy rate, or 0 to use `mcs`
    bool short_gi = false;
    bool smoothing = true; ///< in VHT, false marks the packet as beamformed
    bool append_fcs = true;
    int scrambler = 93;
    /// RMS of each chain. A packet whose peak would reach 1 is sent lower.
    float level = 0.15F;
    int width = base_width;
    bool ldpc = false;
    int stbc = 0; ///< as in the header
    bool vht = false;
    int streams = 0;       ///< 0 is 1 in VHT, and otherwise what the MCS has
    int channel_width = 0; ///< the sample rate in MS/s; 0 is `width`
    int subchannel = 0;    ///< the packet's place in that channel, from the lowest
    bool sounding = false;
    int group_id = 63;
    int partial_aid = 0;
    bool txop_ps_not_allowed = false;

    int oversampling() const { return channel_width ? channel_width / width : 1; }
};

/// The mode that the settings stand for, with no length yet. Throws if there is none.
packet_mode mode_of(const transmit_settings& settings);

} // namespace gr::turbomimo::wifi
