// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/fields.h"
#include "blocks/plumbing/outbox.h"
#include <gnuradio/turbomimo/frame_encoder.h>

namespace gr::turbomimo
{
namespace
{

class encoder_block : public frame_encoder, public counting_block
{
public:
    explicit encoder_block(const frame_format& format)
        : gr::block("frame_encoder", io_signature::make(1, 1, sizeof(uint8_t)),
                    io_signature::make(
                        1, 1, static_cast<int>(sizeof(gr_complex)) * format.streams())),
          d_format(format), d_outbox(format.streams())
    {
        set_min_output_buffer(0, 8192);
    }

    bool stop() override
    {
        if (input_ended())
            cut_off();
        return true;
    }

    void forecast(int, gr_vector_int& required) override { required[0] = d_outbox.empty(); }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        if (d_outbox.items() < static_cast<size_t>(room)) {
            // A user's code may be slow, and a stop waits for this call.
            const int least = d_format.frame_params().user ? 0 : 4096;
            const int count = std::min(available[0], std::max(least, d_format.info_bits()));
            encode(static_cast<const uint8_t*>(in[0]), count);
            consume_each(count);
        }
        return d_outbox.send(*this, 0, out[0], room);
    }

private:
    void encode(const uint8_t* bits, size_t count)
    {
        const size_t whole = d_format.info_bits();
        while (count > 0) {
            const size_t taken = std::min(count, whole - d_bits.size());
            d_bits.insert(d_bits.end(), bits, bits + taken);
            bits += taken;
            count -= taken;
            if (d_bits.size() < whole)
                return;
            if (std::any_of(d_bits.begin(), d_bits.end(), [](uint8_t bit) { return bit > 1; }))
                report(d_not_bits,
                       "a frame had bytes above 1, of which only the lowest bit is sent; "
                       "unpack bytes to one bit each first");
            std::vector<gr_complex> symbols(static_cast<size_t>(d_format.vectors()) *
                                            d_format.streams());
            try {
                d_format.encode(d_bits.data(), symbols.data());
            } catch (const code_error& error) { // the frames after it keep their places
                report_once(d_code_errors, concat("sent a frame as silence: ", error.what()));
            }
            d_outbox.push(std::move(symbols),
                          {make_tag(TURBOMIMO_KEY("frame_start"), pmt::PMT_T)});
            d_bits.clear();
            ++d_frames;
        }
    }

    void take_back(size_t, std::vector<char>&& bytes) override
    {
        encode(reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size());
    }

    void cut_off()
    {
        if (!d_bits.empty())
            report(d_cut_off, concat("dropped a frame, cut off after ", d_bits.size(), " of ",
                                     d_format.info_bits(), " bits"));
        d_bits.clear();
    }

    void start_afresh() override
    {
        cut_off();
        if (!d_outbox.empty())
            report(d_cut_off, "the flowgraph was restarted with frames still to send",
                   static_cast<int64_t>(d_outbox.frames()));
        d_outbox.clear();
    }

    const frame_format d_format;
    std::vector<uint8_t> d_bits;
    outbox<gr_complex> d_outbox;

    counter& d_frames = add_counter("frames");
    counter& d_cut_off = add_counter("cut_off_frames");
    counter& d_not_bits = add_counter("packed_frames");
    counter& d_code_errors = add_counter("code_errors");
};

} // namespace

frame_encoder::sptr frame_encoder::make(const frame_format& format)
{
    return gnuradio::make_block_sptr<encoder_block>(format);
}

} // namespace gr::turbomimo
