// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/burst_source.h>

namespace gr::turbomimo
{

/// PDUs in on "pdus"; 802.11a/g/n bursts out at 20 MS/s, one stream per antenna.
class wifi_transmitter : virtual public burst_source
{
public:
    using sptr = std::shared_ptr<wifi_transmitter>;

    /// `rate_mbps` selects a legacy rate, or is 0 for HT with `mcs`. `level` is each antenna's
    /// RMS, and `gap` the zeros that end each burst.
    static sptr make(int antennas, int mcs, int rate_mbps = 0, bool short_gi = false,
                     bool append_fcs = true, float level = 0.15F, int gap = 1024,
                     const burst_options& output = {});

    virtual void set_mcs(int mcs) = 0;
};

} // namespace gr::turbomimo
