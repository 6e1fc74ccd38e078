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
    std::optional<int> copy;
};

numbering numbering_in(const fields& meta)
{
    // A receiver's PDU tells how it came. A relay sends it on as a new packet of its own.
    if (meta.has(TURBOMIMO_KEY("crc_ok")))
        return {};
    numbering out;
    if (meta.has(TURBOMIMO_KEY("copy")))
        out.copy =
            static_cast<int>(meta.integer(TURBOMIMO_KEY("copy"), 0, link::max_copies - 1));
    const auto number = meta.find(TURBOMIMO_KEY("sequence"));
    if (!number)
        return out;
    if (pmt::is_uint64(*number))
        out.sequence = static_cast<uint16_t>(pmt::to_uint64(*number));
    else if (pmt::is_integer(*number))
        out.sequence = static_cast<uint16_t>(pmt::to_long(*number));
    else // without "copy", it is some other block's key
        require(!out.copy, "'sequence' must be an integer");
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
          burst_transmitter(link.most_streams(), gap, output), d_link(link), d_level(level),
          d_copy_gap(std::min(gap, longest_copy_gap))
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

    void set_repeats(int repeats) override
    {
        require_range("repeats", repeats, 0, link::max_copies - 1);
        d_repeats = repeats;
    }

private:
    static constexpr int longest_copy_gap = 1024;

    /// `packet` and the `repeats` copies after it.
    chains burst_of(link::packet_to_send packet, int repeats) const
    {
        chains burst = link::modulate(d_link, packet);
        for (int i = 0; i < repeats; ++i) {
            ++packet.copy;
            const chains repeat = link::modulate(d_link, packet);
            for (size_t stream = 0; stream < burst.size(); ++stream) {
                auto& chain = burst[stream];
                chain.resize(chain.size() + d_copy_gap);
                chain.insert(chain.end(), repeat[stream].begin(), repeat[stream].end());
            }
        }
        return burst;
    }

    chains modulate(const pmt::pmt_t& pdu, int64_t /*number*/) override
    {
        require(pdu && pmt::is_pair(pdu) && pmt::is_u8vector(pmt::cdr(pdu)),
                "it must be a pair of a dictionary and a u8vector");
        const fields meta(pmt::car(pdu));
        const size_t format =
            meta.integer(TURBOMIMO_KEY("format_index"), 0, INT32_MAX, d_format);
        const numbering asked = numbering_in(meta);
        const int copy = asked.copy.value_or(0);
        const uint16_t sequence = asked.sequence.value_or(copy > 0 ? d_latest : d_next);
        size_t length = 0;
        const uint8_t* payload = pmt::u8vector_elements(pmt::cdr(pdu), length);
        try {
            chains packet = burst_of({payload, length, format, sequence, d_level, copy},
                                     asked.copy ? 0 : d_repeats.load());
            d_latest = sequence;
            d_next += !asked.sequence && copy == 0;
            return packet;
        } catch (const code_error& error) {
            report_once(*d_code_errors, concat("dropped a packet: ", error.what()));
            return {};
        }
    }

    const link::settings d_link;
    const float d_level;
    const int d_copy_gap;
    std::atomic<int> d_format{0};
    std::atomic<int> d_repeats{0};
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
