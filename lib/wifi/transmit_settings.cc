// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/transmit_settings.h"
#include "base/require.h"
#include "ofdm/modulator.h"
#include "wifi/layout.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

void set_rate(const transmit_settings& s, packet_mode& mode)
{
    if (mode.legacy()) {
        require(!s.ldpc && !s.stbc && !s.vht && !s.sounding && s.streams <= 1,
                "rate_mbps selects 802.11a/g, which has one stream and no ldpc, stbc, vht or "
                "sounding");
        require_range("mcs", s.mcs, 0, duplicate_mcs);
        mode.mcs = legacy_index(s.rate_mbps);
        return;
    }
    const bool narrow_ht = !s.vht && s.width == base_width;
    require(!narrow_ht || s.mcs != duplicate_mcs,
            "mcs must be from 0 to 31 at 20 MHz; MCS 32 needs width=40");
    require_range(s.vht ? "a VHT mcs" : "mcs", s.mcs, 0, mode.rules().max_mcs - narrow_ht);
    mode.mcs = s.mcs;
    mode.streams = s.vht ? std::max(s.streams, 1) : ht_streams(s.mcs);
    require(s.streams == 0 || s.streams == mode.streams, "802.11n's MCS ", s.mcs, " has ",
            mode.streams, " stream(s), not ", s.streams, "; only vht chooses them apart");
    require(mode.has_whole_bits(), "802.11ac has no MCS ", s.mcs, " for ", mode.streams,
            " stream(s) at ", s.width, " MHz");
}

void set_stbc(int stbc, packet_mode& mode)
{
    require_range("stbc", stbc, 0, mode.vht() ? 1 : 2);
    require(!stbc || !mode.duplicated(), "MCS 32 has no STBC");
    mode.paired = mode.vht() ? stbc * mode.streams : stbc;
    require(mode.paired <= mode.streams, "stbc=2 needs two streams");
    require(mode.space_time_streams() <= max_chains, "stbc=", stbc, " on ", mode.streams,
            " streams needs ", mode.space_time_streams(), " antennas, but 4 is the most");
}

} // namespace

packet_mode mode_of(const transmit_settings& s)
{
    require_range("scrambler", s.scrambler, 1, 127);
    ofdm::require_level(s.level);
    require_range("streams", s.streams, 0, max_chains);
    require(s.group_id == 0 || s.group_id == 63,
            "group_id must be 0 or 63, since others are for multi-user packets");
    require_range("partial_aid", s.partial_aid, 0, 511);

    packet_mode mode;
    mode.format = s.rate_mbps ? phy::legacy : s.vht ? phy::vht : phy::ht;
    mode.width = plan_of(s.width).width;
    require(s.width <= mode.rules().max_width, mode.rules().name, " is at most ",
            mode.rules().max_width, " MHz wide; width=", s.width, " needs vht");
    require(!s.channel_width || plan_of(s.channel_width).width >= s.width, "a packet of ",
            s.width, " MHz does not fit a channel of ", s.channel_width);
    require_range("subchannel", s.subchannel, 0, s.oversampling() - 1);
    set_rate(s, mode);
    set_stbc(s.stbc, mode);
    mode.ldpc = s.ldpc;
    mode.short_gi = s.short_gi && !mode.legacy();
    mode.smoothing = s.smoothing;
    mode.group_id = s.group_id;
    mode.partial_aid = s.partial_aid;
    mode.txop_ps_not_allowed = s.txop_ps_not_allowed;
    legacy_preamble(s.width, s.oversampling()); // plans the FFTs
    return mode;
}

} // namespace gr::turbomimo::wifi
