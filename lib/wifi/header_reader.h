// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/header_reader.h"
#include "wifi/headers.h"

#include <variant>

namespace gr::turbomimo::wifi
{

/// A packet whose headers have been read.
struct announced_packet : ofdm::reception {
    packet_mode mode;
};

using header_result = std::variant<announced_packet, skipped_packet>;

/// Reads the headers in 20 MHz, which a wider packet repeats in each of its sub-channels.
header_result read_headers(const ofdm::tuner& radio);

} // namespace gr::turbomimo::wifi
