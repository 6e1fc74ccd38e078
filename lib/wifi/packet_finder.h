// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/burst_finder.h"
#include "wifi/demodulator.h"

namespace gr::turbomimo::wifi
{

using ofdm::per_antenna;

/// Finds 802.11 packets.
class packet_finder : public ofdm::burst_finder
{
public:
    using skip_handler = std::function<void(skip_reason)>;
    /// Gets each packet whose samples are all in. It may call demodulate(), or drop it.
    using packet_handler = std::function<void(const announced_packet&)>;

    packet_finder(int antennas, packet_handler on_packet, const skip_handler& on_skip);
};

} // namespace gr::turbomimo::wifi
