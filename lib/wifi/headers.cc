// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/headers.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::wifi
{
namespace
{

/// A header field, least significant bit first.
struct field {
    int first;
    int width;

    unsigned read(const uint8_t* bits) const
    {
        unsigned value = 0;
        for (int i = 0; i < width; ++i)
            value |= (bits[first + i] & 1U) << i;
        return value;
    }

    void write(uint8_t* bits, unsigned value) const
    {
        for (int i = 0; i < width; ++i)
            bits[first + i] = (value >> i) & 1U;
    }
};

constexpr field legacy_rate{0, 4}, legacy_length{5, 12}, legacy_parity{17, 1};
constexpr field mcs{0, 7}, wide{7, 1}, length{8, 16}, smoothing{24, 1}, not_sounding{25, 1},
    reserved{26, 1}, aggregation{27, 1}, stbc{28, 2}, ldpc{30, 1}, short_gi{31, 1},
    extension{32, 2}, crc{34, 8};

constexpr std::array<unsigned, 8> rate_codes = {0xB, 0xF, 0xA, 0xE, 0x9, 0xD, 0x8, 0xC};
/// No HT packet may last longer than 10 ms.
constexpr int max_ht_samples = 200000;

unsigned parity(const uint8_t* bits, int count)
{
    return std::accumulate(bits, bits + count, 0U) & 1U;
}

frame_format make_header_format(int symbols)
{
    packet_mode slowest;
    slowest.ht = false;
    auto p = data_field(slowest);
    p.vectors = 48 * symbols;
    p.check = frame_check::none;
    p.info_bits = 0;
    return frame_format(p);
}

} // namespace

unsigned crc8(const uint8_t* bits, int count)
{
    unsigned state = 0xFF; // x^8 + x^2 + x + 1, reflected
    for (int i = 0; i < count; ++i)
        state = (state >> 1) ^ (((state ^ bits[i]) & 1U) ? 0xE0U : 0U);
    return state ^ 0xFFU;
}

std::array<uint8_t, 24> legacy_signal(const packet_mode& mode)
{
    // An HT packet poses as a 6 Mb/s packet that lasts as long.
    const int symbols = (mode.samples() - ht_signal_start - 1) / symbol_samples + 1;
    std::array<uint8_t, 24> bits{};
    legacy_rate.write(bits.data(), rate_codes[mode.ht ? 0 : mode.mcs]);
    legacy_length.write(bits.data(), mode.ht ? 3 * symbols - 3 : mode.length);
    legacy_parity.write(bits.data(), parity(bits.data(), legacy_parity.first));
    return bits;
}

std::array<uint8_t, 48> ht_signal(const packet_mode& mode)
{
    std::array<uint8_t, 48> out{};
    uint8_t* bits = out.data();
    mcs.write(bits, mode.mcs);
    length.write(bits, mode.length);
    smoothing.write(bits, mode.smoothing);
    not_sounding.write(bits, 1);
    reserved.write(bits, 1);
    aggregation.write(bits, mode.aggregated);
    short_gi.write(bits, mode.short_gi);
    crc.write(bits, crc8(bits, crc.first));
    return out;
}

std::optional<packet_mode> parse_legacy_signal(const uint8_t* bits)
{
    const auto* rate = std::find(rate_codes.begin(), rate_codes.end(), legacy_rate.read(bits));
    packet_mode mode;
    mode.ht = false;
    mode.mcs = static_cast<int>(rate - rate_codes.begin());
    mode.length = static_cast<int>(legacy_length.read(bits));
    if (rate == rate_codes.end() || mode.length == 0 || parity(bits, legacy_parity.first + 1))
        return std::nullopt;
    return mode;
}

bool signal_crc_holds(const uint8_t* bits) { return crc.read(bits) == crc8(bits, crc.first); }

std::optional<skip_reason> parse_ht_signal(const uint8_t* bits, packet_mode& mode)
{
    if (!signal_crc_holds(bits))
        return skip_reason::bad_header;
    mode.ht = true;
    mode.mcs = static_cast<int>(mcs.read(bits));
    mode.length = static_cast<int>(length.read(bits));
    mode.short_gi = short_gi.read(bits);
    mode.aggregated = aggregation.read(bits);
    mode.smoothing = smoothing.read(bits);
    mode.extension_streams = static_cast<int>(extension.read(bits));
    if (wide.read(bits))
        return skip_reason::wide;
    if (stbc.read(bits))
        return skip_reason::stbc;
    if (ldpc.read(bits))
        return skip_reason::ldpc;
    if (mode.mcs > 31)
        return skip_reason::other_mcs;
    if (mode.length == 0)
        return skip_reason::no_data;
    if (mode.samples() > max_ht_samples)
        return skip_reason::bad_header;
    return std::nullopt;
}

const frame_format& header_format(int symbols)
{
    static const frame_format formats[2] = {make_header_format(1), make_header_format(2)};
    return formats[symbols - 1];
}

} // namespace gr::turbomimo::wifi
