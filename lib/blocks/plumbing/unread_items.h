// SPDX-License-Identifier: GPL-3.0-or-later
// GNU Radio's unlock() keeps its buffers but empties them, which would cut frames apart and
// lose the passes that the detector is waiting to hear about. These save what was still unread.
#pragma once

#include "blocks/plumbing/fields.h"
#include "blocks/plumbing/scheduling.h"

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <cstring>
#include <vector>

namespace gr::turbomimo
{

inline std::vector<char> unread_bytes(buffer_reader& reader)
{
    const auto* first = static_cast<const char*>(reader.read_pointer());
    return {first, first + reader.items_available() * reader.get_sizeof_item()};
}

/// What the readers of an output had not read when the flowgraph stopped.
class unread_output
{
public:
    explicit unread_output(buffer& output)
    {
        for (size_t i = 0; i < output.nreaders(); ++i) {
            buffer_reader& reader = *output.reader(i);
            const int count = d_unread[&reader] = reader.items_available();
            if (count <= d_count)
                continue;
            d_count = count;
            d_bytes = unread_bytes(reader);
            const uint64_t first = reader.nitems_read();
            reader.get_tags_in_range(d_tags, first, first + count, -1);
            for (tag_t& tag : d_tags) {
                tag.offset -= first;
                tag.value = unpacked(tag.value); // the next run may have other readers
            }
        }
    }

    /// Writes it again, as the first output of the new run.
    void restore(buffer& output) const
    {
        if (d_count == 0 || output.nitems_written() != 0 || output.space_available() < d_count)
            return;
        std::memcpy(output.write_pointer(), d_bytes.data(), d_bytes.size());
        for (const tag_t& tag : d_tags)
            output.add_item_tag(tag);
        output.update_write_pointer(d_count);
        for (size_t i = 0; i < output.nreaders(); ++i) {
            // A block that passes tags on needs its input and output counts to stay in step, so
            // if it was ahead of another reader, it sees some items twice.
            buffer_reader& reader = *output.reader(i);
            const auto known = d_unread.find(&reader);
            if (known != d_unread.end() &&
                (is_ours(reader.link()) || reader.link()->detail()->noutputs() == 0))
                reader.update_read_pointer(d_count - known->second);
        }
    }

private:
    std::map<const buffer_reader*, int> d_unread;
    std::vector<char> d_bytes;
    std::vector<tag_t> d_tags;
    int d_count = 0;
};

} // namespace gr::turbomimo
