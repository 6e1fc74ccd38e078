// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/frame_decoder.h"
#include "ofdm/canceller.h"

#include <map>
#include <set>

namespace gr::turbomimo
{

/// Turns a front end's attempts at packets that collided into one frame for each packet. It
/// holds them until the front end has ruled on them, and numbers the frames as if there had
/// been no other attempts.
///
/// From a file, packets leave in order of start, so the others wait behind them. When live, a
/// packet that checks at its first reading never waits.
class recovery_sorter
{
public:
    /// What a frame's tag says.
    struct label {
        label() = default;
        /// Throws std::invalid_argument.
        explicit label(const fields& meta);

        std::optional<int64_t> attempt;
        bool recovered = false;
        int64_t start = 0;
        int64_t samples = 0;
    };

    explicit recovery_sorter(std::function<void(decoded_frame&)> deliver)
        : d_deliver(std::move(deliver))
    {
    }

    bool holding() const
    {
        return !d_unruled.empty() || !d_ready.empty() || d_before < INT64_MAX;
    }

    /// Frames come in the order in which the front end sent them.
    void add(decoded_frame& frame, const label& tag, bool live);
    void follow(const ofdm::ruling& ruling);
    /// Delivers the first readings that it holds, and all else that has been ruled on.
    void flush();
    /// Forgets all that it holds, and returns how many frames those were.
    size_t clear();

private:
    struct held {
        decoded_frame frame;
        label tag;
        bool numbered = false;
    };

    void apply_rulings();
    void combine(std::vector<held> attempts);
    void make_ready(held packet);
    void release();
    void number(held& packet);
    bool drop_repeated_parts(held& packet);

    std::function<void(decoded_frame&)> d_deliver;
    bool d_live = false;
    std::map<int64_t, held> d_unruled;  ///< by attempt
    std::deque<ofdm::ruling> d_rulings; ///< on attempts that are still to come
    std::set<int64_t> d_overtaken; ///< attempts that later ones and their ruling came before
    std::multimap<int64_t, held> d_ready; ///< by start
    int64_t d_before = INT64_MAX;
    int64_t d_last_attempt = -1;

    int64_t d_extra_frames = 0; ///< that the detector has numbered
    int64_t d_added = 0;        ///< packets that have been given a number of their own
    int64_t d_last_number = -1;

    /// Of the last aggregates that collided.
    struct delivered_part {
        int64_t start, reach;
        size_t digest;
        bool recovered;
    };
    std::deque<delivered_part> d_parts;
};

/// The message "verdicts" for a frame that is an attempt.
pmt::pmt_t verdict_on(const decoded_frame& frame, int64_t attempt);

} // namespace gr::turbomimo
