// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/headers.h"
#include "wifi/bit_field.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::wifi
{
namespace
{

namespace l_sig
{
constexpr bit_field rate{0, 4}, length{5, 12}, parity{17, 1};
}
namespace ht_sig
{
constexpr bit_field mcs{0, 7}, wide{7, 1}, length{8, 16}, smoothing{24, 1}, not_sounding{25, 1},
    reserved{26, 1}, aggregation{27, 1}, stbc{28, 2}, ldpc{30, 1}, short_gi{31, 1},
    extension{32, 2};
}
namespace vht_sig
{
constexpr bit_field width{0, 2}, stbc{3, 1}, group_id{4, 6}, streams{10, 3}, partial_aid{13, 9},
    txop_ps_not_allowed{22, 1}, short_gi{24, 1}, disambiguation{25, 1}, ldpc{26, 1},
    extra_symbol{27, 1}, mcs{28, 4}, beamformed{32, 1};
constexpr std::array<int, 3> reserved = {2, 23, 33};
} // namespace vht_sig
constexpr bit_field crc{34, 8};

constexpr std::array<int, 8> rate_codes = {0xB, 0xF, 0xA, 0xE, 0x9, 0xD, 0x8, 0xC};
/// No HT packet may last longer than 10 ms.
constexpr int max_ht_samples = 200000;

unsigned parity(const uint8_t* bits, int count)
{
    return std::accumulate(bits, bits + count, 0U) & 1U;
}

/// VHT has no length field for its PSDU, which fills the time that L-SIG announces.
std::optional<skip_reason> set_vht_length(const uint8_t* bits, packet_mode& mode)
{
    const int legacy_length = mode.length;
    const int time =
        ht_signal_start + (legacy_length / 3 + 1) * symbol_samples - mode.data_start();
    mode.length = 0;
    if (legacy_length % 3 != 0 || time < 0)
        return skip_reason::bad_header;
    if (time == 0)
        return std::nullopt;
    const int symbols = time / (fft_size + mode.guard()) -
                        (mode.short_gi && vht_sig::disambiguation.read(bits));
    const int extra = mode.ldpc && vht_sig::extra_symbol.read(bits) ? mode.symbol_group() : 0;
    mode.length = std::max(0, mode.capacity(symbols - extra));
    const bool oversized =
        mode.capacity(symbols - extra - mode.symbol_group()) >= mode.rules().max_length;
    if (mode.length == 0 || oversized || mode.symbols() != symbols)
        return skip_reason::bad_header;
    return std::nullopt;
}

} // namespace

std::array<uint8_t, 24> legacy_signal(const packet_mode& mode)
{
    // Later formats pose as a 6 Mb/s packet that lasts as long.
    const int symbols = (mode.samples() - ht_signal_start - 1) / symbol_samples + 1;
    std::array<uint8_t, 24> bits{};
    l_sig::rate.write(bits.data(), rate_codes[mode.legacy() ? mode.mcs : 0]);
    const int spoofed = mode.spoofed_length ? mode.spoofed_length : 3 * symbols - 3;
    l_sig::length.write(bits.data(), mode.legacy() ? mode.length : spoofed);
    l_sig::parity.write(bits.data(), parity(bits.data(), l_sig::parity.first));
    return bits;
}

std::array<uint8_t, 48> ht_signal(const packet_mode& mode)
{
    using namespace ht_sig;
    std::array<uint8_t, 48> out{};
    uint8_t* bits = out.data();
    mcs.write(bits, mode.mcs);
    wide.write(bits, mode.width > base_width);
    length.write(bits, mode.length);
    smoothing.write(bits, mode.smoothing);
    not_sounding.write(bits, !mode.sounding() && !mode.also_sounds);
    reserved.write(bits, 1);
    aggregation.write(bits, mode.aggregated);
    stbc.write(bits, mode.stbc());
    ldpc.write(bits, mode.ldpc);
    short_gi.write(bits, mode.short_gi);
    extension.write(bits, mode.extension_streams);
    crc.write(bits, crc8(bits, crc.first));
    return out;
}

std::array<uint8_t, 48> vht_signal_a(const packet_mode& mode)
{
    using namespace vht_sig;
    std::array<uint8_t, 48> out{};
    uint8_t* bits = out.data();
    for (const int place : reserved)
        bits[place] = 1;
    width.write(bits, mode.plan().lanes() / 2);
    stbc.write(bits, mode.stbc());
    group_id.write(bits, mode.group_id);
    streams.write(bits, mode.space_time_streams() - 1);
    partial_aid.write(bits, mode.partial_aid);
    txop_ps_not_allowed.write(bits, mode.txop_ps_not_allowed);
    short_gi.write(bits, mode.short_gi);
    disambiguation.write(bits, mode.short_gi && mode.symbols() % 10 == 9);
    ldpc.write(bits, mode.ldpc);
    extra_symbol.write(bits, mode.symbols() > mode.payload_symbols());
    mcs.write(bits, mode.mcs);
    beamformed.write(bits, !mode.smoothing);
    crc.write(bits, crc8(bits, crc.first));
    return out;
}

std::vector<uint8_t> vht_signal_b(const packet_mode& mode, int unpadded)
{
    const channel_plan& plan = mode.plan();
    std::vector<uint8_t> bits(plan.length_bits + plan.reserved_bits, 1);
    if (mode.sounding())
        std::transform(plan.sounding_bits.begin(), plan.sounding_bits.end(), bits.begin(),
                       [](char digit) { return digit == '1'; });
    else
        bit_field{0, plan.length_bits}.write(bits.data(), (unpadded + 3) / 4);
    return bits;
}

std::optional<packet_mode> parse_legacy_signal(const uint8_t* bits)
{
    const auto* rate = std::find(rate_codes.begin(), rate_codes.end(), l_sig::rate.read(bits));
    packet_mode mode;
    mode.format = phy::legacy;
    mode.mcs = static_cast<int>(rate - rate_codes.begin());
    mode.length = l_sig::length.read(bits);
    if (rate == rate_codes.end() || mode.length == 0 || parity(bits, l_sig::parity.first + 1))
        return std::nullopt;
    return mode;
}

bool signal_crc_holds(const uint8_t* bits) { return crc.read(bits) == crc8(bits, crc.first); }

std::optional<skip_reason> parse_ht_signal(const uint8_t* bits, packet_mode& mode)
{
    using namespace ht_sig;
    if (!signal_crc_holds(bits))
        return skip_reason::bad_header;
    mode.format = phy::ht;
    mode.spoofed_length = mode.length;
    mode.also_sounds = !not_sounding.read(bits);
    mode.mcs = mcs.read(bits);
    mode.streams = ht_streams(mode.mcs);
    mode.width = base_width << wide.read(bits);
    mode.length = length.read(bits);
    mode.smoothing = smoothing.read(bits);
    mode.aggregated = aggregation.read(bits);
    mode.paired = stbc.read(bits);
    mode.ldpc = ldpc.read(bits);
    mode.short_gi = short_gi.read(bits);
    mode.extension_streams = extension.read(bits);
    if (mode.mcs > duplicate_mcs || (mode.duplicated() && mode.width == base_width))
        return skip_reason::other_mcs;
    if (mode.paired > (mode.duplicated() ? 0 : mode.streams) ||
        mode.space_time_streams() > max_chains)
        return skip_reason::stbc;
    if (mode.length == 0 && not_sounding.read(bits))
        return skip_reason::no_data;
    if (mode.samples() > max_ht_samples)
        return skip_reason::bad_header;
    return std::nullopt;
}

std::optional<skip_reason> parse_vht_signal(const uint8_t* bits, packet_mode& mode)
{
    using namespace vht_sig;
    if (!signal_crc_holds(bits))
        return skip_reason::bad_header;
    const int chains = streams.read(bits) + 1;
    mode.format = phy::vht;
    mode.aggregated = true;
    mode.width = base_width << width.read(bits);
    mode.paired = stbc.read(bits) ? chains / 2 : 0;
    mode.streams = chains - mode.paired;
    mode.group_id = group_id.read(bits);
    mode.partial_aid = partial_aid.read(bits);
    mode.txop_ps_not_allowed = txop_ps_not_allowed.read(bits);
    mode.short_gi = short_gi.read(bits);
    mode.ldpc = ldpc.read(bits);
    mode.mcs = mcs.read(bits);
    mode.smoothing = !beamformed.read(bits);
    if (mode.group_id != 0 && mode.group_id != 63)
        return skip_reason::multi_user;
    if (mode.width > mode.rules().max_width || chains > max_chains ||
        !std::all_of(reserved.begin(), reserved.end(), [&](int place) { return bits[place]; }))
        return skip_reason::vht;
    if (stbc.read(bits) && chains % 2 != 0)
        return skip_reason::stbc;
    if (mode.mcs > mode.rules().max_mcs || !mode.has_whole_bits())
        return skip_reason::other_mcs;
    return set_vht_length(bits, mode);
}

} // namespace gr::turbomimo::wifi
