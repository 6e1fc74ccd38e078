// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/modulator.h"
#include "base/require.h"
#include "wifi/fft.h"
#include "wifi/headers.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo::wifi
{
namespace
{

/// The samples of one transmit chain, at unit power.
class chain_writer
{
public:
    /// Appends `length` samples of a cyclically shifted symbol whose body starts after `guard`.
    void append(const spectrum& tones, int active_tones, int shift, int guard, int length)
    {
        fft<fft_size>::buffer in{tones};
        fft<fft_size>::buffer body;
        fft<fft_size>::instance().inverse(in, body);
        const float scale = 1 / std::sqrt(static_cast<float>(active_tones));
        const size_t first = samples.size();
        samples.resize(first + length);
        for (int n = 0; n < length; ++n)
            samples[first + n] = body[bin(n - guard - shift)] * scale;
        // Symbols overlap by one sample, which lowers the spectrum's skirts.
        samples[first] = 0.5F * (samples[first] + d_overhang);
        d_overhang = body[bin(length - guard - shift)] * scale;
    }

    std::vector<cfloat> samples;

private:
    cfloat d_overhang;
};

spectrum short_training_symbol()
{
    spectrum tones{};
    for (int tone = -24; tone <= 24; tone += 4)
        tones[bin(tone)] =
            cfloat(M_SQRT1_2, M_SQRT1_2) * static_cast<float>(short_training(tone));
    return tones;
}

spectrum long_training_symbol(bool ht, int sign)
{
    spectrum tones{};
    for (const int tone : used_tones(ht))
        tones[bin(tone)] = static_cast<float>(sign * long_training(tone));
    return tones;
}

/// L-SIG, and HT-SIG on the imaginary axis.
std::vector<spectrum> header_symbols(const packet_mode& mode)
{
    cfloat values[3 * 48];
    header_format(1).encode(legacy_signal(mode).data(), values);
    if (mode.ht)
        header_format(2).encode(ht_signal(mode).data(), values + 48);
    std::vector<spectrum> symbols(mode.ht ? 3 : 1);
    const cfloat* next = values;
    for (int n = 0; n < static_cast<int>(symbols.size()); ++n) {
        for (const int tone : data_tones(false))
            symbols[n][bin(tone)] = *next++ * (n > 0 ? cfloat(0, 1) : cfloat(1));
        for (int i = 0; i < 4; ++i)
            symbols[n][bin(pilot_tones[i])] = static_cast<float>(header_pilot(n, i));
    }
    return symbols;
}

/// The symbol vectors of the data field. Unlike the receiver's frame, it includes the padding.
std::vector<cfloat> data_vectors(const packet_mode& mode, const bytes& psdu, unsigned scrambler)
{
    auto p = data_field(mode);
    p.check = frame_check::none;
    p.terminated = false;
    p.info_bits = mode.symbols() * mode.data_bits_per_symbol();
    std::vector<uint8_t> bits(p.info_bits);
    for (size_t i = 0; i < 8 * psdu.size(); ++i)
        bits[service_bits + i] = (psdu[i / 8] >> (i % 8)) & 1U;
    for (uint8_t& bit : bits)
        bit ^= scrambler_step(scrambler);
    std::fill_n(&bits[service_bits + 8 * psdu.size()], tail_bits, 0);
    std::vector<cfloat> vectors(static_cast<size_t>(p.vectors) * p.streams);
    frame_format(p).encode(bits.data(), vectors.data());
    return vectors;
}

std::vector<cfloat> chain_samples(const packet_mode& mode, int stream,
                                  const std::vector<spectrum>& headers,
                                  const std::vector<cfloat>& vectors)
{
    chain_writer out;
    out.samples.reserve(mode.samples());
    int shift = legacy_shift(mode.streams(), stream);
    out.append(short_training_symbol(), 12, shift, 0, 160);
    out.append(long_training_symbol(false, 1), 52, shift, 32, 160);
    for (const spectrum& tones : headers)
        out.append(tones, 52, shift, long_guard, symbol_samples);
    if (mode.ht) {
        shift = ht_shift(stream);
        out.append(short_training_symbol(), 12, shift, long_guard, symbol_samples);
        for (int n = 0; n < mode.training_symbols(); ++n)
            out.append(long_training_symbol(true, training_sign(stream, n)), 56, shift,
                       long_guard, symbol_samples);
    }
    const int streams = mode.streams();
    size_t next = stream;
    for (int n = 0; n < mode.symbols(); ++n) {
        spectrum tones{};
        for (const int tone : data_tones(mode.ht)) {
            tones[bin(tone)] = vectors[next];
            next += streams;
        }
        for (int i = 0; i < 4; ++i)
            tones[bin(pilot_tones[i])] = static_cast<float>(data_pilot(mode, stream, n, i));
        out.append(tones, 2 * edge_tone(mode.ht), shift, mode.guard(), fft_size + mode.guard());
    }
    return std::move(out.samples);
}

} // namespace

packet_mode mode_of(const transmit_settings& settings)
{
    require_range("mcs", settings.mcs, 0, 31);
    require_range("scrambler", settings.scrambler, 1, 127);
    require(settings.level > 0 && settings.level <= 1,
            "level must be above 0 and at most 1, not ", settings.level);
    fft<fft_size>::instance();
    packet_mode mode;
    mode.ht = settings.rate_mbps == 0;
    mode.mcs = mode.ht ? settings.mcs : legacy_index(settings.rate_mbps);
    mode.short_gi = mode.ht && settings.short_gi;
    mode.smoothing = settings.smoothing;
    return mode;
}

std::vector<std::vector<cfloat>> modulate(const transmit_settings& settings,
                                          std::vector<bytes> mpdus, bool aggregated)
{
    packet_mode mode = mode_of(settings);
    require(mode.ht || !aggregated, "an A-MPDU needs an HT packet, not rate_mbps");
    require(aggregated || mpdus.size() == 1, "several MPDUs need aggregation");
    if (settings.append_fcs)
        std::for_each(mpdus.begin(), mpdus.end(), append_fcs);
    const bytes psdu = aggregated ? aggregate(mpdus) : std::move(mpdus[0]);
    require_range("the PSDU's length in bytes", psdu.size(), size_t{1},
                  size_t{mode.ht ? 65535U : 4095U});
    mode.length = static_cast<int>(psdu.size());
    mode.aggregated = aggregated;
    require(mode.samples() <= max_mixed_samples, mode.length, " bytes at MCS ", mode.mcs,
            " last ", mode.samples() / 20, " us, but a packet may last at most ",
            max_mixed_samples / 20);

    const auto headers = header_symbols(mode);
    const auto vectors = data_vectors(mode, psdu, settings.scrambler);
    std::vector<std::vector<cfloat>> chains;
    float peak = 0;
    for (int stream = 0; stream < mode.streams(); ++stream) {
        chains.push_back(chain_samples(mode, stream, headers, vectors));
        for (const cfloat sample : chains.back())
            peak = std::max(peak, std::norm(sample));
    }
    const float gain = std::min(settings.level, 0.95F / std::sqrt(peak));
    for (auto& chain : chains)
        for (cfloat& sample : chain)
            sample *= gain;
    return chains;
}

} // namespace gr::turbomimo::wifi
