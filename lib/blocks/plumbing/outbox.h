// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/counting_block.h"

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <utility>
#include <vector>

namespace gr::turbomimo
{

/// Frames on their way into an output buffer, which may be smaller than one of them.
template <class T>
class outbox
{
public:
    /// `width` is the number of values in a stream item.
    outbox() = default;
    explicit outbox(size_t width) : d_width(width) {}

    /// Each tag's offset counts items from the start of `values`.
    void push(std::vector<T> values, std::vector<tag_t> tags = {})
    {
        d_values += values.size();
        d_frames.push_back({std::move(values), std::move(tags)});
    }

    /// A vector with any contents, from an earlier frame if there is one, to save an
    /// allocation.
    std::vector<T> spare()
    {
        d_recycles = true;
        if (d_spare.empty())
            return {};
        std::vector<T> values = std::move(d_spare.back());
        d_spare.pop_back();
        return values;
    }

    bool empty() const { return d_frames.empty(); }
    size_t items() const { return d_values / d_width; }
    size_t frames() const { return d_frames.size(); }

    void clear()
    {
        d_frames.clear();
        d_values = d_sent = 0;
    }

    /// Fills this call's output `buffer` up to `room` items, of which `used` are there already.
    /// Returns how many there are then.
    int send(counting_block& owner, int port, void* buffer, int room, int used = 0)
    {
        while (!d_frames.empty() && used < room) {
            frame& next = d_frames.front();
            if (d_sent == 0)
                for (tag_t& tag : next.tags) {
                    tag.offset += owner.nitems_written(port) + used;
                    if (!owner.packs_tags()) // it may have gained a reader under lock()
                        tag.value = unpacked(tag.value);
                    owner.detail()->output(port)->add_item_tag(tag);
                }
            const size_t count = std::min(next.values.size() - d_sent, (room - used) * d_width);
            std::copy_n(next.values.data() + d_sent, count,
                        static_cast<T*>(buffer) + used * d_width);
            used += static_cast<int>(count / d_width);
            d_values -= count;
            if ((d_sent += count) == next.values.size()) {
                if (d_recycles && d_spare.size() < 32 &&
                    next.values.capacity() * sizeof(T) <= 1 << 17)
                    d_spare.push_back(std::move(next.values));
                d_frames.pop_front();
                d_sent = 0;
            }
        }
        return used;
    }

private:
    struct frame {
        std::vector<T> values;
        std::vector<tag_t> tags;
    };

    std::deque<frame> d_frames;
    std::vector<std::vector<T>> d_spare;
    bool d_recycles = false; ///< spare() is in use
    size_t d_width = 1;
    size_t d_values = 0;
    size_t d_sent = 0; ///< of the first frame
};

inline tag_t make_tag(const pmt::pmt_t& key, const pmt::pmt_t& value, uint64_t offset = 0)
{
    static const tag_t blank = [] {
        tag_t made;
        made.key = made.value = nullptr;
        made.srcid = uncounted(made.srcid);
        return made;
    }();
    tag_t tag = blank;
    tag.offset = offset;
    tag.key = key;
    tag.value = value;
    return tag;
}

} // namespace gr::turbomimo
