// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/alphabet.h"
#include "detect/channel_state.h"
#include <gnuradio/turbomimo/detector_options.h>

namespace gr::turbomimo
{

/// Keeps a frame's channel for a user's own detector, and makes what that returns safe.
class function_detector
{
public:
    void prepare(const alphabet& symbols, const channel_state& channel);

    /// Detects vectors [first, last), and returns how many were erased, or nothing if the
    /// function failed. Vectors that hold no numbers reach it as zeros.
    std::optional<size_t> detect(const detector_function& function, const pass_arrays& arrays,
                                 size_t first, size_t last, float llr_max) const;

private:
    int d_rx = 0;
    int d_streams = 0;
    int d_bits = 0;
    std::vector<std::vector<cfloat>> d_points;
    std::vector<cfloat> d_channel;
    std::vector<double> d_variances;
    std::vector<cdouble> d_covariances;
    std::vector<uint8_t> d_spoilt; ///< by tone
};

} // namespace gr::turbomimo
