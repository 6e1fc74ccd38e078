// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/standard.h"
#include "base/require.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

/// Bits per tone, and k of the code rate k / (k + 1).
struct modulation {
    int bits;
    int k;
};

modulation modulation_of(const packet_mode& mode)
{
    constexpr modulation legacy[8] = {{1, 1}, {1, 3}, {2, 1}, {2, 3},
                                      {4, 1}, {4, 3}, {6, 2}, {6, 3}};
    constexpr modulation ht[8] = {{1, 1}, {2, 1}, {2, 3}, {4, 1},
                                  {4, 3}, {6, 2}, {6, 3}, {6, 5}};
    return (mode.ht ? ht : legacy)[mode.mcs % 8];
}

int training_symbols_for(int streams) { return streams == 3 ? 4 : streams; }

std::vector<int> list_tones(bool ht)
{
    std::vector<int> tones;
    for (int tone = -edge_tone(ht); tone <= edge_tone(ht); ++tone)
        if (tone != 0 && std::abs(tone) != 7 && std::abs(tone) != 21)
            tones.push_back(tone);
    return tones;
}

int pilot_polarity(int symbol)
{
    static const auto sequence = [] {
        std::array<int, 127> signs{};
        unsigned state = 127;
        for (int& sign : signs)
            sign = scrambler_step(state) ? -1 : 1;
        return signs;
    }();
    return sequence[symbol % 127];
}

/// The stream parser and the interleaver over one OFDM symbol, ordered by tone, stream and bit.
std::vector<int32_t> symbol_interleaver(const packet_mode& mode)
{
    const int streams = mode.streams();
    const int width = mode.bits_per_tone();
    const int size = static_cast<int>(data_tones(mode.ht).size()) * width;
    const int columns = mode.ht ? 13 : 16;
    const int group = std::max(1, width / 2);
    std::vector<int32_t> order(static_cast<size_t>(size) * streams);
    for (int stream = 0; stream < streams; ++stream) {
        const int rotation = (2 * stream % 3 + 3 * (stream / 3)) * 11 * width;
        for (int k = 0; k < size; ++k) {
            const int i = size / columns * (k % columns) + k / columns;
            const int j = i - i % group + (i + size - columns * i / size) % group;
            const int place = (j - rotation + size) % size;
            order[(place / width * streams + stream) * width + place % width] =
                (k / group * streams + stream) * group + k % group;
        }
    }
    return order;
}

} // namespace

int packet_mode::bits_per_tone() const { return modulation_of(*this).bits; }

int packet_mode::data_bits_per_symbol() const
{
    const auto [bits, k] = modulation_of(*this);
    return static_cast<int>(data_tones(ht).size()) * streams() * bits * k / (k + 1);
}

int packet_mode::symbols() const
{
    return (service_bits + 8 * length + tail_bits - 1) / data_bits_per_symbol() + 1;
}

int packet_mode::training_symbols() const { return ht ? training_symbols_for(streams()) : 0; }

int packet_mode::data_start() const
{
    const int training = training_symbols() + training_symbols_for(extension_streams);
    return ht ? ht_long_training_start + training * symbol_samples : ht_signal_start;
}

int legacy_index(int rate_mbps)
{
    const auto* found = std::find(legacy_rates.begin(), legacy_rates.end(), rate_mbps);
    require(found != legacy_rates.end(),
            "rate_mbps must be 6, 9, 12, 18, 24, 36, 48 or 54, not ", rate_mbps);
    return static_cast<int>(found - legacy_rates.begin());
}

const std::vector<int>& data_tones(bool ht)
{
    static const std::vector<int> tones[2] = {list_tones(false), list_tones(true)};
    return tones[ht];
}

int short_training(int tone)
{
    constexpr int signs[13] = {1, -1, 1, -1, -1, 1, 0, -1, -1, 1, 1, 1, 1};
    return tone % 4 == 0 && std::abs(tone) <= 24 ? signs[tone / 4 + 6] : 0;
}

int long_training(int tone)
{
    static constexpr char signs[] = "++++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++--";
    return tone == 0 ? 0 : (signs[tone + 28] == '+' ? 1 : -1);
}

int training_sign(int stream, int symbol) { return symbol == (stream + 1) % 4 ? -1 : 1; }

int data_pilot(const packet_mode& mode, int stream, int symbol, int index)
{
    static constexpr int pattern[max_chains][max_chains][4] = {
        {{1, 1, 1, -1}},
        {{1, 1, -1, -1}, {1, -1, -1, 1}},
        {{1, 1, -1, -1}, {1, -1, 1, -1}, {-1, 1, 1, -1}},
        {{1, 1, 1, -1}, {1, 1, -1, 1}, {1, -1, 1, 1}, {-1, 1, 1, 1}}};
    if (!mode.ht)
        return header_pilot(symbol + 1, index);
    return pilot_polarity(symbol + 3) *
           pattern[mode.streams() - 1][stream][(symbol + index) % 4];
}

int header_pilot(int symbol, int index)
{
    return pilot_polarity(symbol) * (index == 3 ? -1 : 1);
}

int legacy_shift(int chains, int chain)
{
    constexpr int step[max_chains] = {0, 4, 2, 1};
    return -step[chains - 1] * chain;
}

int ht_shift(int stream)
{
    constexpr int shift[max_chains] = {0, -8, -4, -12};
    return shift[stream];
}

frame_format::parameters data_field(const packet_mode& mode)
{
    const auto [bits, k] = modulation_of(mode);
    frame_format::parameters p;
    p.streams = mode.streams();
    p.points = qam(1 << bits);
    p.vectors = mode.symbols() * static_cast<int>(data_tones(mode.ht).size());
    p.interleaver = symbol_interleaver(mode);
    if (k > 1) { // each rate's pattern is the start of the next one's
        p.puncture = {1, 1, 1, 0, 0, 1, 1, 0, 0, 1};
        p.puncture.resize(2 * static_cast<size_t>(k));
    }
    p.check = mode.aggregated ? frame_check::wifi_ampdu : frame_check::wifi;
    p.info_bits = service_bits + 8 * mode.length;
    return p;
}

} // namespace gr::turbomimo::wifi
