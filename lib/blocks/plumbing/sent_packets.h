// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>

namespace gr::turbomimo
{

/// Matches the packets that a front end finds with those that a transmitter in the same
/// flowgraph has tagged. Positions are the front end's samples.
class sent_packets
{
public:
    void sent_at(int64_t start)
    {
        d_told = true;
        if (d_starts.empty() || d_starts.back() != start) // one tag may come by several ways
            d_starts.push_back(start);
    }

    /// The packet's number among those sent, from 0; nothing if none was ever tagged.
    std::optional<int64_t> found_at(int64_t start)
    {
        if (!d_told)
            return std::nullopt;
        while (!d_starts.empty() && d_starts.front() <= start + slack)
            pass_one();
        d_unmatched -= d_unmatched > 0;
        d_missed = std::max(d_missed, d_unmatched);
        return d_found++ + d_missed;
    }

    /// Gives up on the packets that had ended well before `position`.
    void reached(int64_t position)
    {
        while (d_starts.size() > 1 && d_starts[1] + patience < position)
            pass_one();
        d_missed = std::max(d_missed, d_unmatched);
    }

    /// No packet that has begun can still be found.
    void give_up()
    {
        while (!d_starts.empty())
            pass_one();
        d_missed = std::max(d_missed, d_unmatched);
    }

    /// Never falls. A packet that is found after all makes up for the next that is missed.
    int64_t missed() const { return d_missed; }

private:
    /// How much earlier than its tag a packet may be placed: under half the shortest preamble.
    static constexpr int64_t slack = 128;
    /// Twice the chunk that a finder is given at once, and far more than it looks ahead.
    static constexpr int64_t patience = 32768;

    void pass_one()
    {
        d_starts.pop_front();
        ++d_unmatched;
    }

    std::deque<int64_t> d_starts;
    bool d_told = false;
    int64_t d_found = 0, d_unmatched = 0, d_missed = 0;
};

} // namespace gr::turbomimo
