// SPDX-License-Identifier: GPL-3.0-or-later
// The packet checks of a data field: a scrambled SERVICE field, then a PSDU. Bits beyond the
// last whole byte are ignored.
#pragma once

#include "frame/packet_check.h"

namespace gr::turbomimo::wifi
{

/// SERVICE and one byte.
constexpr int least_data_bits = 24;

void check_mpdu(const uint8_t* bits, size_t count, checked_packets& out);
void check_ampdu(const uint8_t* bits, size_t count, checked_packets& out);
/// One empty packet, which has no FCS to pass and needs no second try.
void check_sounding(const uint8_t* bits, size_t count, checked_packets& out);

} // namespace gr::turbomimo::wifi
