// SPDX-License-Identifier: GPL-3.0-or-later
// What the headers say about a packet, and all that follows from it.
#pragma once

#include "wifi/standard.h"

#include <tuple>

namespace gr::turbomimo::wifi
{

enum class phy : uint8_t { legacy, ht, vht };

constexpr std::array<int, 8> legacy_rates = {6, 9, 12, 18, 24, 36, 48, 54};
/// HT's one stream of BPSK, sent in both halves of 40 MHz.
constexpr int duplicate_mcs = 32;

/// What depends on a packet's format.
struct phy_rules {
    const char* name;
    int max_mcs, max_width;
    int max_length;     ///< of a PSDU, less any VHT padding
    int encoder_bits;   ///< the most that one convolutional encoder takes in a symbol
    int signal_symbols; ///< L-SIG and the other headers
};

/// Bits per tone, and k of the code rate k / (k + 1).
struct modulation {
    int bits;
    int k;
};

/// How an LDPC packet's bits are spread over codewords.
struct ldpc_sizes {
    int codewords, length;
    int available_bits;
    bool extra_symbol; ///< with STBC, a pair of them
};

struct packet_mode {
    phy format = phy::ht;
    int width = base_width;
    int mcs = 0;     ///< for a legacy packet, an index into legacy_rates
    int streams = 1; ///< spatial streams
    int paired = 0;  ///< how many of them STBC sends as two
    bool ldpc = false;
    bool short_gi = false;
    int length = 0; ///< of the PSDU, in bytes; 0 in a sounding packet
    bool aggregated = false;
    bool smoothing = true; ///< false if beamformed
    int extension_streams = 0;
    int group_id = 63;
    int partial_aid = 0;
    bool txop_ps_not_allowed = false;
    // What another transmitter may choose otherwise than ours.
    int spoofed_length = 0;   ///< in the L-SIG of a later format; 0 is the packet's own time
    bool also_sounds = false; ///< HT-SIG marks a packet with data as one for sounding too

    const phy_rules& rules() const;
    const channel_plan& plan() const { return plan_of(width); }
    bool legacy() const { return format == phy::legacy; }
    bool vht() const { return format == phy::vht; }
    bool sounding() const { return length == 0; }
    /// Whether the data lies on the legacy tones, and is repeated in each 20 MHz.
    bool duplicated() const { return legacy() || mcs == duplicate_mcs; }
    int space_time_streams() const { return streams + paired; }
    /// The STBC field of HT-SIG or VHT-SIG-A.
    int stbc() const { return vht() ? paired > 0 : paired; }

    modulation tone() const;
    int data_tones() const { return duplicated() ? legacy_data_tones : plan().data_tones(); }
    int coded_bits_per_symbol() const { return data_tones() * streams * tone().bits; }
    int data_bits_per_symbol() const;
    /// Convolutional encoders; 0 with LDPC.
    int encoders() const;
    /// False where the standard leaves an MCS out, since its bits do not divide evenly.
    bool has_whole_bits() const;
    double rate_mbps() const { return data_bits_per_symbol() * 20.0 / (fft_size + guard()); }

    /// The symbols that one use of the space-time code takes.
    int symbol_group() const { return paired ? 2 : 1; }
    /// The bytes that fit in this many symbols, not counting LDPC's extra one.
    int capacity(int symbols) const;
    /// The symbols that the PSDU needs, not counting LDPC's extra one.
    int payload_symbols() const;
    /// What is coded before the tail: SERVICE, the PSDU and, in VHT, the pad bits.
    int payload_bits() const;
    ldpc_sizes codewords() const;
    int symbols() const;

    int guard() const { return short_gi ? long_guard / 2 : long_guard; }
    int training_symbols() const; ///< HT-LTFs or VHT-LTFs that serve the data
    int data_start() const;
    int samples() const { return data_start() + symbols() * (fft_size + guard()); }

    /// Equal for modes whose data fields are coded alike.
    auto coding() const
    {
        return std::tuple(length, mcs, format, width, streams, paired, ldpc, aggregated);
    }
};

/// The index of a legacy rate. Throws if there is no such rate.
int legacy_index(int rate_mbps);

constexpr int ht_streams(int mcs) { return mcs == duplicate_mcs ? 1 : mcs / 8 + 1; }

} // namespace gr::turbomimo::wifi
