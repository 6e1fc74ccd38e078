// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/channel_estimate.h"

namespace gr::turbomimo::ofdm
{

/// What the preamble and the header have shown of a packet, and its data field needs.
struct reception {
    tuner radio;
    int window; ///< as in channel_estimate
    per_antenna<float> noise;
    bool wants_csi = false; ///< the channel is to be measured, and not only the power
};

/// One header symbol, combined over the antennas.
struct header_symbol {
    /// Whether its BPSK lies on the imaginary axis.
    bool rotated() const;
    /// The LLRs of BPSK on one axis, for each data tone.
    void llrs(bool imaginary, float* out) const;

    spectra received;
    spectra combined;
    scratch<cfloat> aligned; ///< by data tone, with the pilots' phase taken out
    std::vector<cfloat> pilots;
};

/// Reads the symbols after the long training field, and measures each antenna's noise from how
/// repeated looks at the same channel differ.
class header_reader
{
public:
    header_reader(const preamble& layout, const tuner& radio);

    header_symbol read(int index, std::vector<cfloat> pilots) const;
    /// Lets a symbol count towards the noise, now that it is known to be `sent` times `axis`.
    void confirm(const header_symbol& symbol, const cfloat* sent, cfloat axis = 1);

    reception result() const { return {d_radio, d_channel.window, noise()}; }

private:
    void measure_training();
    per_antenna<float> noise() const;
    float power(int antenna) const;

    const preamble& d_layout;
    const grid& d_tones;
    const tuner& d_radio;
    channel_estimate d_channel;
    spectra d_mean;
    per_antenna<float> d_scatter{}; ///< the sum of squares of the looks, about their mean
    int d_looks = 0;
    per_antenna<float> d_training_noise{};
};

} // namespace gr::turbomimo::ofdm
