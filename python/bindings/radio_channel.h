// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air/path.h"
#include "blocks/plumbing/fields.h"

#include <gnuradio/block.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <memory>
#include <string>

namespace gr::turbomimo
{

/// Streams samples through a path that Python sets up. A block in Python would spend more on
/// each call than the path does on a buffer of samples.
class radio_channel : public gr::block
{
public:
    radio_channel(std::shared_ptr<air::path> path, const std::string& redraw_tag)
        : gr::block("radio_channel", ports(path->tx), ports(path->rx)), d_path(std::move(path)),
          d_redraw(redraw_tag.empty() ? nullptr : pmt::intern(redraw_tag))
    {
        set_tag_propagation_policy(TPP_DONT);
        set_output_multiple(buffer_multiple);
    }

    bool start() override
    {
        set_output_multiple(2); // a slow clock can make two samples of one
        return true;
    }

    bool stop() override
    {
        set_output_multiple(buffer_multiple);
        return true;
    }

    void forecast(int, gr_vector_int& required) override
    {
        std::fill(required.begin(), required.end(), 1);
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override
    {
        constexpr double slowest_clock = 0.998; // with room for rounding
        const uint64_t first = nitems_read(0);
        uint64_t count = std::min({static_cast<int>(room * slowest_clock),
                                   *std::min_element(available.begin(), available.end())});
        std::vector<tag_t> tags;
        if (d_redraw)
            get_tags_in_window(tags, 0, 0, count, d_redraw);
        bool redraws = false;
        for (const tag_t& tag : tags) {
            redraws |= tag.offset == first;
            count = tag.offset == first ? count : std::min(count, tag.offset - first);
        }
        if (redraws)
            d_path->redraw();

        size_t made = 0;
        for (size_t done = 0, piece = d_path->best_piece(); done < count; done += piece) {
            const air::rows sent =
                d_sent.make(in.size(), std::min<size_t>(piece, count - done));
            for (size_t a = 0; a < in.size(); ++a)
                std::copy_n(static_cast<const cfloat*>(in[a]) + done, sent.count, sent[a]);
            const air::rows heard = d_path->receive(d_path->transmit(sent));
            for (size_t a = 0; a < out.size(); ++a)
                std::copy_n(heard[a], heard.count, static_cast<cfloat*>(out[a]) + made);
            made += heard.count;
        }

        get_tags_in_window(tags, 0, 0, count, TURBOMIMO_KEY("tx_packet"));
        for (const tag_t& tag : tags)
            add_item_tag(0, nitems_written(0) + (tag.offset - first) * made / count, tag.key,
                         tag.value);
        consume_each(static_cast<int>(count));
        return static_cast<int>(made);
    }

private:
    /// GNU Radio sizes the buffers on both sides by the output multiple, before start(). With
    /// its usual ones, waking the neighbours costs a third of the time.
    static constexpr int buffer_multiple = 1 << 14;

    static io_signature::sptr ports(size_t antennas)
    {
        const auto count = static_cast<int>(antennas);
        return io_signature::make(count, count, sizeof(cfloat));
    }

    const std::shared_ptr<air::path> d_path;
    const pmt::pmt_t d_redraw;
    air::row_store d_sent;
};

} // namespace gr::turbomimo
