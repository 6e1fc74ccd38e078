// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/header_reader.h"
#include "code/bcjr.h"
#include "wifi/layout.h"

#include <utility>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr int header_tones = 48;

using header_bits = std::array<uint8_t, 48>;

/// A header symbol, and whether its BPSK is to be read on the imaginary axis.
struct on_axis {
    const ofdm::header_symbol& symbol;
    bool imaginary;
};

header_bits decode(std::initializer_list<on_axis> symbols)
{
    const frame_format& format = header_format(static_cast<int>(symbols.size()));
    float llrs[2 * header_tones];
    float coded[2 * header_tones];
    float info[header_tones];
    float* next = llrs;
    for (const auto& [symbol, imaginary] : symbols)
        symbol.llrs(imaginary, std::exchange(next, next + header_tones));
    format.deinterleave(llrs, coded);
    bcjr({format.code(), coded, static_cast<size_t>(format.steps()), true, nullptr, info, {}});
    header_bits bits{};
    for (int i = 0; i < format.steps(); ++i)
        bits[i] = info[i] > 0;
    return bits;
}

} // namespace

std::variant<announced_packet, skip_reason> read_headers(const ofdm::tuner& radio)
{
    ofdm::header_reader reader(legacy_preamble(), radio);
    const auto read = [&](int index) { return reader.read(index, header_pilots(index)); };
    const auto signal = read(0);
    // A greenfield packet has HT-SIG in the place of L-SIG.
    if (signal.rotated() && signal_crc_holds(decode({{signal, true}, {read(1), true}}).data()))
        return skip_reason::greenfield;
    const header_bits legacy_bits = decode({{signal, false}});
    auto mode = parse_legacy_signal(legacy_bits.data());
    if (!mode)
        return skip_reason::bad_header;
    cfloat sent[2 * header_tones];
    header_format(1).encode(legacy_bits.data(), sent);
    reader.confirm(signal, sent);

    if (mode->mcs == 0) { // later formats pose as 6 Mb/s, and the next symbols give them away
        const auto first = read(1);
        const auto second = read(2);
        if (first.rotated()) {
            const header_bits bits = decode({{first, true}, {second, true}});
            if (const auto reason = parse_ht_signal(bits.data(), *mode))
                return *reason;
            header_format(2).encode(bits.data(), sent);
            reader.confirm(first, sent, {0, 1});
            reader.confirm(second, sent + header_tones, {0, 1});
        } else if (mode->length % 3 != 0 && decode({{first, false}}) == legacy_bits) {
            return skip_reason::he; // it repeats L-SIG
        } else if (second.rotated()) {
            return signal_crc_holds(decode({{first, false}, {second, true}}).data())
                       ? skip_reason::vht
                       : skip_reason::bad_header;
        }
    }
    announced_packet packet{reader.result(), *mode};
    packet.window += mode->streams() > 1 ? 2 : 0; // the legacy shifts' mean
    return packet;
}

} // namespace gr::turbomimo::wifi
