// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/mode.h"
#include "base/require.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr phy_rules formats[] = {
    {"802.11a/g", 7, 80, 4095, 216, 1},
    {"802.11n", duplicate_mcs, 40, 65535, 1080, 3},
    {"802.11ac", 9, 80, 1048575, 2160, 4},
};

constexpr modulation legacy_modulations[] = {{1, 1}, {1, 3}, {2, 1}, {2, 3},
                                             {4, 1}, {4, 3}, {6, 2}, {6, 3}};
/// HT repeats the first eight for each number of streams.
constexpr modulation modulations[] = {{1, 1}, {2, 1}, {2, 3}, {4, 1}, {4, 3},
                                      {6, 2}, {6, 3}, {6, 5}, {8, 3}, {8, 5}};

/// The LDPC codewords of a short packet: the longer kind if it leaves `spare` * (1 - R) bits.
struct codeword_choice {
    int up_to_bits, count, shorter, longer, spare;
};
constexpr codeword_choice codeword_choices[] = {{648, 1, 648, 1296, 912},
                                                {1296, 1, 1296, 1944, 1464},
                                                {1944, 1, 1944, 1944, 0},
                                                {2592, 2, 1296, 1944, 2916}};
constexpr int longest_codeword = 1944;

int divide_up(int value, int divisor) { return (value + divisor - 1) / divisor; }

int training_symbols_for(int streams) { return streams == 3 ? 4 : streams; }

} // namespace

const phy_rules& packet_mode::rules() const { return formats[static_cast<int>(format)]; }

modulation packet_mode::tone() const
{
    return legacy() ? legacy_modulations[mcs] : modulations[vht() ? mcs : mcs % 8];
}

int packet_mode::data_bits_per_symbol() const
{
    const int k = tone().k;
    return coded_bits_per_symbol() * k / (k + 1);
}

int packet_mode::encoders() const
{
    return ldpc ? 0 : divide_up(data_bits_per_symbol(), rules().encoder_bits);
}

bool packet_mode::has_whole_bits() const
{
    const int convolutional = divide_up(data_bits_per_symbol(), rules().encoder_bits);
    return coded_bits_per_symbol() % ((tone().k + 1) * convolutional) == 0;
}

int packet_mode::capacity(int symbols) const
{
    return (symbols * data_bits_per_symbol() - service_bits - tail_bits * encoders()) / 8;
}

int packet_mode::payload_symbols() const
{
    const int bits = service_bits + 8 * length + tail_bits * encoders();
    return symbol_group() * divide_up(bits, symbol_group() * data_bits_per_symbol());
}

int packet_mode::payload_bits() const
{
    return vht() ? payload_symbols() * data_bits_per_symbol() - tail_bits * encoders()
                 : service_bits + 8 * length;
}

ldpc_sizes packet_mode::codewords() const
{
    const int k = tone().k; // R is k / (k + 1), and 1 - R is 1 / (k + 1)
    const int payload = payload_bits();
    const int available = payload_symbols() * coded_bits_per_symbol();
    int count = divide_up(payload, longest_codeword / (k + 1) * k);
    int size = longest_codeword;
    for (const codeword_choice& row : codeword_choices)
        if (available <= row.up_to_bits) {
            count = row.count;
            size = (available - payload) * (k + 1) >= row.spare ? row.longer : row.shorter;
            break;
        }
    const int parity = count * size / (k + 1);
    const int shortened = std::max(0, parity * k - payload);
    const int punctured = std::max(0, count * size - available - shortened);
    const bool extra = (10 * punctured > parity && 10 * shortened < 12 * punctured * k) ||
                       10 * punctured > 3 * parity;
    return {count, size, available + extra * symbol_group() * coded_bits_per_symbol(), extra};
}

int packet_mode::symbols() const
{
    if (sounding())
        return 0;
    return ldpc ? codewords().available_bits / coded_bits_per_symbol() : payload_symbols();
}

int packet_mode::training_symbols() const
{
    return legacy() ? 0 : training_symbols_for(space_time_streams());
}

int packet_mode::data_start() const
{
    if (legacy())
        return ht_signal_start;
    const int after_training = vht() ? 1 : training_symbols_for(extension_streams); // VHT-SIG-B
    return ht_long_training_start + (training_symbols() + after_training) * symbol_samples;
}

int legacy_index(int rate_mbps)
{
    const auto* found = std::find(legacy_rates.begin(), legacy_rates.end(), rate_mbps);
    require(found != legacy_rates.end(),
            "rate_mbps must be 6, 9, 12, 18, 24, 36, 48 or 54, not ", rate_mbps);
    return static_cast<int>(found - legacy_rates.begin());
}

} // namespace gr::turbomimo::wifi
