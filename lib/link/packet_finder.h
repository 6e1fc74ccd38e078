// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/ordered_jobs.h"
#include "link/formats.h"
#include "link/header.h"
#include "ofdm/burst_finder.h"
#include "ofdm/footprint.h"

namespace gr::turbomimo::link
{

/// Why a detected packet is not decoded.
enum class skip_reason : uint8_t {
    false_alarm,
    bad_header,
    cut_off,
    other_format,
    too_many_streams
};
constexpr std::array<const char*, 5> skip_names = {"false_alarms", "bad_headers", "cut_off",
                                                   "format_mismatches", "skipped_streams"};

/// What its header says about a packet.
struct packet_mode {
    header fields;
    size_t format; ///< an index into the link's
    int frames;
    int streams;
    int vectors;
    int64_t samples;
    int copy;
    /// Its channel cannot carry it alone. It counts as skipped, and is passed on all the same,
    /// since another copy may make up for that.
    bool weak = false;
};

/// A packet whose samples are all in.
struct announced_packet : ofdm::reception {
    packet_mode mode;
};

/// Finds a link's packets.
class packet_finder : public ofdm::burst_finder
{
public:
    using skip_handler = std::function<void(skip_reason)>;
    /// It may call demodulate(), at once or as one of `jobs`, or drop the packet.
    using packet_handler = std::function<void(const announced_packet&)>;

    /// `link` and `jobs` must outlive it.
    packet_finder(const settings& link, int antennas, packet_handler on_packet,
                  skip_handler on_skip, ordered_jobs& jobs, bool repair = true);

private:
    ofdm::header_sequel read_header(const ofdm::tuner& radio);
    void complete(announced_packet packet);

    const settings& d_link;
    packet_handler d_on_packet;
    skip_handler d_on_skip;
};

/// The packet's vectors and no more, with a channel that fits the format's own points.
ofdm::received_field demodulate(const settings& link, const announced_packet& packet);

/// `link` must outlive it.
ofdm::footprint footprint_of(const settings& link, const packet_mode& mode,
                             const ofdm::received_field& field, int64_t start);

} // namespace gr::turbomimo::link
