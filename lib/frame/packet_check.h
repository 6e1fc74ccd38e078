// SPDX-License-Identifier: GPL-3.0-or-later
// The check that a frame is handed by the waveform that carries it.
#pragma once

#include "code/known_bits.h"

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace gr::turbomimo
{

struct checked_packets {
    struct packet {
        size_t offset, length; ///< in `bytes`
        bool ok;
        /// For the packet's metadata. The names are string literals.
        std::vector<std::pair<const char*, int64_t>> fields = {};
        /// In a frame that successive cancellation has recovered: it owes nothing to that.
        bool first_reading = false;
    };

    bool passed = false; ///< the whole frame is right, and needs no further pass
    std::vector<uint8_t> bytes;
    std::vector<packet> packets;
    /// Of a frame that has not passed, the bits that are right all the same. Later passes keep
    /// them, and work only on the rest.
    std::vector<bit_range> right;
};

/// Finds the packets in `count` decoded information bits, one per byte, which may be anything.
/// `out` comes empty. It must get at least one packet, so that a failure is reported too.
using packet_check = void (*)(const uint8_t* bits, size_t count, checked_packets& out);

} // namespace gr::turbomimo
