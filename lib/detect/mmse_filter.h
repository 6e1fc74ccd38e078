// SPDX-License-Identifier: GPL-3.0-or-later
// The linear detector for a first pass, by a filter that is worked out once per tone.
#pragma once

#include "detect/frame_detector.h"

#include <cstddef>

namespace gr::turbomimo
{

/// A frame after linear MMSE filtering. Symbols are measured in units that put the levels of an
/// axis at the odd integers.
struct filtered_frame {
    /// Whether all streams have one Gray-labelled QAM, and the noise is white.
    static bool suits(const alphabet& symbols, const channel_state& channel);

    /// Returns false if a value is not finite, or single precision cannot invert the channel.
    bool filter(const alphabet& symbols, size_t vectors, const channel_state& channel,
                const cfloat* y);

    int rx = 0;
    int streams = 0;
    int bits = 0; ///< of a symbol
    float energy = 0;
    size_t vectors = 0;
    size_t period = 0; ///< the tones, repeated if they are few
    size_t stride = 0; ///< the period, in whole registers

    /// (period, rx, real or imaginary part of y, streams and padding)
    std::vector<cfloat> weights;
    /// (period, streams, axis): what moving an estimate by 1 does to its LLRs.
    std::vector<float> slopes;
    /// (vectors, streams): 4 estimate / error variance, which is each axis's first LLR.
    std::vector<cfloat> estimates;
};

/// Demaps each stream on its own. The LLRs are max-log near a decision boundary, and smaller
/// far from one.
void linear_llrs(const filtered_frame& frame, float llr_max, float* llrs);

} // namespace gr::turbomimo
