// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>

namespace gr::turbomimo
{

/// PDUs in on "pdus"; 802.11a/g/n bursts out at 20 MS/s, one stream per antenna.
class wifi_transmitter : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<wifi_transmitter>;

    /// `rate_mbps` selects a legacy rate, or is 0 for HT with `mcs`. `level` is each antenna's
    /// RMS, and `gap` the zeros that end each burst.
    static sptr make(int antennas, int mcs, int rate_mbps = 0, bool short_gi = false,
                     bool append_fcs = true, float level = 0.15F, int gap = 1024);

    virtual void set_mcs(int mcs) = 0;

    /// Gives every later burst a "tx_time" tag, which a USRP needs to start its channels
    /// together. `radio_time` is the radio's clock now, in seconds. Call it again every few
    /// minutes, since that clock drifts from the computer's.
    virtual void set_burst_clock(double radio_time, double sample_rate) = 0;
};

} // namespace gr::turbomimo
