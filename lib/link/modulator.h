// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/formats.h"
#include "ofdm/modulator.h"

namespace gr::turbomimo::link
{

struct packet_to_send {
    const uint8_t* payload;
    size_t length;
    size_t format; ///< an index into the link's
    uint16_t sequence;
    float level;
    int copy = 0; ///< from 1, a repeat with its own interleaver
};

/// One packet, with each stream on a chain of its own. Throws if it is too long or too short.
ofdm::chains modulate(const settings& link, const packet_to_send& packet);

/// The same at unit power and with no checks, from the information bits of its frames, which
/// take the place of its payload.
ofdm::chains modulate_bits(const settings& link, const packet_to_send& packet,
                           const uint8_t* bits);

} // namespace gr::turbomimo::link
