// SPDX-License-Identifier: GPL-3.0-or-later
// What successive cancellation needs to know of a packet that has been demodulated.
#pragma once

#include "ofdm/demodulator.h"
#include "ofdm/modulator.h"

namespace gr::turbomimo::ofdm
{

/// Everything is in the samples of the receiver's whole band.
struct footprint {
    footprint() = default;
    /// `field` was read at one sample for every `scale` of those.
    footprint(const received_field& field, int64_t first, int64_t length, int scale = 1);

    int64_t end() const { return start + samples; }

    int64_t start = 0;
    int64_t samples = 0;
    unsigned lanes = 1; ///< a bit for each part of the band that it takes
    double carrier = 0; ///< in cycles per sample
    double drift = 0;   ///< how many samples late it arrives per sample
    path_span paths;
    per_antenna<int> skew{};
    per_antenna<float> chain_offset{}; ///< in cycles per sample
    float interference = 0;            ///< as in `findings`
    power_levels levels;

    // The waveform gives the rest.
    int known = 0; ///< samples before the data, in which another packet may look the same
    /// Samples at the start that the sender's antennas may carry in other shares than the rest.
    int unsteered = 0;
    /// Given if the sender may join its symbols otherwise than we do.
    struct {
        int size = 0;
        int early_spacing = 0, spacing = 0; ///< before the data, and in it
    } symbols;
    size_t bits = 0; ///< information bits; 0 if it cannot be rebuilt
    /// What was sent on each stream, if the bits are right. Any thread may call it.
    std::function<chains(const uint8_t* bits)> rebuild;
};

} // namespace gr::turbomimo::ofdm
