// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame/heard_copy.h"

#include <deque>

namespace gr::turbomimo
{

/// How long a packet is remembered, failed or delivered. Sequence numbers take 16 times as many
/// packets to wrap, and the samples are 3.4 s at 20 MS/s.
constexpr int64_t remembered_packets = 4096;
constexpr int64_t remembered_samples = int64_t{1} << 26;

/// The failed copies that wait for another: HARQ's soft buffer. A copy ages by all that is
/// heard after it, kept or not, so that what a frame finds here does not depend on the threads'
/// timing.
class copy_store
{
public:
    /// A frame's place among all that were heard.
    struct place {
        int64_t number;
        int64_t bytes_before, bytes_after;
    };

    /// For each frame, in order.
    place note(const received_frame& frame);
    void keep(const place& at, std::shared_ptr<const heard_copy> copy);
    /// They have helped a frame to check, so those that start after it have no use for them.
    void use_up(const copy_list& copies, const copy_label& user);
    /// No frame before this place will ask any more.
    void expire(const place& oldest);

    /// The latest copies before `at` that `label` may belong with, the latest first. For copy 0
    /// there are none unless one is a repeat.
    copy_list candidates(const place& at, const copy_label& label) const;

private:
    struct entry {
        place at;
        copy_label label; ///< the copy's, where a search finds it sooner
        std::shared_ptr<const heard_copy> copy;
        int64_t used_at = INT64_MAX; ///< a start
    };

    std::deque<entry> d_entries; ///< by place
    place d_latest{};
    int64_t d_latest_repeat = -remembered_packets; ///< the number of the last that was kept
};

} // namespace gr::turbomimo
