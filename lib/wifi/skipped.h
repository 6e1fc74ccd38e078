// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/standard.h"

#include <cstddef>
#include <utility>

namespace gr::turbomimo::wifi
{

/// Why a detected packet is not decoded.
enum class skip_reason : uint8_t {
    false_alarm,
    bad_header,
    cut_off,
    stbc, ///< a combination that the standard reserves
    needs_40mhz,
    needs_80mhz,
    vht, ///< 160 MHz, more than four streams, or reserved bits
    multi_user,
    too_many_streams,
    other_mcs,
    no_data,
    he,
    greenfield,
    eht,
};
constexpr std::array<const char*, 14> skip_names = {
    "false_alarms",       "bad_headers",   "cut_off",         "skipped_stbc",
    "skipped_40mhz",      "skipped_80mhz", "skipped_vht",     "skipped_multi_user",
    "skipped_streams",    "skipped_mcs",   "skipped_no_data", "skipped_he",
    "skipped_greenfield", "skipped_eht"};

struct skipped_packet {
    skip_reason reason;
    int width = base_width;
    /// What its header shows, by name.
    std::vector<std::pair<const char*, int>> fields = {};
    const char* he_format = nullptr;
    int64_t start = -1;   ///< in the receiver's samples, if it is known
    double offset_hz = 0; ///< of the middle of the part that the receiver hears

    const char* name() const { return skip_names[static_cast<size_t>(reason)]; }
};

} // namespace gr::turbomimo::wifi
