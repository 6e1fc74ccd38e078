// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame/heard_copy.h"
#include "frame/pass_decoder.h"

#include <deque>

namespace gr::turbomimo::link
{

/// The packets that were delivered lately, by which their other copies are known. Copy 0 always
/// starts a new packet, unless a repeat has overtaken it.
class deliveries
{
public:
    /// Whether a packet that has checked is one of them. If not, it is from now on.
    bool is_duplicate(const copy_label& label, const checked_packets& contents);

    /// Makes a frame that has failed pass, with the right bits, if its LLRs show it to be one
    /// of them. Throws what a user's code does.
    void recall(const copy_label& label, const frame_format& format, const float* llrs,
                frame_progress& progress);

private:
    struct record {
        int sequence;
        bool lacks_copy_0;
        int64_t start;
        std::vector<uint8_t> payload;
    };

    /// The latest record that `label` may be another copy of, and that `matches`.
    template <class Matches>
    record* find(const copy_label& label, Matches matches);

    std::deque<record> d_records;
    size_t d_bytes = 0;
    size_t d_lacking = 0; ///< the records that lack copy 0
};

} // namespace gr::turbomimo::link
