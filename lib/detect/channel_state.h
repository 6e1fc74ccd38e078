// SPDX-License-Identifier: GPL-3.0-or-later
// What every detector is given.
#pragma once

#include "detect/whitening.h"

#include <cstdint>

namespace gr::turbomimo
{

/// What a receiver knows of a frame's channel and noise. Vector k uses entry k % count of each,
/// and the two counts are equal unless one of them is 1.
struct channel_state {
    int rx;
    const cfloat* matrices; ///< (matrix_count, rx, streams)
    size_t matrix_count;
    const double* variances; ///< (noise_count)
    size_t noise_count = 1;
    const cdouble* covariances = nullptr; ///< (noise_count, rx, rx), in place of the variances
};

/// The arrays of one pass over a frame, each starting at the frame's first vector.
struct pass_arrays {
    const cfloat* y;           ///< (vectors, rx)
    const float* priors;       ///< (vectors, bits of a vector), or null
    float* extrinsic;          ///< like priors
    int32_t* labels = nullptr; ///< (vectors, streams), if wanted
    int64_t* nodes = nullptr;  ///< (vectors), if wanted
};

} // namespace gr::turbomimo
