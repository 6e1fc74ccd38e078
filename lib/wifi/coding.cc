// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/coding.h"
#include "detect/constellation.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

/// The stream parser: which punctured bit of a symbol is a stream's bit k. The encoders take
/// turns, each giving every stream a group.
int parsed_from(int k, int stream, int streams, int group, int encoders)
{
    const int turn = k / group;
    return ((turn / encoders * streams + stream) * group + k % group) * encoders +
           turn % encoders;
}

/// Where each of a stream's bits goes in a symbol, counting by tone and bit.
std::vector<int> places(const packet_mode& mode, int stream)
{
    const channel_plan& plan = mode.plan();
    const int bits = mode.tone().bits;
    const int tones = mode.data_tones();
    const int size = tones * bits;
    std::vector<int> out(size);
    if (mode.ldpc) { // VHT's tone mapper spreads neighbours, and HT has none
        const int distance = mode.vht() ? plan.tone_distance : 1;
        for (int k = 0; k < size; ++k) {
            const int tone = k / bits;
            out[k] = (distance * (tone % (tones / distance)) + tone * distance / tones) * bits +
                     k % bits;
        }
        return out;
    }
    const int columns = mode.duplicated() ? 16 : plan.interleaver_columns;
    const int group = std::max(1, bits / 2);
    const int rotation = (2 * stream % 3 + 3 * (stream / 3)) * plan.interleaver_rotation * bits;
    for (int k = 0; k < size; ++k) {
        const int i = size / columns * (k % columns) + k / columns;
        const int j = i - i % group + (i + size - columns * i / size) % group;
        out[k] = (j - rotation + size) % size;
    }
    return out;
}

/// Over one symbol, or a pair as space_time.h lays it out: by tone, symbol, stream and bit.
std::vector<int32_t> interleaver(const packet_mode& mode)
{
    const int bits = mode.tone().bits;
    const int symbols = mode.symbol_group();
    const int per_symbol = mode.coded_bits_per_symbol();
    const int encoders = std::max(1, mode.encoders());
    std::vector<int32_t> order(static_cast<size_t>(per_symbol) * symbols);
    for (int stream = 0; stream < mode.streams; ++stream) {
        int k = 0;
        for (const int place : places(mode, stream)) {
            const int source =
                parsed_from(k++, stream, mode.streams, std::max(1, bits / 2), encoders);
            for (int n = 0; n < symbols; ++n) {
                const int entry = (place / bits * symbols + n) * mode.streams + stream;
                order[entry * bits + (place + n * (bits / 2)) % bits] = n * per_symbol + source;
            }
        }
    }
    return order;
}

} // namespace

frame_format::parameters data_field(const packet_mode& mode)
{
    frame_format::parameters p;
    if (mode.sounding()) {
        p.points = qam(2);
        p.vectors = 16;
        p.check = frame_check::wifi_sounding;
        return p;
    }
    const auto [bits, k] = mode.tone();
    p.streams = mode.streams * mode.symbol_group();
    p.points = qam(1 << bits);
    p.vectors = mode.symbols() / mode.symbol_group() * mode.data_tones();
    p.interleaver = interleaver(mode);
    p.check = mode.aggregated ? frame_check::wifi_ampdu : frame_check::wifi;
    p.info_bits = mode.payload_bits();
    if (mode.ldpc) {
        const ldpc_sizes sizes = mode.codewords();
        p.ldpc = ldpc_code::wifi(sizes.length, k, k + 1);
        p.codewords = sizes.codewords;
        p.sent_bits = sizes.available_bits;
        return p;
    }
    p.encoders = mode.encoders();
    if (k > 1) { // each rate's pattern is the start of the next one's
        p.puncture = {1, 1, 1, 0, 0, 1, 1, 0, 0, 1};
        p.puncture.resize(2 * static_cast<size_t>(k));
    }
    return p;
}

frame_format header_format(phy format, int width, int symbols, bool terminated)
{
    packet_mode slowest;
    slowest.format = format;
    slowest.width = width;
    frame_format::parameters p;
    p.points = qam(2);
    p.vectors = slowest.data_tones() * symbols;
    p.interleaver = interleaver(slowest);
    p.terminated = terminated;
    return frame_format(p);
}

const frame_format& legacy_header_format(int symbols)
{
    static const frame_format formats[2] = {header_format(phy::legacy, base_width, 1),
                                            header_format(phy::legacy, base_width, 2)};
    return formats[symbols - 1];
}

} // namespace gr::turbomimo::wifi
