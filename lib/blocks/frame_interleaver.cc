// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/pass_reader.h"
#include <gnuradio/turbomimo/frame_interleaver.h>

#include <algorithm>
#include <utility>
#include <vector>

namespace gr::turbomimo
{
namespace
{

/// Both directions.
class interleaver_block : public frame_interleaver,
                          public frame_deinterleaver,
                          public pass_reader
{
public:
    interleaver_block(const frame_format& format, bool inverse)
        : gr::block(inverse ? "frame_deinterleaver" : "frame_interleaver",
                    io_signature::make(1, 1, sizeof(float)),
                    io_signature::make(1, 1, sizeof(float))),
          pass_reader(format, inverse ? source::detector : source::decoder), d_inverse(inverse)
    {
        make_room_for(0, std::max(format.channel_bits(), format.coded_bits()));
    }

    void forecast(int, gr_vector_int& required) override { required[0] = d_outbox.empty(); }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        if (d_outbox.items() < static_cast<size_t>(room))
            read_passes(static_cast<const float*>(in[0]), available[0]);
        return d_outbox.send(*this, 0, out[0], room);
    }

private:
    void take_pass(whole_pass pass) override
    {
        const frame_format& format = pass.tag.format.format;
        const int count = d_inverse ? format.coded_bits() : format.channel_bits();
        std::vector<float> llrs(count);
        if (d_inverse)
            format.deinterleave(pass.llrs.data(), llrs.data());
        else
            format.interleave(pass.llrs.data(), llrs.data());
        pass.stream_tags.push_back(
            make_tag(TURBOMIMO_KEY("packet_len"), pmt::from_long(count)));
        d_outbox.push(std::move(llrs), std::move(pass.stream_tags));
    }

    void start_afresh() override
    {
        pass_reader::start_afresh();
        if (!d_outbox.empty())
            report(d_dropped, "the flowgraph was restarted with passes still to send",
                   static_cast<int64_t>(d_outbox.frames()));
        d_outbox.clear();
    }

    const bool d_inverse;
    outbox<float> d_outbox;

    counter& d_dropped = add_counter("dropped_passes");
};

} // namespace

frame_deinterleaver::sptr frame_deinterleaver::make(const frame_format& format)
{
    return gnuradio::make_block_sptr<interleaver_block>(format, true);
}

frame_interleaver::sptr frame_interleaver::make(const frame_format& format)
{
    return gnuradio::make_block_sptr<interleaver_block>(format, false);
}

} // namespace gr::turbomimo
