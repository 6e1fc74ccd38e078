// SPDX-License-Identifier: GPL-3.0-or-later
// 802.11ax packets are not decoded, but their HE-SIG-A is shown.
#pragma once

#include "wifi/skipped.h"

namespace gr::turbomimo::wifi
{

constexpr int he_signal_bits = 52;

/// With no fields if the CRC fails. `extended_range` is told by the header's modulation.
skipped_packet parse_he_signal(const uint8_t* bits, int legacy_length, bool extended_range);

} // namespace gr::turbomimo::wifi
