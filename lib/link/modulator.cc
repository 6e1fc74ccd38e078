// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/modulator.h"
#include "base/require.h"
#include "link/header.h"
#include "link/payload.h"
#include "link/sequence.h"

namespace gr::turbomimo::link
{
namespace
{

/// At unit power, and filled up to whole OFDM symbols.
std::vector<cfloat> data_vectors(const rate& chosen, const frame_format& train,
                                 const uint8_t* bits, size_t tones)
{
    const size_t streams = train.streams();
    std::vector<cfloat> vectors((train.vectors() + tones - 1) / tones * tones * streams);
    train.encode(bits, vectors.data());
    size_t i = 0;
    for (const float scale = 1 / chosen.amplitude; i < train.vectors() * streams; ++i)
        vectors[i] *= scale;
    for (; i < vectors.size(); ++i)
        vectors[i] = sequence(sequence::payload).qpsk(i);
    return vectors;
}

} // namespace

ofdm::chains modulate_bits(const settings& link, const packet_to_send& packet,
                           const uint8_t* bits)
{
    const rate& chosen = link.rates()[packet.format];
    const layout& air = link.air();
    const int streams = chosen.format.streams();
    const frame_format train =
        chosen.format_of(packet.copy).train(chosen.frames(packet.length), frame_check::link);
    const int count = train.vectors();
    const ofdm::data_field field = air.data_symbols(streams, count);
    const auto vectors = data_vectors(chosen, train, bits, air.tones.data.size());
    const size_t header_tones = air.header_tones.data.size();
    const auto header_values = encode_header(
        chosen.header_of(static_cast<uint16_t>(packet.length), packet.sequence, packet.copy),
        air.preamble.header_symbols * header_tones);

    ofdm::chains chains;
    for (int stream = 0; stream < streams; ++stream) {
        const int shift = air.preamble_shift(streams, stream);
        ofdm::chain_writer out(air.samples(streams, count));
        out.append_preamble(air.preamble, air.short_tones, air.short_values, shift);
        for (int n = 0; n < air.preamble.header_symbols; ++n)
            out.append_symbol(air.header_tones, &header_values[n * header_tones], 1,
                              air.header_pilots(n).data(), shift, air.preamble.guard);
        out.append_training(field.training, stream);
        out.append_data(field, stream, vectors.data());
        chains.push_back(out.finish());
    }
    return chains;
}

ofdm::chains modulate(const settings& link, const packet_to_send& packet)
{
    ofdm::require_level(packet.level);
    require_range("format_index", packet.format, size_t{0}, link.rates().size() - 1);
    require_range("a packet's length in bytes", packet.length, size_t{1}, max_payload);
    require_range("copy", packet.copy, 0, max_copies - 1);
    const rate& chosen = link.rates()[packet.format];
    require(link.fits(chosen, packet.length), packet.length,
            " bytes are too many for this format: a packet has at most ",
            frame_format::max_channel_bits, " channel bits and ", settings::max_samples,
            " samples");

    const size_t count =
        static_cast<size_t>(chosen.frames(packet.length)) * chosen.format.info_bits();
    ofdm::chains chains =
        modulate_bits(link, packet, pack_payload(packet.payload, packet.length, count).data());
    ofdm::set_level(chains, packet.level);
    return chains;
}

} // namespace gr::turbomimo::link
