// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "reestimate/tone_matrices.h"

namespace gr::turbomimo
{

/// A Wiener filter across tones, for the delay profile that it finds in a noisy channel. It
/// costs more than the front end's smoother, and leaves half the noise of a long channel.
class tone_filter
{
public:
    /// `numbers` ascend. Each entry of `channel` (antennas, streams) has an error of
    /// `variance`. If not `smooth`, only equal numbers are taken to have anything in common.
    tone_filter(const std::vector<int>& numbers, bool smooth, const tone_matrices& channel,
                float variance);

    void apply(tone_matrices& channel) const;

    /// The share of white noise's power that passes.
    float passed() const { return d_passed; }

private:
    struct band {
        int size() const { return by_column.tones; }

        int first;
        tone_matrices by_column; ///< each of its rows is a column of the band's matrix
    };

    void align(const std::vector<int>& numbers, const tone_matrices& channel);
    void design(const std::vector<int>& numbers, const tone_matrices& level, double variance);

    std::vector<band> d_bands;
    tone_matrices d_alignment; ///< (streams, 1): what takes out each stream's mean delay
    float d_passed = 1;
};

} // namespace gr::turbomimo
