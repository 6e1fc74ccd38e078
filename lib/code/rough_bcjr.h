// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/poll.h"
#include <gnuradio/turbomimo/conv_code.h>

namespace gr::turbomimo
{

struct rough_bcjr_task {
    const conv_code& code;
    const int8_t* levels; ///< (steps, outputs), as in levels.h
    size_t steps;
    bool terminated;
    float* extrinsic; ///< like levels; they end at ±32
    uint8_t* bits;    ///< (steps)
    const poll_hook& poll;
};

/// Max-log BCJR for a frame whose bits will be checked. Returns false if the trellis is too
/// short to gain from it, or the code is not one that rough_viterbi() takes as it is.
bool rough_bcjr(const rough_bcjr_task& task);

} // namespace gr::turbomimo
