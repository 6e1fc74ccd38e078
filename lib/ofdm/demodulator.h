// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/measurement.h"
#include "ofdm/power_levels.h"

namespace gr::turbomimo::ofdm
{

class data_reader;

/// What was wrong with the air and the receiver. Each is 0 if it was not seen.
struct findings {
    int antennas = 0;
    float interference = 0;  ///< its power over the packet's
    float image = 0;         ///< the power of the worst chain's I/Q image, over the signal's
    per_antenna<int> skew{}; ///< samples after the earliest chain
    per_antenna<float> chain_offset{}; ///< cycles per sample, from the first chain's carrier
};

/// What a channel estimate rests on, for whoever estimates it again.
struct estimate_basis {
    const grid* tones = nullptr;
    bool smooth = false;
    int training_symbols = 0;
    double symbol_samples = 0; ///< from a vector to the next on its tone
    bool outdated = false;     ///< the last pilots no longer fit the estimate
};

/// A packet's data field as the detector takes it: y = H s + n, the noise having unit variance.
struct received_field {
    std::vector<cfloat> y;       ///< (symbols, data tones, antennas)
    std::vector<cfloat> channel; ///< (data tones, antennas, streams)
    double snr_db;               ///< per antenna, on the data tones
    double carrier_offset;       ///< in cycles per sample
    double clock_offset_ppm;     ///< positive if the sender's clock is the faster
    findings found;
    estimate_basis basis;
    measurement measured;
    path_span paths;
    power_levels levels;
};

/// How many samples after its nominal end a packet of this length may be read.
inline int64_t overrun(const preamble& layout, int64_t samples)
{
    return 3 * layout.unit + static_cast<int64_t>(2 * max_drift * static_cast<double>(samples));
}

/// Estimates a packet's channel when constructed. `heard` and `field` must outlive it.
class demodulator
{
public:
    /// The search for the best window starts at `heard.window`.
    demodulator(const reception& heard, const data_field& field);

    /// Whether a search stands a chance of separating more streams than there are antennas,
    /// when they carry this many information bits on each tone.
    bool can_carry(double bits) const;

    /// Transforms and corrects the data symbols, if there are any.
    received_field read() const;

private:
    received_field read(bool apart, int retunings) const;
    /// Adds what does not depend on the reading. `reader` is the first, with no filter of its
    /// own.
    received_field described(received_field out, const data_reader& reader) const;
    /// Finishes the reader, or a better one if the pilots were spoilt.
    received_field best_reading(data_reader& reader, bool apart) const;

    const reception& d_heard;
    const data_field& d_field;
    channel_estimate d_channel;
};

} // namespace gr::turbomimo::ofdm
