// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/packet_finder.h"
#include "base/require.h"
#include "link/modulator.h"

namespace gr::turbomimo::link
{
namespace
{

int checked_antennas(int antennas)
{
    require_range("antennas", antennas, 1, ofdm::max_antennas);
    return antennas;
}

} // namespace

packet_finder::packet_finder(const settings& link, int antennas, packet_handler on_packet,
                             skip_handler on_skip, ordered_jobs& jobs, bool repair)
    : burst_finder(link.air().preamble, checked_antennas(antennas),
                   {[this](const ofdm::tuner& radio) { return read_header(radio); },
                    [this] { d_on_skip(skip_reason::false_alarm); },
                    [this] { d_on_skip(skip_reason::cut_off); }, [&jobs] { jobs.finish(); }},
                   repair, &jobs),
      d_link(link), d_on_packet(std::move(on_packet)), d_on_skip(std::move(on_skip))
{
}

ofdm::header_sequel packet_finder::read_header(const ofdm::tuner& radio)
{
    const auto skip = [this](skip_reason reason) {
        return [this, reason] {
            d_on_skip(reason);
            return std::nullopt;
        };
    };
    const layout& air = d_link.air();
    const size_t tones = air.header_tones.data.size();
    ofdm::header_reader reader(air.preamble, radio);
    std::vector<ofdm::header_symbol> symbols;
    std::vector<float> llrs(air.preamble.header_symbols * tones);
    for (int n = 0; n < air.preamble.header_symbols; ++n)
        symbols.emplace_back(reader.read(n, air.header_pilots(n)))
            .llrs(false, &llrs[n * tones]);
    const auto fields = decode_header(llrs);
    if (!fields)
        return skip(skip_reason::bad_header);
    const auto named = d_link.find(*fields);
    if (!named)
        return skip(skip_reason::other_format);
    const rate& chosen = d_link.rates()[named->index];
    if (!d_link.fits(chosen, fields->length))
        return skip(skip_reason::bad_header);
    const auto sent = encode_header(*fields, llrs.size());
    for (size_t n = 0; n < symbols.size(); ++n)
        reader.confirm(symbols[n], &sent[n * tones]);

    const int frames = chosen.frames(fields->length);
    const int streams = chosen.format.streams();
    const int vectors = frames * chosen.format.vectors();
    const packet_mode mode{*fields,    named->index, frames,
                           streams,    vectors,      air.samples(streams, vectors),
                           named->copy};
    ofdm::reception heard = reader.result();
    heard.window = air.data_window(streams);
    // A tone's noise grows with the FFT's size.
    for (float& noise : heard.noise)
        noise *= static_cast<float>(air.tones.size) / static_cast<float>(air.header_tones.size);
    return [this, heard = std::move(heard), mode] {
        return ofdm::announcement{heard, mode.samples,
                                  [this, mode](const ofdm::reception& whole) {
                                      complete({whole, mode});
                                  }};
    };
}

void packet_finder::complete(announced_packet packet)
{
    packet_mode& mode = packet.mode;
    mode.weak =
        mode.streams > packet.radio.antennas() &&
        !ofdm::demodulator(packet, d_link.air().data_symbols(mode.streams, mode.vectors))
             .can_carry(d_link.rates()[mode.format].bits_per_vector());
    if (mode.weak)
        d_on_skip(skip_reason::too_many_streams);
    d_on_packet(packet);
}

ofdm::received_field demodulate(const settings& link, const announced_packet& packet)
{
    const packet_mode& mode = packet.mode;
    auto out =
        ofdm::demodulator(packet, link.air().data_symbols(mode.streams, mode.vectors)).read();
    out.y.resize(static_cast<size_t>(mode.vectors) * packet.radio.antennas());
    const float scale = 1 / link.rates()[mode.format].amplitude;
    for (cfloat& value : out.channel)
        value *= scale;
    return out;
}

ofdm::footprint footprint_of(const settings& link, const packet_mode& mode,
                             const ofdm::received_field& field, int64_t start)
{
    ofdm::footprint out(field, start, mode.samples);
    out.known = static_cast<int>(link.air().samples(mode.streams, 0));
    out.bits = static_cast<size_t>(mode.frames) * link.rates()[mode.format].format.info_bits();
    const packet_to_send sent{nullptr, mode.fields.length, mode.format, mode.fields.sequence,
                              1,       mode.copy};
    out.rebuild = [&link, sent](const uint8_t* bits) {
        return modulate_bits(link, sent, bits);
    };
    return out;
}

} // namespace gr::turbomimo::link
