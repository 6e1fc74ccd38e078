// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/burst_source.h>
#include <gnuradio/turbomimo/frame_format.h>
#include <gnuradio/turbomimo/ofdm_format.h>

namespace gr::turbomimo
{

/// PDUs of 1 to 65,535 bytes in on "pdus"; bursts of a user's own link out, on as many antennas
/// as a format has streams.
class ofdm_transmitter : virtual public burst_source
{
public:
    using sptr = std::shared_ptr<ofdm_transmitter>;

    /// `format_index` chooses among `formats`. `level` is each antenna's RMS, and `gap` the
    /// zeros that end each burst.
    static sptr make(const std::vector<frame_format>& formats, const ofdm_format& ofdm,
                     int format_index = 0, float level = 0.15F, int gap = 1024,
                     const burst_options& output = {});

    virtual void set_format_index(int format_index) = 0;
    /// Follows each packet with 0 to 3 repeats in the same burst, unless its PDU has a "copy".
    virtual void set_repeats(int repeats) = 0;
};

} // namespace gr::turbomimo
