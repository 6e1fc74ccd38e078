// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

#include <cstddef>

namespace gr::turbomimo::ofdm
{

/// Matches the long training field at layout.lags() places round where a tuner expects it.
class training_search
{
public:
    /// A span of places as wide as shifts and echoes spread the match.
    struct span {
        int first;
        int peak;
    };

    /// The places are centred `shift` samples later. Antennas of weight 0 are left out.
    training_search(const preamble& layout, const tuner& radio,
                    const per_antenna<float>& weights, int shift = 0);

    static int width(const preamble& layout);

    /// The span with the most of an antenna's match, or by default of the weighted antennas'.
    span best(int antenna = all) const;
    /// Whether an antenna matches much better at some place outside a span.
    bool better_elsewhere(span where, int antenna) const;
    /// The share of the power that a span explains: about all of a clean packet's, and a
    /// quarter of noise's at best. It is one antenna's, or by default that of all.
    float explained(span where, int antenna = all) const;
    /// The mean of a span's places by their match, in samples from where the tuner expects it.
    float centre(span where, int antenna = all) const;
    int offset(int place) const { return place + d_shift - d_lags / 2; }

private:
    static constexpr int all = -1;

    void add(const preamble& layout, const tuner& radio, const per_antenna<float>& weights);
    size_t row(int antenna) const
    {
        return static_cast<size_t>(antenna + 1) * (2 * d_lags + d_size);
    }

    int d_size, d_lags, d_width, d_shift;
    /// For all antennas and then each: the match at each place, and the power of each sample.
    scratch<float> d_rows;
};

} // namespace gr::turbomimo::ofdm
