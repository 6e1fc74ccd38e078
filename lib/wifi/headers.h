// SPDX-License-Identifier: GPL-3.0-or-later
// The bits of L-SIG and HT-SIG, one per byte.
#pragma once

#include "wifi/standard.h"

#include <optional>

namespace gr::turbomimo::wifi
{

constexpr int header_symbol_bits = 24;
/// The longest packet that L-SIG can announce at 6 Mb/s: 5.484 ms.
constexpr int max_mixed_samples = 109680;

/// Why a detected packet is not decoded.
enum class skip_reason : uint8_t {
    false_alarm,
    bad_header,
    cut_off,
    stbc,
    ldpc,
    wide,
    vht,
    too_many_streams,
    other_mcs,
    no_data,
    he,
    greenfield,
};
constexpr std::array<const char*, 12> skip_names = {
    "false_alarms", "bad_headers",     "cut_off",     "skipped_stbc",
    "skipped_ldpc", "skipped_40mhz",   "skipped_vht", "skipped_streams",
    "skipped_mcs",  "skipped_no_data", "skipped_he",  "skipped_greenfield"};

/// The CRC-8 of HT-SIG, VHT-SIG-A and A-MPDU delimiters, first bit least significant.
unsigned crc8(const uint8_t* bits, int count);

std::array<uint8_t, 24> legacy_signal(const packet_mode& mode);
std::array<uint8_t, 48> ht_signal(const packet_mode& mode);

std::optional<packet_mode> parse_legacy_signal(const uint8_t* bits);
/// True for an intact HT-SIG or VHT-SIG-A.
bool signal_crc_holds(const uint8_t* bits);
/// Fills `mode`, or says why the packet cannot be taken.
std::optional<skip_reason> parse_ht_signal(const uint8_t* bits, packet_mode& mode);

/// The format of one or two header symbols, whose information bits exclude the tail.
const frame_format& header_format(int symbols);

} // namespace gr::turbomimo::wifi
