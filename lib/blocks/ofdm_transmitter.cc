// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/burst_transmitter.h"
#include "blocks/plumbing/fields.h"
#include "link/modulator.h"
#include <gnuradio/turbomimo/ofdm_transmitter.h>

namespace gr::turbomimo
{
namespace
{

/// What a PDU asks for in its header.
struct numbering {
    std::optional<uint16_t> sequence;
    int copy = 0;
};

numbering numbering_in(const fields& meta)
{
    // A receiver's PDU tells how it came. A relay sends it on as a new packet of its own.
    if (meta.find(TURBOMIMO_KEY("crc_ok")))
        return {};
    numbering out;
    out.copy =
        static_cast<int>(meta.integer(TURBOMIMO_KEY("copy"), 0, link::max_copies - 1, 0));
    const pmt::pmt_t* number = meta.find(TURBOMIMO_KEY("sequence"));
    if (!number)
        return out;
    if (pmt::is_uint64(*number))
        out.sequence = static_cast<uint16_t>(pmt::to_uint64(*number));
    else if (pmt::is_integer(*number))
        out.sequence = static_cast<uint16_t>(pmt::to_long(*number));
    else // without "copy", it is some other block's key
        require(!meta.find(TURBOMIMO_KEY("copy")), "'sequence' must be an integer");
    return out;
}

class link_transmitter : public ofdm_transmitter, public burst_transmitter
{
public:
    link_transmitter(const link::settings& link, float level, int gap,
                     const burst_options& output)
        : gr::block(
              "ofdm_transmitter", input_for(output),
              io_signature::make(link.most_streams(), link.most_streams(), sizeof(cfloat))),
          burst_transmitter(link.most_streams(), gap, output), d_link(link), d_level(level)
    {
        for (const link::rate& each : link.rates())
            if (each.format.frame_params().user)
                d_code_errors = &add_counter("code_errors");
    }

    void set_format_index(int format_index) override
    {
        require_range("format_index", format_index, 0,
                      static_cast<int>(d_link.rates().size()) - 1);
        d_format = format_index;
    }

private:
    chains modulate(const pmt::pmt_t& pdu, int64_t /*number*/) override
    {
        require(pdu && pmt::is_pair(pdu) && pmt::is_u8vector(pmt::cdr(pdu)),
                "it must be a pair of a dictionary and a u8vector");
        const fields meta(pmt::car(pdu));
        const size_t format =
            meta.integer(TURBOMIMO_KEY("format_index"), 0, INT32_MAX, d_format);
        const numbering asked = numbering_in(meta);
        const uint16_t sequence = asked.sequence.value_or(asked.copy > 0 ? d_latest : d_next);
        size_t length = 0;
        const uint8_t* payload = pmt::u8vector_elements(pmt::cdr(pdu), length);
        try {
            chains packet = link::modulate(
                d_link, {payload, length, format, sequence, d_level, asked.copy});
            d_latest = sequence;
            d_next += !asked.sequence && asked.copy == 0;
            return packet;
        } catch (const code_error& error) {
            report_once(*d_code_errors, concat("dropped a packet: ", error.what()));
            return {};
        }
    }

    const link::settings d_link;
    const float d_level;
    std::atomic<int> d_format{0};
    uint16_t d_next = 0;              ///< for a new packet that brings no number
    uint16_t d_latest = 0;            ///< for a repeat that brings none
    counter* d_code_errors = nullptr; ///< only with a user's code
};

} // namespace

ofdm_transmitter::sptr ofdm_transmitter::make(const std::vector<frame_format>& formats,
                                              const ofdm_format& ofdm, int format_index,
                                              float level, int gap, const burst_options& output)
{
    ofdm::require_level(level);
    auto block = gnuradio::make_block_sptr<link_transmitter>(link::settings(formats, ofdm),
                                                             level, gap, output);
    block->set_format_index(format_index);
    return block;
}

} // namespace gr::turbomimo
