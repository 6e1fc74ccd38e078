// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/require.h"
#include "blocks/plumbing/fields.h"
#include "wifi/modulator.h"

#include <algorithm>
#include <cmath>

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
        choose_mode(meta);
        // gr-ieee802-11's MAC marks its frames so.
        settings.append_fcs = !meta.flag(TURBOMIMO_KEY("crc_included"), !settings.append_fcs);

        size_t left = 0;
        const uint8_t* next = pmt::u8vector_elements(pmt::cdr(pdu), left);
        const size_t most = wifi::mode_of(settings).rules().max_length;
        require(left <= most, "it has ", left, " bytes, but a packet holds at most ", most);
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

private:
    /// The keys are those of a received PDU, which is thus sent on as it came.
    void choose_mode(const fields& meta)
    {
        wifi::transmit_settings& s = settings;
        const auto number = [&](const pmt::pmt_t& key, int& value) {
            value = static_cast<int>(meta.integer(key, 0, INT32_MAX, value));
        };
        const auto flag = [&](const pmt::pmt_t& key, bool& value) {
            value = meta.flag(key, value);
        };
        if (meta.has(TURBOMIMO_KEY("mcs"))) { // a received HT packet's PDU has both keys
            s.rate_mbps = 0;
        } else if (meta.has(TURBOMIMO_KEY("rate_mbps"))) {
            const double rate = meta.real(TURBOMIMO_KEY("rate_mbps"));
            require(rate >= 6 && rate <= 54 && rate == std::floor(rate),
                    "'rate_mbps' must be a legacy rate");
            s.rate_mbps = static_cast<int>(rate);
            s.ldpc = s.vht = false;
            s.stbc = 0;
        }
        number(TURBOMIMO_KEY("mcs"), s.mcs);
        number(TURBOMIMO_KEY("scrambler"), s.scrambler);
        flag(TURBOMIMO_KEY("short_gi"), s.short_gi);
        flag(TURBOMIMO_KEY("ldpc"), s.ldpc);
        flag(TURBOMIMO_KEY("vht"), s.vht);
        flag(TURBOMIMO_KEY("sounding"), s.sounding);
        if (const auto stbc = meta.find(TURBOMIMO_KEY("stbc")); stbc && pmt::is_bool(*stbc))
            s.stbc = pmt::to_bool(*stbc);
        else
            number(TURBOMIMO_KEY("stbc"), s.stbc);
        if (s.vht) {
            number(TURBOMIMO_KEY("streams"), s.streams);
            number(TURBOMIMO_KEY("group_id"), s.group_id);
            number(TURBOMIMO_KEY("partial_aid"), s.partial_aid);
        } else {
            s.streams = 0; // the MCS says
        }
        if (!s.vht && !s.rate_mbps)
            s.width = std::min(s.width, 40);
        number(TURBOMIMO_KEY("width"), s.width);
        if (s.width < s.channel_width)
            number(TURBOMIMO_KEY("subchannel"), s.subchannel);
    }
};

} // namespace gr::turbomimo
