// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/tuner.h"

namespace gr::turbomimo::wifi
{

/// The channel of one packet, as its tuner sees it.
struct channel_estimate {
    /// From the two legacy training symbols or the HT-LTFs, with FFT windows that start
    /// `window` samples after the body of each symbol would by the tuner's count.
    channel_estimate(const tuner& radio, const packet_mode& mode, int window);

    /// The window at which the echoes leak least between symbols with this guard interval.
    int best_window(int guard, const per_antenna<float>& noise) const;

    /// Removes the noise that does not fit the channel's own delay spread, which it measures.
    void smooth(const per_antenna<float>& noise);

    per_antenna<std::array<spectrum, max_chains>> h{}; ///< by antenna and stream
    int antennas;
    int streams;
    bool ht;
    int window;
    /// The time that the estimate stands for, in samples.
    int position;
    /// The variance of each coefficient's error, in units of its antenna's noise variance.
    float error;

private:
    void average_training(const tuner& radio, int symbols);
};

/// 1 / noise, or 0 for an antenna that gives nothing.
inline float precision(float noise) { return noise > 0 ? 1 / noise : 0; }

} // namespace gr::turbomimo::wifi
