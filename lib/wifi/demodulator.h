// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/demodulator.h"
#include "wifi/header_reader.h"

namespace gr::turbomimo::wifi
{

struct received_packet : ofdm::received_field {
    packet_mode mode;
    int64_t start;
    double carrier_offset_hz;
};

received_packet demodulate(const announced_packet& packet);

} // namespace gr::turbomimo::wifi
