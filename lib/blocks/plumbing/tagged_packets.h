// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/fields.h"

#include <gnuradio/tags.h>

#include <functional>
#include <string>

namespace gr::turbomimo
{

/// Cuts a tagged byte stream into PDUs, whose metadata is the other tags on their first byte.
/// GNU Radio's tagged_stream_block ends the flowgraph at a missing tag or a long packet.
class tagged_packets
{
public:
    /// The longest payload of either waveform, aggregates apart.
    static constexpr int64_t max_length = 65535;

    struct handlers {
        std::function<void(const pmt::pmt_t& pdu)> packet;
        std::function<void(const std::string& why)> bad_tag;
        std::function<void(int64_t count)> stray_bytes;
        std::function<void()> cut_short;
    };

    tagged_packets(const std::string& length_tag, handlers owner)
        : d_key(pmt::intern(length_tag)), d_owner(std::move(owner))
    {
    }

    /// `tags` are those of these bytes, in order, and `first` is the offset of bytes[0].
    void read(const uint8_t* bytes, size_t count, uint64_t first,
              const std::vector<tag_t>& tags);

    /// At the end of the stream, what has come of a packet is a short one: a file's last piece.
    void finish();

    /// Drops a packet that is under way.
    void abandon();

private:
    void begin(fields meta);
    void append(const uint8_t* bytes, size_t count);

    const pmt::pmt_t d_key;
    const handlers d_owner;
    pmt::pmt_t d_meta;
    std::vector<uint8_t> d_bytes;
    size_t d_length = 0; ///< 0 between packets
};

} // namespace gr::turbomimo
