// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/header_reader.h"

namespace gr::turbomimo::wifi
{

/// A packet's data field as the detector takes it: y = H s + n, the noise having unit variance.
struct received_packet {
    packet_mode mode;
    int64_t start;
    std::vector<cfloat> y;       ///< (symbols, data tones, antennas)
    std::vector<cfloat> channel; ///< (data tones, antennas, streams)
    double snr_db;               ///< per antenna, on the used tones
    double carrier_offset_hz;
    double clock_offset_ppm; ///< positive if the sender's clock is the faster
};

/// How many samples after its nominal end a packet may be read.
constexpr int overrun = 48;

received_packet demodulate(const announced_packet& packet);

} // namespace gr::turbomimo::wifi
