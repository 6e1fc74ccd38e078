// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/counting_block.h"
#include "blocks/fields.h"
#include "blocks/outbox.h"
#include "kernels/frame_detector.h"
#include "kernels/require.h"
#include <gnuradio/turbomimo/attach_channel.h>

namespace gr::turbomimo {
namespace {

void validate_noise(double noise_var)
{
    require(noise_var > 0, "noise_var must be above 0, not ", noise_var);
}

class attach_block : public attach_channel, public counting_block
{
public:
    attach_block(const frame_format& format, int rx, double noise_var)
        : gr::block("attach_channel",
                    io_signature::makev(2, 3, {item_size(rx), item_size(rx * format.streams()), sizeof(float)}),
                    io_signature::make(1, 1, item_size(rx))),
          d_vectors(format.vectors()), d_rx(rx), d_matrix(d_rx * format.streams()),
          d_noise_var(noise_var), d_outbox(rx)
    {
        set_min_output_buffer(0, 8192);
    }

    double noise_var() const override { return d_noise_var; }

    void set_noise_var(double noise_var) override
    {
        validate_noise(noise_var);
        d_noise_var = noise_var;
    }

    bool stop() override
    {
        if (input_ended(0) || input_ended(1))
            cut_off();
        return true;
    }

    void forecast(int, gr_vector_int& required) override
    {
        std::fill(required.begin(), required.end(), d_outbox.empty());
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override
    {
        const bool full = d_outbox.items() >= static_cast<size_t>(room);
        const int count = full ? 0 : *std::min_element(available.begin(), available.end());
        const auto& tags = tags_ahead(count);
        auto tag = tags.begin();
        for (size_t at = 0; at < static_cast<size_t>(count);) {
            const size_t have = d_y.size() / d_rx;
            const size_t taken = std::min(count - at, d_vectors - have);
            if (have == 0)
                d_channel.clear();
            const auto* y = static_cast<const cfloat*>(in[0]) + at * d_rx;
            const auto* h = static_cast<const cfloat*>(in[1]) + at * d_matrix;
            d_y.insert(d_y.end(), y, y + taken * d_rx);
            d_channel.insert(d_channel.end(), h, h + taken * d_matrix);
            for (size_t i = 0; in.size() > 2 && i < taken; ++i)
                d_noise_sum += static_cast<const float*>(in[2])[at + i];
            for (; tag != tags.end() && tag->offset < nitems_read(0) + at + taken; ++tag)
                if (tag->key != TURBOMIMO_KEY("frame"))
                    d_tags.push_back(make_tag(tag->key, tag->value, tag->offset - nitems_read(0) - at + have));
            if (have + taken == d_vectors)
                finish_frame(in.size() > 2 ? d_noise_sum / static_cast<double>(d_vectors) : d_noise_var.load());
            at += taken;
        }
        consume_each(count);
        return d_outbox.send(*this, 0, out[0], room);
    }

private:
    static int item_size(int values) { return static_cast<int>(sizeof(cfloat)) * values; }

    void finish_frame(double noise_var)
    {
        fields tag;
        tag.set(TURBOMIMO_KEY("channel"), pmt::init_c32vector(d_channel.size(), d_channel))
            .set(TURBOMIMO_KEY("noise_var"), pmt::from_double(noise_var));
        d_tags.push_back(make_tag(TURBOMIMO_KEY("frame"), tag.to_pmt()));
        d_outbox.push(std::exchange(d_y, {}), std::exchange(d_tags, {}));
        d_noise_sum = 0;
        ++d_frames;
    }

    void cut_off()
    {
        if (!d_y.empty())
            report(d_cut_off, concat("dropped a frame, cut off after ", d_y.size() / d_rx, " of ", d_vectors, " vectors"));
        d_y.clear();
        d_tags.clear();
        d_noise_sum = 0;
    }

    void start_afresh() override
    {
        cut_off();
        if (!d_outbox.empty())
            report(d_cut_off, "the flowgraph was restarted with frames still to send", static_cast<int64_t>(d_outbox.frames()));
        d_outbox.clear();
    }

    const size_t d_vectors, d_rx, d_matrix;
    std::atomic<double> d_noise_var;
    std::vector<cfloat> d_y, d_channel;
    std::vector<tag_t> d_tags;
    double d_noise_sum = 0;
    outbox<cfloat> d_outbox;

    counter& d_frames = add_counter("frames");
    counter& d_cut_off = add_counter("cut_off_frames");
};

} // namespace

attach_channel::sptr attach_channel::make(const frame_format& format, int rx_antennas, double noise_var)
{
    validate_antennas(rx_antennas, format.streams());
    validate_noise(noise_var);
    const size_t entries = static_cast<size_t>(format.vectors()) * rx_antennas * format.streams();
    require(entries <= max_channel_entries, "vectors * rx_antennas * streams must not exceed ",
            max_channel_entries, ", but is ", entries);
    return gnuradio::make_block_sptr<attach_block>(format, rx_antennas, noise_var);
}

} // namespace gr::turbomimo
