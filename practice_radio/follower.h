// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air.h"
#include "room.h"

#include <deque>
#include <optional>

namespace practice_radio
{

/// Follows one seat's transmissions for a receiver. Either process may be late, so silences
/// stretch and shrink to keep in time, and a signal is never torn.
class follower
{
public:
    explicit follower(const seat& from) : d_seat(from) {}

    /// Whether a sender is within `reach` hertz of `frequency`, at the host's `time`.
    bool tune_in(double time, double frequency, double reach)
    {
        if (!d_following && time < d_next_look)
            return false;
        d_next_look = time + look_interval;
        const int64_t before = d_following ? d_notice.serial : 0;
        d_notice = d_seat.read_notice();
        d_following = d_notice.serial != 0 && std::abs(d_notice.frequency - frequency) < reach;
        d_due = std::round((time - d_notice.origin) * d_notice.rate);
        if (d_following && d_notice.serial != before)
            join();
        // One end of a two-way link: a late listener wants its present, and no replay.
        if (!d_following && d_notice.program == this_program() && d_notice.end == INT64_MAX &&
            !d_seat.heard(d_notice))
            d_seat.mark_heard(d_notice);
        return d_following;
    }

    const notice& sender() const { return d_notice; }

    /// Takes the sender's next `span` samples, with `margin` more on each side. Returns the
    /// place in `out` of the first, which may lie between two; or nothing for silence.
    std::optional<double> take(double span, int64_t margin, chains& out)
    {
        keep_time(span, margin);
        const int64_t first = std::llround(std::floor(d_cursor)) - margin;
        const int64_t last = std::llround(std::ceil(d_cursor + span)) + margin;
        await(last);
        load(last);
        const double start = d_cursor - static_cast<double>(first);
        const bool audible = !d_pieces.empty() && d_pieces.front().position < last;
        if (audible)
            unpack(first, last, out);
        d_cursor += span;
        if (d_cursor > static_cast<double>(d_notice.horizon)) {
            d_cursor = static_cast<double>(d_notice.horizon);
            d_pieces.clear();
            d_replaying = false;
        }
        return audible ? std::optional(start) : std::nullopt;
    }

private:
    /// Seconds between looks at a seat with nothing to hear. What began meanwhile is replayed.
    static constexpr double look_interval = 0.005;
    /// A sender that says nothing for this many seconds in mid-signal has been killed.
    static constexpr double longest_wait = 2;
    /// A replay gains on the sender at most this fast, so as not to overload the receiver.
    static constexpr double replay_speed = 3;
    /// Samples of silence before a replay, so that it does not start on a receiver's first.
    static constexpr double lead_in = 32768;

    void join()
    {
        d_pieces.clear();
        d_replaying = d_due > 0 && d_seat.waits(d_notice);
        d_cursor = d_replaying ? -lead_in : d_due;
        d_seat.mark_heard(d_notice);
        d_next = seat::oldest(d_notice);
        piece middle;
        for (int64_t high = d_notice.pieces; d_next < high;) {
            const int64_t index = (d_next + high) / 2;
            if (d_seat.read(d_notice, index, middle) &&
                static_cast<double>(middle.end()) > d_cursor)
                high = index;
            else
                d_next = index + 1;
        }
    }

    void keep_time(double span, int64_t margin)
    {
        const int64_t behind = std::llround(d_cursor) - margin;
        while (!d_pieces.empty() && d_pieces.front().end() < behind)
            d_pieces.pop_front();
        load(behind);
        const auto signal = static_cast<double>(
            (d_pieces.empty() ? d_notice.horizon : d_pieces.front().position) - margin);
        if (signal <= d_cursor)
            return;
        const double most = d_replaying ? d_cursor + (replay_speed - 1) * span : d_due;
        d_cursor = std::floor(std::min({d_due, signal, most}));
        d_replaying = d_replaying && d_cursor < d_due;
    }

    void await(int64_t position)
    {
        while (d_notice.in_signal != 0 && d_notice.horizon < position &&
               host_time() - d_notice.touched < longest_wait) {
            sleep_for(2e-4);
            const notice newer = d_seat.read_notice();
            if (newer.serial != d_notice.serial)
                return;
            d_notice = newer;
        }
    }

    /// Reads pieces until one reaches past `position`.
    void load(int64_t position)
    {
        d_next = std::max(d_next, seat::oldest(d_notice));
        while (d_next < d_notice.pieces &&
               (d_pieces.empty() || d_pieces.back().end() < position))
            if (!d_seat.read(d_notice, d_next++, d_pieces.emplace_back()))
                d_pieces.pop_back();
    }

    void unpack(int64_t first, int64_t last, chains& out) const
    {
        out.resize(d_notice.chains);
        for (size_t chain = 0; chain < out.size(); ++chain) {
            out[chain].assign(last - first, sample());
            for (const piece& p : d_pieces) {
                const float scale = p.amplitudes[chain] / piece::full_scale;
                const int16_t* parts = &p.parts[2 * chain * piece::most_samples];
                const int64_t end = std::min({last, p.end(), d_notice.end});
                for (int64_t at = std::max(first, p.position); at < end; ++at)
                    out[chain][at - first] = scale * sample(parts[2 * (at - p.position)],
                                                            parts[2 * (at - p.position) + 1]);
            }
        }
    }

    const seat& d_seat;
    notice d_notice;
    std::deque<piece> d_pieces;
    int64_t d_next = 0; ///< the piece to read
    /// Positions in the sender's stream: the next to be heard, and the one on the air now.
    double d_cursor = 0, d_due = 0;
    double d_next_look = 0;
    bool d_following = false, d_replaying = false;
};

} // namespace practice_radio
