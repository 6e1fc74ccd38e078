// SPDX-License-Identifier: GPL-3.0-or-later
// The constants are from 802.11n packets of 40 to 1,500 bytes near their thresholds, at every
// code rate, with two to four streams on Rayleigh and TGn channels. They end about a third of
// the long packets that fail, and 1% or less of those that would have checked.
#include "frame/prospects.h"
#include "code/channel_code.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{

double prospects::least_headroom(const frame_format& format, int passes_left) const
{
    // What is checked on its own can be lucky if it is short, and an aggregate may hold any
    // MPDU.
    constexpr double short_mpdu_steps = 320;
    const double steps = format.check() == frame_check::wifi_ampdu
                             ? short_mpdu_steps
                             : static_cast<double>(format.coding().steps());
    const double luck = 6 / std::sqrt(steps);
    // With four streams a pass may gain more than the one before, and with two it gains less.
    const double gain =
        std::max(0.0, d_now - d_before) * passes_left * std::max(1, format.streams() - 1) / 2;
    // Priors make the LLRs of several streams look better than they are.
    const double flattery = format.streams() > 1 ? 0.12 : 0;
    return format.coding().marks().hopeless + flattery - luck - gain;
}

} // namespace gr::turbomimo
