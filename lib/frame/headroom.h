// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_state.h"
#include <gnuradio/turbomimo/detector_options.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// How many of a frame's first vectors its quality is judged on: every tone, and at least 64.
size_t judged_vectors(const frame_format& format, const channel_state& channel);

/// The code's inputs for each bit that is sent of it.
double code_rate(const frame_format& format);

/// The cutoff rate that the LLRs of those vectors imply, over the frame's code rate.
/// Convolutional codes begin to work near 1. A bit counts as certain if its LLR was clipped, or
/// if its prior is certain, since a settled vector is given LLRs of 0.
double headroom(const frame_format& format, size_t vectors, const pass_arrays& arrays,
                float llr_max, const detector_options& scales);

} // namespace gr::turbomimo
