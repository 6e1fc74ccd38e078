// SPDX-License-Identifier: GPL-3.0-or-later
// What the detector spends on a frame when a live front end's queue is filling. The aim is the
// most good frames per second, so effort is only cut where it buys little.
#pragma once

#include "detect/frame_detector.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

struct frame_effort {
    effort limits;
    int iterations;
    double least_headroom; ///< of the channel over the code rate, for a further pass
    bool reduced;

    /// Whether `pass` uses up the passes, or its LLRs say too little for more to be worth it.
    bool is_last(int pass, const frame_format& format, const float* llrs) const;
};

/// `backlog` is how full the queue is, from 0 to 1. This is a proportional controller: the
/// queue settles where the effort matches the time there is, and the least effort is reached
/// well before it overflows.
frame_effort effort_for(double backlog, effort full, int iterations);

/// Whether a first pass's LLRs say so much that the frame will probably check.
bool likely_to_check(const frame_format& format, const float* llrs, float llr_max);

/// Whether linear MMSE is likely to decode the frame that `detector` is prepared for. It is
/// tried on the first vectors, whose LLRs in `arrays` are overwritten.
bool linear_suffices(frame_detector& detector, const frame_format& format,
                     const pass_arrays& arrays);

/// Whether a first pass's LLRs say so little that the frame may need all its passes.
bool marginal(const frame_format& format, const float* llrs, float llr_max);
/// Whether they say so little that it will not check.
bool bound_to_fail(const frame_format& format, const float* llrs, float llr_max);

} // namespace gr::turbomimo
