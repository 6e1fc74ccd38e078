// SPDX-License-Identifier: GPL-3.0-or-later
// The bits of L-SIG, HT-SIG, VHT-SIG-A and VHT-SIG-B, one per byte.
#pragma once

#include "wifi/mode.h"
#include "wifi/skipped.h"

#include <optional>

namespace gr::turbomimo::wifi
{

/// The longest packet that L-SIG can announce at 6 Mb/s: 5.484 ms.
constexpr int max_mixed_samples = 109680;

std::array<uint8_t, 24> legacy_signal(const packet_mode& mode);
std::array<uint8_t, 48> ht_signal(const packet_mode& mode);
std::array<uint8_t, 48> vht_signal_a(const packet_mode& mode);
/// Without its tail and repeats. `unpadded` is the A-MPDU's length before its padding.
std::vector<uint8_t> vht_signal_b(const packet_mode& mode, int unpadded);

std::optional<packet_mode> parse_legacy_signal(const uint8_t* bits);
/// True for an intact HT-SIG or VHT-SIG-A.
bool signal_crc_holds(const uint8_t* bits);
/// These complete a `mode` that L-SIG gave, or say why the packet cannot be taken.
std::optional<skip_reason> parse_ht_signal(const uint8_t* bits, packet_mode& mode);
std::optional<skip_reason> parse_vht_signal(const uint8_t* bits, packet_mode& mode);

} // namespace gr::turbomimo::wifi
