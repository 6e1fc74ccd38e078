// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>
#include <gnuradio/turbomimo/ofdm_format.h>

namespace gr::turbomimo
{

/// One sample stream per antenna in; the packets of ofdm_transmitter out, each as a tagged
/// frame for sphere_detector. Publishes its counters on "stats".
class ofdm_front_end : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<ofdm_front_end>;

    /// `live` and `repairs` are as for wifi_front_end. `sample_rate` only scales what the tags
    /// report.
    static sptr make(const std::vector<frame_format>& formats, const ofdm_format& ofdm,
                     int antennas, bool live = false, double sample_rate = 20e6,
                     bool repairs = true);
};

} // namespace gr::turbomimo
