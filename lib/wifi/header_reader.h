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

/// Reads L-SIG and HT-SIG, and tells other kinds of packet by theirs.
std::variant<announced_packet, skip_reason> read_headers(const ofdm::tuner& radio);

} // namespace gr::turbomimo::wifi
