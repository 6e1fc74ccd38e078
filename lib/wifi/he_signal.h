// SPDX-License-Identifier: GPL-3.0-or-later
// 802.11ax and 802.11be packets are not decoded, but their HE-SIG-A or U-SIG is shown.
#pragma once

#include "wifi/skipped.h"

namespace gr::turbomimo::wifi
{

constexpr int he_signal_bits = 52;

/// With no fields if the CRC fails. `extended_range` is told by the header's modulation.
skipped_packet parse_he_signal(const uint8_t* bits, int legacy_length, bool extended_range);

/// The same for U-SIG, which has HE-SIG-A's length and CRC.
skipped_packet parse_universal_signal(const uint8_t* bits);

} // namespace gr::turbomimo::wifi
