// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/footprint.h"
#include "wifi/channeliser.h"
#include "wifi/header_reader.h"

namespace gr::turbomimo::wifi
{

struct received_packet : ofdm::received_field {
    packet_mode mode;
    int antennas;
    int64_t start = 0; ///< in the receiver's samples
    sub_channel place{};
    /// (tones, antennas, space-time streams), where `channel` is no longer that.
    std::vector<cfloat> estimate = {};

    double carrier_offset_hz() const { return carrier_offset * 1e6 * sampled_width; }
    /// The received values in each of the frame's vectors.
    int vector_size() const { return antennas * mode.symbol_group(); }

    int sampled_width = mode.width; ///< a legacy duplicate is read 20 MHz at a time
};

/// Takes up a wide packet that was announced in 20 MHz, in samples of its own width.
announced_packet widen(const announced_packet& packet, const ofdm::sample_history& samples);

/// Whether a packet has more streams than there are antennas, on a channel that cannot carry
/// them.
bool hopeless(announced_packet packet);

received_packet demodulate(announced_packet packet);

/// Makes y and the channel those of data_field(mode).
void form_vectors(received_packet& packet);

/// In a band of this width, whose samples count from `origin`.
ofdm::footprint footprint_of(const received_packet& packet, int band_width, int64_t origin);

} // namespace gr::turbomimo::wifi
