// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/packet_finder.h"
#include "base/require.h"
#include "wifi/layout.h"

#include <memory>

namespace gr::turbomimo::wifi
{
namespace
{

int checked_antennas(int antennas)
{
    require_range("antennas", antennas, 1, max_chains);
    return antennas;
}

bool separable(const announced_packet& packet)
{
    return packet.mode.streams() <= packet.radio.antennas();
}

ofdm::burst_finder::handlers handlers_for(packet_finder::packet_handler on_packet,
                                          const packet_finder::skip_handler& on_skip)
{
    using announcement = ofdm::burst_finder::announcement;
    const auto shared = std::make_shared<packet_finder::packet_handler>(std::move(on_packet));
    const auto read_header = [=](const ofdm::tuner& radio) -> std::optional<announcement> {
        const auto result = read_headers(radio);
        if (const auto* reason = std::get_if<skip_reason>(&result)) {
            on_skip(*reason);
            return std::nullopt;
        }
        const auto& packet = std::get<announced_packet>(result);
        const auto complete = [=, mode = packet.mode](const ofdm::reception& heard) {
            const announced_packet whole{heard, mode};
            if (separable(whole))
                (*shared)(whole);
            else
                on_skip(skip_reason::too_many_streams);
        };
        return announcement{packet, packet.mode.samples(), complete};
    };
    return {read_header, [=] { on_skip(skip_reason::false_alarm); },
            [=] { on_skip(skip_reason::cut_off); }};
}

} // namespace

packet_finder::packet_finder(int antennas, packet_handler on_packet,
                             const skip_handler& on_skip)
    : burst_finder(legacy_preamble(), checked_antennas(antennas),
                   handlers_for(std::move(on_packet), on_skip))
{
}

} // namespace gr::turbomimo::wifi
