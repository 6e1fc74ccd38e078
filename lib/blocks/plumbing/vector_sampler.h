// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/protocol.h"

#include <gnuradio/basic_block.h>

#include <algorithm>
#include <chrono>

namespace gr::turbomimo
{

/// Publishes the start of a frame and its channel on "vectors", as often as a plot can use.
class vector_sampler
{
public:
    void offer(gr::basic_block& block, const frame_tag& tag, const cfloat* y, size_t antennas)
    {
        const auto now = std::chrono::steady_clock::now();
        if (now < d_next)
            return;
        d_next = now + interval;
        if (pmt::is_null(block.message_subscribers(TURBOMIMO_KEY("vectors"))))
            return;
        const frame_format& format = tag.format.format;
        const size_t count = std::min<size_t>(format.vectors(), most_vectors);
        const size_t entries = std::min(tag.tones, count) * antennas * format.streams();
        size_t size = 0;
        const cfloat* channel = pmt::c32vector_elements(tag.channel, size);
        fields meta;
        meta.set(TURBOMIMO_KEY("antennas"), pmt::from_long(static_cast<long>(antennas)));
        meta.set(TURBOMIMO_KEY("streams"), pmt::from_long(format.streams()));
        meta.set(TURBOMIMO_KEY("noise_var"), pmt::from_double(tag.noise_var));
        meta.set(TURBOMIMO_KEY("channel"), pmt::init_c32vector(entries, channel));
        block.message_port_pub(
            TURBOMIMO_KEY("vectors"),
            pmt::cons(meta.to_pmt(), pmt::init_c32vector(count * antennas, y)));
    }

private:
    static constexpr size_t most_vectors = 256;
    static constexpr auto interval = std::chrono::milliseconds(50);
    std::chrono::steady_clock::time_point d_next;
};

} // namespace gr::turbomimo
