// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/finder.h"
#include "wifi/demodulator.h"

#include <deque>

namespace gr::turbomimo::wifi
{

/// Where a packet was: its start at 20 MS/s, and the part of the band that it took.
struct sighting {
    /// Sub-channels differ in their strongest paths, and so in when a packet seems to start.
    static constexpr int tolerance = 24;

    int64_t start;
    sub_channel place;

    bool starts_with(const sighting& other) const
    {
        return std::abs(start - other.start) <= tolerance;
    }
};

/// Puts what the 20 MHz lanes of a wide receiver find in order of start, with each packet once.
class report_queue
{
public:
    struct report {
        sighting seen;
        std::variant<received_packet, skipped_packet> packet;
    };

    /// For a packet wider than a lane. False if another lane has read its header already.
    bool claim(const sighting& wide);
    void push(report found);

    /// The first report, once no lane can find another that starts with it: none will before
    /// `settled`. The copies of a legacy duplicate come as one.
    std::optional<report> pop(int64_t settled);

    /// As a finder's.
    void digest(ofdm::finder_state& state, int64_t now) const;

private:
    bool claimed(const sighting& seen) const;
    bool misread(const report& found) const;
    void gather_copies(report& first);

    std::deque<report> d_reports;
    std::vector<sighting> d_claims;
};

} // namespace gr::turbomimo::wifi
