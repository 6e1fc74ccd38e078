// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/alphabet.h"

#include <cstddef>

namespace gr::turbomimo
{

/// The mean and variance of each symbol, as (vectors, streams), if its bits are independent and
/// have the LLRs extrinsic + priors. `priors` may be null, and a NaN among them says nothing.
void soft_symbols(const alphabet& symbols, size_t vectors, const float* extrinsic,
                  const float* priors, cfloat* mean, float* variance);

/// Where the soft symbols of each stream go, as rows of `stride` floats. Whole registers are
/// written, with zeros after the last vector.
struct symbol_rows {
    float* means;     ///< (streams, real or imaginary part)
    float* variances; ///< (streams)
    size_t stride;
    const float* scales; ///< (streams): multiply the symbols
};

void soft_symbols(const alphabet& symbols, size_t vectors, const float* extrinsic,
                  const float* priors, const symbol_rows& out);

} // namespace gr::turbomimo
