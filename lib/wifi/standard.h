// SPDX-License-Identifier: GPL-3.0-or-later
// The numbers of IEEE 802.11's OFDM and HT-mixed physical layers at 20 MHz.
#pragma once

#include "detect/constellation.h"
#include <gnuradio/turbomimo/frame_format.h>

#include <array>

namespace gr::turbomimo::wifi
{

constexpr double sample_rate = 20e6;
constexpr int fft_size = 64;
constexpr int long_guard = 16;
constexpr int symbol_samples = fft_size + long_guard;
constexpr int max_chains = 4;
constexpr int service_bits = 16;
constexpr int tail_bits = 6;
constexpr int fcs_bytes = 4;

// Where the fields start, in samples from the start of the packet.
constexpr int ht_signal_start = 400;
constexpr int ht_short_training_start = 560;
constexpr int ht_long_training_start = 640;

constexpr std::array<int, 8> legacy_rates = {6, 9, 12, 18, 24, 36, 48, 54};
constexpr std::array<int, 4> pilot_tones = {-21, -7, 7, 21};

constexpr int edge_tone(bool ht) { return ht ? 28 : 26; }

/// What the headers say about a packet.
struct packet_mode {
    bool ht = true;
    int mcs = 0;    ///< for a legacy packet, an index into legacy_rates
    int length = 0; ///< of the PSDU, in bytes
    bool short_gi = false;
    bool aggregated = false;
    bool smoothing = true;
    int extension_streams = 0;

    int streams() const { return ht ? mcs / 8 + 1 : 1; }
    int bits_per_tone() const;
    int data_bits_per_symbol() const;
    int symbols() const;
    int guard() const { return short_gi ? long_guard / 2 : long_guard; }
    int training_symbols() const; ///< HT-LTFs that serve the data
    int data_start() const;
    int samples() const { return data_start() + symbols() * (fft_size + guard()); }
    double rate_mbps() const { return data_bits_per_symbol() * 20.0 / (fft_size + guard()); }
};

/// The index of a legacy rate. Throws if there is no such rate.
int legacy_index(int rate_mbps);

/// Tone numbers, ascending.
const std::vector<int>& data_tones(bool ht);

/// The sign of the short training field on a tone, which is sent times (1 + j) / sqrt 2.
int short_training(int tone);
/// The long training value of a tone, ±28 included.
int long_training(int tone);
/// The sign with which a stream sends each HT-LTF.
int training_sign(int stream, int symbol);

/// Pilot `index` of a data symbol.
int data_pilot(const packet_mode& mode, int stream, int symbol, int index);
/// Pilot `index` of L-SIG (symbol 0) or HT-SIG (1 and 2).
int header_pilot(int symbol, int index);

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

/// The data field as a frame: one vector per data tone and symbol. It ends at the tail bits.
frame_format::parameters data_field(const packet_mode& mode);

} // namespace gr::turbomimo::wifi
