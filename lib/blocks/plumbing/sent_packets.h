// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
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
        note_missed(start);
        return d_found++ + d_missed;
    }

    /// The same for a packet that is recovered later, by the tag that is nearest to it.
    std::optional<int64_t> number_at(int64_t start) const
    {
        std::optional<int64_t> number;
        int64_t nearest = too_far;
        int64_t index = d_passed_count - static_cast<int64_t>(d_passed.size());
        for (const std::deque<int64_t>* starts : {&d_passed, &d_starts})
            for (const int64_t tagged : *starts) {
                if (std::abs(tagged - start) < nearest) {
                    nearest = std::abs(tagged - start);
                    number = index;
                }
                ++index;
            }
        return number;
    }

    /// Packets that were not found, and so are or will be among the missed.
    void recovered(int64_t count) { d_recovered += d_told ? count : 0; }

    /// Gives up on the packets that had ended well before `position`.
    void reached(int64_t position)
    {
        while (d_starts.size() > 1 && d_starts[1] + patience < position)
            pass_one();
        note_missed(position);
    }

    /// No packet that has begun can still be found.
    void give_up()
    {
        while (!d_starts.empty())
            pass_one();
        note_missed(d_passed.empty() ? 0 : d_passed.back());
    }

    /// Of the packets before `position`, after which some may yet be recovered. Never falls: a
    /// packet that is found after all makes up for the next that is missed.
    int64_t missed_before(int64_t position)
    {
        for (; !d_rises.empty() && d_rises.front().first < position; d_rises.pop_front())
            d_reported = std::max(d_reported, d_rises.front().second - d_recovered);
        return d_reported;
    }

private:
    /// How much earlier than its tag a packet may be placed: under half the shortest preamble.
    static constexpr int64_t slack = 128;
    /// Twice the chunk that a finder is given at once, and far more than it looks ahead.
    static constexpr int64_t patience = 32768;

    /// Further from a packet, a tag is another's: more than the filters of a radio path delay
    /// it.
    static constexpr int64_t too_far = 2048;
    static constexpr size_t most_passed = 4096; ///< more than a front end has without a ruling

    void note_missed(int64_t position)
    {
        if (d_unmatched > d_missed)
            d_rises.emplace_back(position, d_missed = d_unmatched);
    }

    void pass_one()
    {
        d_passed.push_back(d_starts.front());
        if (d_passed.size() > most_passed)
            d_passed.pop_front();
        ++d_passed_count;
        d_starts.pop_front();
        ++d_unmatched;
    }

    std::deque<int64_t> d_starts, d_passed;
    std::deque<std::pair<int64_t, int64_t>> d_rises; ///< of d_missed: where, and to what
    bool d_told = false;
    int64_t d_passed_count = 0, d_recovered = 0, d_reported = 0;
    int64_t d_found = 0, d_unmatched = 0, d_missed = 0;
};

} // namespace gr::turbomimo
