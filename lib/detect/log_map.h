// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/search.h"

namespace gr::turbomimo
{

/// The most bits in a vector whose hypotheses are all summed.
constexpr int max_log_map_bits = 20;

/// A block's problems before QR, with white noise.
struct unreduced_block {
    int rx;
    const cfloat* y;                  ///< (count, rx)
    const cfloat* channel[max_lanes]; ///< (rx, streams) each
    const float* scale;               ///< (count): 1 / noise deviation
};

/// Exact a-posteriori probabilities, from a sum over every hypothesis, one vector per lane. Of
/// the task's own block it takes only the erasures, since single precision would cost the LLRs
/// of a strong signal their second decimal.
void log_map(search_task& task, const unreduced_block& given);

} // namespace gr::turbomimo
