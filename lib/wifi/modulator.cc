// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/modulator.h"
#include "base/require.h"
#include "ofdm/modulator.h"
#include "wifi/bit_field.h"
#include "wifi/channeliser.h"
#include "wifi/coding.h"
#include "wifi/headers.h"
#include "wifi/layout.h"
#include "wifi/space_time.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

/// What a packet's data tones carry.
struct tone_values {
    std::vector<cfloat> headers;  ///< (symbols, legacy tones)
    std::vector<cfloat> signal_b; ///< of VHT
    std::vector<cfloat> data;     ///< (symbols, tones, space-time streams)
};

std::vector<cfloat> encoded(const frame_format& format, const uint8_t* bits)
{
    std::vector<cfloat> values(static_cast<size_t>(format.vectors()) * format.streams());
    format.encode(bits, values.data());
    return values;
}

/// Repeats each symbol's legacy tones in every 20 MHz.
std::vector<cfloat> duplicated(const std::vector<cfloat>& values, int lanes)
{
    std::vector<cfloat> out;
    out.reserve(values.size() * lanes);
    for (auto first = values.begin(); first != values.end(); first += legacy_data_tones)
        for (int lane = 0; lane < lanes; ++lane)
            out.insert(out.end(), first, first + legacy_data_tones);
    return out;
}

/// L-SIG; and HT-SIG on the imaginary axis, or VHT-SIG-A with its second symbol there.
std::vector<cfloat> header_values(const packet_mode& mode)
{
    auto values = encoded(legacy_header_format(1), legacy_signal(mode).data());
    if (!mode.legacy()) {
        auto later = encoded(legacy_header_format(2),
                             (mode.vht() ? vht_signal_a : ht_signal)(mode).data());
        for (size_t k = mode.vht() ? legacy_data_tones : 0; k < later.size(); ++k)
            later[k] *= cfloat(0, 1);
        values.insert(values.end(), later.begin(), later.end());
    }
    return duplicated(values, mode.plan().lanes());
}

/// VHT-SIG-B and its tail, once for each 20 MHz.
std::vector<cfloat> signal_b_values(const packet_mode& mode, const std::vector<uint8_t>& signal)
{
    const frame_format format = header_format(phy::vht, mode.width, 1, false);
    std::vector<uint8_t> bits(format.info_bits());
    for (int lane = 0; lane < mode.plan().lanes(); ++lane)
        std::copy(signal.begin(), signal.end(), &bits[lane * (signal.size() + tail_bits)]);
    return encoded(format, bits.data());
}

/// `bits` are scrambled, and are payload_bits(). `scrambler` is its state after them.
std::vector<cfloat> data_values(const packet_mode& mode, std::vector<uint8_t> bits,
                                unsigned scrambler)
{
    auto p = data_field(mode);
    p.check = frame_check::none;
    // Before VHT, pad bits follow the tail. The receiver's frame leaves them out.
    const bool tail_inside = !mode.ldpc && !mode.vht();
    if (tail_inside) {
        p.terminated = false;
        p.info_bits = mode.symbols() * mode.data_bits_per_symbol();
    }
    while (bits.size() < static_cast<size_t>(p.info_bits))
        bits.push_back(scrambler_step(scrambler));
    if (tail_inside)
        std::fill_n(&bits[mode.payload_bits()], tail_bits * mode.encoders(), 0);

    auto values = encoded(frame_format(p), bits.data());
    if (mode.paired)
        return encode_pairs(mode, values);
    if (mode.duplicated())
        return duplicated(values, mode.plan().lanes());
    return values;
}

std::vector<cfloat> data_values(const packet_mode& mode, const bytes& psdu, unsigned service,
                                unsigned scrambler)
{
    std::vector<uint8_t> bits(mode.payload_bits());
    bit_field{0, service_bits}.write(bits.data(), service);
    for (size_t i = 0; i < 8 * psdu.size(); ++i)
        bits[service_bits + i] = (psdu[i / 8] >> (i % 8)) & 1U;
    for (uint8_t& bit : bits)
        bit ^= scrambler_step(scrambler);
    return data_values(mode, std::move(bits), scrambler);
}

/// The scrambler's state after `count` bits, the first seven of which are its own output.
unsigned scrambler_after(const uint8_t* bits, int count)
{
    constexpr int seed_bits = 7, period = 127;
    unsigned state = 0;
    for (int i = 0; i < seed_bits; ++i)
        state = state << 1U | bits[i];
    for (int left = (count - seed_bits) % period; left > 0; --left)
        scrambler_step(state);
    return state;
}

void append_signal_b(ofdm::chain_writer& out, const packet_mode& mode, int oversampling,
                     int stream, std::vector<cfloat> values)
{
    const channel_plan& plan = mode.plan();
    const int scale = plan.lanes() * oversampling;
    for (cfloat& value : values)
        value *= static_cast<float>(training_sign(stream, 0));
    std::vector<cfloat> pilots(plan.pilots.size());
    write_pilot_pattern(plan, 1, 0, 0, pilot_polarity(3), pilots.data());
    out.append_symbol(tones_of(phy::vht, mode.width, oversampling).grid, values.data(), 1,
                      pilots.data(), ht_shift(stream) * scale, long_guard * scale);
}

std::vector<cfloat> chain_samples(const packet_mode& mode, int oversampling, int stream,
                                  const tone_values& values)
{
    const tone_set& legacy = tones_of(phy::legacy, mode.width, oversampling);
    const int lanes = mode.plan().lanes();
    const int scale = lanes * oversampling;
    const int shift = legacy_shift(mode.space_time_streams(), stream) * scale;
    const size_t tones = legacy.grid.data.size();
    ofdm::chain_writer out(mode.samples() * scale);
    out.append_preamble(legacy_preamble(mode.width, oversampling), legacy.grid,
                        legacy.short_training, shift);
    for (int n = 0; n < static_cast<int>(values.headers.size() / tones); ++n)
        out.append_symbol(legacy.grid, &values.headers[tones * n], 1,
                          header_pilots(n, mode.width).data(), shift, long_guard * scale);
    if (!mode.legacy()) {
        out.append(legacy.grid, legacy.short_training.data(), 12 * lanes,
                   ht_shift(stream) * scale, long_guard * scale, symbol_samples * scale);
        out.append_training(later_training(mode, mode.format, oversampling), stream);
    }
    if (mode.vht())
        append_signal_b(out, mode, oversampling, stream, values.signal_b);
    out.skip_to(static_cast<size_t>(mode.data_start()) * scale); // extension streams' training
    if (!mode.sounding())
        out.append_data(data_symbols(mode, oversampling), stream, values.data.data());
    return out.finish();
}

void move_to_sub_channel(ofdm::chains& chains, const transmit_settings& settings)
{
    const double step =
        sub_channel{settings.width, settings.subchannel}.offset_hz(settings.channel_width) /
        (1e6 * settings.channel_width);
    std::array<cfloat, 8> turns; // a step is a whole number of eighths
    for (size_t n = 0; n < turns.size(); ++n)
        turns[n] = unit_phasor(two_pi * step * static_cast<double>(n));
    for (auto& chain : chains)
        for (size_t n = 0; n < chain.size(); ++n)
            chain[n] *= turns[n % turns.size()];
}

/// Sets the mode's length, and pads a VHT PSDU to it.
void fit(packet_mode& mode, bytes& psdu, size_t unpadded)
{
    require_range("the PSDU's length in bytes", unpadded, size_t{1},
                  static_cast<size_t>(mode.rules().max_length));
    mode.length = static_cast<int>(std::min<size_t>(psdu.size(), 1 << 24));
    require(mode.samples() <= max_mixed_samples, psdu.size(), " bytes at MCS ", mode.mcs,
            " last ", mode.samples() / 20, " us, but a packet may last at most ",
            max_mixed_samples / 20);
    if (mode.vht()) {
        mode.length = mode.capacity(mode.payload_symbols());
        pad_aggregate(psdu, mode.length);
    }
}

} // namespace

std::vector<std::vector<cfloat>> modulate_psdu(const transmit_settings& settings, bytes psdu,
                                               bool aggregated)
{
    packet_mode mode = mode_of(settings);
    require(!mode.legacy() || !aggregated, "an A-MPDU needs an HT packet, not rate_mbps");
    require(!settings.sounding || psdu.empty(), "a sounding packet carries no data");
    mode.aggregated = aggregated || mode.vht();
    const size_t unpadded = mode.vht() ? unpadded_length(psdu) : psdu.size();
    if (!settings.sounding)
        fit(mode, psdu, unpadded);

    tone_values values{header_values(mode), {}, {}};
    unsigned service = 0;
    if (mode.vht()) {
        const auto signal = vht_signal_b(mode, static_cast<int>(unpadded));
        values.signal_b = signal_b_values(mode, signal);
        service = crc8(signal.data(), static_cast<int>(signal.size())) << 8;
    }
    if (!mode.sounding())
        values.data = data_values(mode, psdu, service, settings.scrambler);

    ofdm::chains chains;
    for (int stream = 0; stream < mode.space_time_streams(); ++stream)
        chains.push_back(chain_samples(mode, settings.oversampling(), stream, values));
    if (settings.oversampling() > 1)
        move_to_sub_channel(chains, settings);
    ofdm::set_level(chains, settings.level);
    return chains;
}

std::vector<std::vector<cfloat>> rebuild(const packet_mode& mode, const uint8_t* bits,
                                         int oversampling)
{
    const int count = mode.payload_bits();
    tone_values values{header_values(mode),
                       {},
                       data_values(mode, {bits, bits + count}, scrambler_after(bits, count))};
    if (mode.vht()) {
        const auto unpadded = static_cast<int>(unpadded_length(descramble(bits, count)));
        values.signal_b = signal_b_values(mode, vht_signal_b(mode, unpadded));
    }
    ofdm::chains chains;
    for (int stream = 0; stream < mode.space_time_streams(); ++stream)
        chains.push_back(chain_samples(mode, oversampling, stream, values));
    return chains;
}

std::vector<std::vector<cfloat>> modulate(const transmit_settings& settings,
                                          std::vector<bytes> mpdus, bool aggregated)
{
    require(aggregated || mpdus.size() == 1, "several MPDUs need aggregation");
    if (settings.sounding)
        return modulate_psdu(settings, mpdus.empty() ? bytes() : std::move(mpdus[0]), false);
    if (settings.append_fcs)
        std::for_each(mpdus.begin(), mpdus.end(), append_fcs);
    const bool vht = settings.vht;
    return modulate_psdu(
        settings, aggregated || vht ? aggregate(mpdus, vht) : std::move(mpdus[0]), aggregated);
}

} // namespace gr::turbomimo::wifi
