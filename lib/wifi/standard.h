// SPDX-License-Identifier: GPL-3.0-or-later
// The numbers of IEEE 802.11's OFDM, HT and VHT physical layers (clauses 17, 19 and 21). Times
// are in samples at 20 MS/s, widths in MHz, and tones are numbered from a packet's centre.
#pragma once

#include "base/complex.h"

#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

namespace gr::turbomimo::wifi
{

constexpr double sample_rate = 20e6;
constexpr int base_width = 20;
constexpr int fft_size = 64;
constexpr int long_guard = 16;
constexpr int symbol_samples = fft_size + long_guard;
constexpr int legacy_data_tones = 48;
constexpr int max_chains = 4;
constexpr int service_bits = 16;
constexpr int tail_bits = 6;
constexpr int fcs_bytes = 4;

// Where the fields start, in HT and VHT packets alike.
constexpr int ht_signal_start = 400;
constexpr int ht_short_training_start = 560;
constexpr int ht_long_training_start = 640;

/// What depends on a packet's width.
struct channel_plan {
    int width;
    int inner_tone, edge_tone;
    std::vector<int> pilots;        ///< ascending
    std::string_view long_training; ///< from -edge_tone
    std::array<cfloat, 4> rotation; ///< of each 20 MHz, from the lowest
    /// By the number of HT streams, a row for each. VHT sends the first on all its streams.
    std::vector<std::vector<std::string_view>> pilot_patterns;
    int interleaver_columns, interleaver_rotation;
    int tone_distance; ///< of VHT's LDPC tone mapping
    // VHT-SIG-B
    int length_bits, reserved_bits;
    std::string_view sounding_bits;

    /// 20 MHz sub-channels, and also samples for each one at 20 MS/s.
    int lanes() const { return width / base_width; }
    int data_tones() const
    {
        return 2 * (edge_tone - inner_tone + 1) - static_cast<int>(pilots.size());
    }
};

/// Throws unless the width is 20, 40 or 80.
const channel_plan& plan_of(int width);

/// The sign of the short training field on a tone of 20 MHz. It is sent times (1 + j) / sqrt 2.
int short_training(int tone);
int long_training(const channel_plan& plan, int tone);
/// The sign with which a stream sends each HT-LTF or VHT-LTF: the matrix P.
int training_sign(int stream, int symbol);

/// The sign of all pilots in a symbol, counted from L-SIG.
int pilot_polarity(int symbol);
/// One stream's pilots, whose pattern moves on by a place with each symbol.
void write_pilot_pattern(const channel_plan& plan, int streams, int stream, int symbol,
                         int polarity, cfloat* values);

/// Cyclic shifts in samples; they are negative delays.
int legacy_shift(int chains, int chain);
int ht_shift(int stream);

/// Steps the scrambler x^7 + x^4 + 1, whose state has the newest bit lowest.
inline unsigned scrambler_step(unsigned& state)
{
    const unsigned bit = ((state >> 6) ^ (state >> 3)) & 1U;
    state = (state << 1 | bit) & 127U;
    return bit;
}

} // namespace gr::turbomimo::wifi
