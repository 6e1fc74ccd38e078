// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/headers.h"
#include "wifi/tuner.h"

#include <variant>

namespace gr::turbomimo::wifi
{

/// A packet whose headers have been read.
struct announced_packet {
    tuner radio;
    packet_mode mode;
    int window; ///< as in channel_estimate
    per_antenna<float> noise;
};

/// Reads L-SIG and HT-SIG, and measures each antenna's noise on them and on the training.
std::variant<announced_packet, skip_reason> read_headers(const tuner& radio);

} // namespace gr::turbomimo::wifi
