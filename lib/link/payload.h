// SPDX-License-Identifier: GPL-3.0-or-later
// A packet's bytes as the information bits of a train of frames: their number, the bytes, a
// CRC-32 of both, and zeros to the train's end, all scrambled.
#pragma once

#include "frame/packet_check.h"

namespace gr::turbomimo::link
{

constexpr size_t max_payload = 65535;

/// The information bits that a payload of this many bytes needs.
constexpr size_t payload_bits(size_t length) { return 8 * (2 + length + 4); }

/// `count` bits, one per byte.
std::vector<uint8_t> pack_payload(const uint8_t* payload, size_t length, size_t count);

void check_payload(const uint8_t* bits, size_t count, checked_packets& out);

} // namespace gr::turbomimo::link
