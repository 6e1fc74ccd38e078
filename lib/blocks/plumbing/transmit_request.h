// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/require.h"
#include "blocks/plumbing/fields.h"
#include "wifi/modulator.h"

namespace gr::turbomimo
{

/// A PDU for wifi_transmitter. Its metadata may override the block's settings.
struct transmit_request {
    /// Throws std::invalid_argument for a malformed PDU.
    transmit_request(const pmt::pmt_t& pdu, const wifi::transmit_settings& defaults)
        : settings(defaults)
    {
        require(pdu && pmt::is_pair(pdu) && pmt::is_u8vector(pmt::cdr(pdu)),
                "it must be a pair of a dictionary and a u8vector");
        const fields meta(pmt::car(pdu));
        const auto number = [&](const pmt::pmt_t& key, int fallback) {
            return static_cast<int>(meta.integer(key, 0, INT32_MAX, fallback));
        };
        settings.mcs = number(TURBOMIMO_KEY("mcs"), settings.mcs);
        settings.scrambler = number(TURBOMIMO_KEY("scrambler"), settings.scrambler);
        settings.short_gi = meta.flag(TURBOMIMO_KEY("short_gi"), settings.short_gi);
        if (meta.find(TURBOMIMO_KEY("mcs"))) { // a received HT packet's PDU has both keys
            settings.rate_mbps = 0;
        } else if (meta.find(TURBOMIMO_KEY("rate_mbps"))) {
            const double rate = meta.real(TURBOMIMO_KEY("rate_mbps"));
            require(rate >= 6 && rate <= 54 && rate == std::floor(rate),
                    "'rate_mbps' must be a legacy rate");
            settings.rate_mbps = static_cast<int>(rate);
        }

        size_t left = 0;
        const uint8_t* next = pmt::u8vector_elements(pmt::cdr(pdu), left);
        require(left <= 65535, "it has ", left, " bytes, but a packet holds at most 65535");
        const auto lengths = meta.integers(TURBOMIMO_KEY("mpdu_lengths"));
        aggregated = !lengths.empty();
        if (!aggregated)
            mpdus.emplace_back(next, next + left);
        for (const int32_t length : lengths) {
            require(length > 0 && static_cast<size_t>(length) <= left,
                    "'mpdu_lengths' must add up to the PDU's length");
            mpdus.emplace_back(next, next + length);
            next += length;
            left -= length;
        }
        require(!aggregated || left == 0, "'mpdu_lengths' must add up to the PDU's length");
    }

    wifi::transmit_settings settings;
    std::vector<wifi::bytes> mpdus;
    bool aggregated;
};

} // namespace gr::turbomimo
