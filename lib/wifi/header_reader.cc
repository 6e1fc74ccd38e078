// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/header_reader.h"
#include "code/bcjr.h"
#include "code/hard_decisions.h"
#include "wifi/coding.h"
#include "wifi/he_signal.h"
#include "wifi/layout.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

using header_bits = std::array<uint8_t, he_signal_bits>;

/// A header symbol, and whether its BPSK is to be read on the imaginary axis.
struct on_axis {
    const ofdm::header_symbol& symbol;
    bool imaginary;
};

struct decoded_header : header_bits {
    bool plain; ///< every tone had the right sign
};

/// Tones that `format` has beyond the legacy ones, as HE-SIG-A does, are left to the code.
decoded_header decode(const frame_format& format, std::initializer_list<on_axis> symbols)
{
    const size_t tones = format.vectors() / symbols.size();
    float llrs[2 * he_signal_bits] = {};
    float coded[2 * he_signal_bits];
    size_t next = (tones - legacy_data_tones) / 2;
    for (const auto& [symbol, imaginary] : symbols) {
        symbol.llrs(imaginary, llrs + next);
        next += tones;
    }
    format.deinterleave(llrs, coded);
    decoded_header out{};
    out.plain = read_off_codeword(format.code(), coded, format.steps(), true, out.data());
    if (out.plain)
        return out;
    float info[he_signal_bits];
    bcjr({format.code(), coded, static_cast<size_t>(format.steps()), true, nullptr, info, {}});
    for (int i = 0; i < format.steps(); ++i)
        out[i] = info[i] > 0;
    return out;
}

decoded_header decode(std::initializer_list<on_axis> symbols)
{
    return decode(legacy_header_format(static_cast<int>(symbols.size())), symbols);
}

void confirm(ofdm::header_reader& reader, const decoded_header& header,
             std::initializer_list<on_axis> symbols)
{
    cfloat sent[2 * legacy_data_tones];
    if (!header.plain)
        legacy_header_format(static_cast<int>(symbols.size())).encode(header.data(), sent);
    cfloat* next = sent;
    for (const auto& [symbol, imaginary] : symbols) {
        for (int k = 0; header.plain && k < legacy_data_tones; ++k)
            next[k] = std::copysign(1.0F, imaginary ? symbol.aligned[k].imag()
                                                    : symbol.aligned[k].real());
        reader.confirm(symbol, next, imaginary ? cfloat(0, 1) : 1);
        next += legacy_data_tones;
    }
}

ofdm::header_symbol read(const ofdm::header_reader& reader, int index)
{
    return reader.read(index, header_pilots(index));
}

/// What follows a repeated L-SIG. Its length is a multiple of 3 from 802.11be on.
skipped_packet read_after_repeat(const ofdm::header_reader& reader,
                                 const ofdm::header_symbol& first, int legacy_length)
{
    static const frame_format format = header_format(phy::ht, base_width, 2);
    auto second = read(reader, 3);
    const bool extended_range = legacy_length % 3 != 1 && second.rotated(); // a repeat
    if (extended_range)
        second = read(reader, 4);
    const header_bits bits = decode(format, {{first, false}, {second, false}});
    return legacy_length % 3 == 0 ? parse_universal_signal(bits.data())
                                  : parse_he_signal(bits.data(), legacy_length, extended_range);
}

/// Whether these could be a data field's first bits: 16 zeros, scrambled by x^7 + x^4 + 1.
bool could_be_service(const header_bits& bits)
{
    for (int i = 7; i < 16; ++i)
        if (bits[i] != (bits[i - 7] ^ bits[i - 4]))
            return false;
    return true;
}

/// Later formats pose as 6 Mb/s, and the two symbols after L-SIG give them away.
std::optional<skipped_packet> read_later_format(ofdm::header_reader& reader,
                                                const header_bits& legacy_bits,
                                                packet_mode& mode)
{
    const auto first = read(reader, 1);
    const auto second = read(reader, 2);
    const bool ht = first.rotated();
    if (!ht && decode({{first, false}}) == legacy_bits) {
        auto skipped = read_after_repeat(reader, second, mode.length);
        if (!skipped.fields.empty() || !could_be_service(legacy_bits))
            return skipped;
    }
    if (!ht && !second.rotated())
        return std::nullopt;
    const auto bits = decode({{first, ht}, {second, true}});
    if (const auto reason = (ht ? parse_ht_signal : parse_vht_signal)(bits.data(), mode))
        return skipped_packet{*reason, mode.width};
    confirm(reader, bits, {{first, ht}, {second, true}});
    return std::nullopt;
}

} // namespace

header_result read_headers(const ofdm::tuner& radio)
{
    static const ofdm::preamble& layout = legacy_preamble();
    ofdm::header_reader reader(layout, radio);
    const auto signal = read(reader, 0);
    // A greenfield packet has HT-SIG in the place of L-SIG.
    if (signal.rotated()) {
        const header_bits bits = decode({{signal, true}, {read(reader, 1), true}});
        if (packet_mode mode; signal_crc_holds(bits.data())) {
            parse_ht_signal(bits.data(), mode);
            return skipped_packet{skip_reason::greenfield, mode.width};
        }
    }
    const auto legacy_bits = decode({{signal, false}});
    auto mode = parse_legacy_signal(legacy_bits.data());
    if (!mode)
        return skipped_packet{skip_reason::bad_header};
    confirm(reader, legacy_bits, {{signal, false}});
    if (mode->mcs == 0)
        if (auto skipped = read_later_format(reader, legacy_bits, *mode))
            return std::move(*skipped);
    return announced_packet{reader.result(), *mode};
}

} // namespace gr::turbomimo::wifi
