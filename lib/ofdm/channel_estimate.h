// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// The channel of one packet, as its tuner sees it.
class channel_estimate
{
public:
    /// With FFT windows that start `window` samples after the body of each training symbol
    /// would by the tuner's count.
    channel_estimate(const tuner& radio, const training_field& training, int window);

    /// By bin.
    cfloat* h(int antenna, int stream) { return d_h[antenna * streams + stream]; }
    const cfloat* h(int antenna, int stream) const { return d_h[antenna * streams + stream]; }
    /// From one row to the next, which is the next stream's or antenna's.
    ptrdiff_t stride() const { return d_h.stride(); }
    /// The sum of an antenna's squares, over the streams and the data tones.
    float energy(const grid& tones, int antenna) const;

    /// The window at which the echoes leak least between symbols with this guard interval.
    /// The estimate blurs each path over a few samples, so `paths` has the last word if it
    /// fits.
    int best_window(const training_field& training, int guard, const per_antenna<float>& noise,
                    const path_span& paths) const;

    void smooth(const grid& tones, const per_antenna<float>& noise);

    int antennas;
    int streams;
    int window;
    /// The time that the estimate stands for, in samples.
    int position;
    /// The variance of each coefficient's error, in units of its antenna's noise variance.
    float error;

private:
    void average(const tuner& radio, const training_field& training);
    scratch<float> delay_profile(const training_field& training,
                                 const per_antenna<float>& noise) const;

    spectra d_h;
};

/// 1 / noise, or 0 for an antenna that gives nothing.
inline float precision(float noise) { return noise > 0 ? 1 / noise : 0; }

} // namespace gr::turbomimo::ofdm
