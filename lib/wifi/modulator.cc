// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/modulator.h"
#include "base/require.h"
#include "ofdm/modulator.h"
#include "wifi/headers.h"
#include "wifi/layout.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo::wifi
{
namespace
{

/// The data tones of L-SIG, and of HT-SIG on the imaginary axis.
std::vector<cfloat> header_values(const packet_mode& mode)
{
    std::vector<cfloat> values(mode.ht ? 3 * 48 : 48);
    header_format(1).encode(legacy_signal(mode).data(), values.data());
    if (mode.ht)
        header_format(2).encode(ht_signal(mode).data(), &values[48]);
    for (size_t k = 48; k < values.size(); ++k)
        values[k] *= cfloat(0, 1);
    return values;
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
                                  const std::vector<cfloat>& headers,
                                  const std::vector<cfloat>& vectors)
{
    const ofdm::grid& legacy = tones_of(false);
    const ofdm::data_field field = data_symbols(mode);
    const int shift = legacy_shift(mode.streams(), stream);
    ofdm::chain_writer out(mode.samples());
    out.append_preamble(legacy_preamble(), legacy, short_training_symbol(), shift);
    for (int n = 0; n < static_cast<int>(headers.size()) / 48; ++n)
        out.append_symbol(legacy, &headers[48 * n], 1, header_pilots(n).data(), shift,
                          long_guard);
    if (mode.ht) {
        out.append(legacy, short_training_symbol().data(), 12, ht_shift(stream), long_guard,
                   symbol_samples);
        out.append_training(field.training, stream);
    }
    out.append_data(field, stream, vectors.data());
    return out.finish();
}

} // namespace

packet_mode mode_of(const transmit_settings& settings)
{
    require_range("mcs", settings.mcs, 0, 31);
    require_range("scrambler", settings.scrambler, 1, 127);
    ofdm::require_level(settings.level);
    legacy_preamble(); // plans the FFTs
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

    const auto headers = header_values(mode);
    const auto vectors = data_vectors(mode, psdu, settings.scrambler);
    ofdm::chains chains;
    for (int stream = 0; stream < mode.streams(); ++stream)
        chains.push_back(chain_samples(mode, stream, headers, vectors));
    ofdm::set_level(chains, settings.level);
    return chains;
}

} // namespace gr::turbomimo::wifi
