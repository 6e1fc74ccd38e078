// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/burst_source.h>

#include <memory>

namespace gr::turbomimo
{

/// The kind of packet that a wifi_transmitter sends, unless a PDU chooses another.
struct wifi_mode {
    int width = 20; ///< in MHz, and also the block's rate in MS/s
    bool ldpc = false;
    int stbc = 0; ///< the streams that it adds; in VHT, 1 doubles them
    bool vht = false;
    int streams = 0;       ///< of VHT; 0 is one. An HT MCS gives its own.
    bool sounding = false; ///< send only the training, for each empty PDU
};

/// PDUs in on "pdus"; 802.11a/g/n/ac bursts out, one stream per antenna.
class wifi_transmitter : virtual public burst_source
{
public:
    using sptr = std::shared_ptr<wifi_transmitter>;

    /// `rate_mbps` selects a legacy rate, or is 0 to use `mcs`. `level` is each antenna's
    /// RMS, and `gap` the zeros that end each burst.
    static sptr make(int antennas, int mcs, int rate_mbps = 0, bool short_gi = false,
                     bool append_fcs = true, float level = 0.15F, int gap = 1024,
                     const burst_options& output = {}, const wifi_mode& mode = {});

    virtual void set_mcs(int mcs) = 0;
};

} // namespace gr::turbomimo
