// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <vector>

namespace gr::turbomimo
{

/// Raises the sample rate of whole bursts by any ratio. A resampler in the stream would hold
/// each burst's end back until the next one, and leave its length tag wrong.
class interpolator
{
public:
    /// The result begins and ends with half this many input samples' worth of filter tail.
    static constexpr int taps = 48;

    explicit interpolator(double ratio);

    /// Flat within 0.1 dB to 0.45 of the input's rate. No I or Q of the result exceeds 1.
    std::vector<cfloat> apply(const std::vector<cfloat>& burst) const;

private:
    double d_ratio;
    std::vector<float> d_filters; ///< (phases, taps, 2): each tap twice, for I and Q
};

} // namespace gr::turbomimo
