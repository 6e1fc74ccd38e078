// SPDX-License-Identifier: GPL-3.0-or-later
// The cheapest first pass that is likely to check. If it does not, a dearer one follows, so the
// check makes a shortcut safe.
#pragma once

#include "detect/frame_detector.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// The ways to a first pass's LLRs, cheapest first.
enum class first_pass : uint8_t { linear, layered, search };

/// Where a frame starts. With no check to vouch for a shortcut, that is the search.
first_pass cheapest_for(const frame_format& format);

/// Writes the LLRs of the first way, from `cheapest` on, that suits the frame and is likely to
/// do, and returns it. The search it leaves to the caller. `detector` may be prepared anew.
first_pass take_shortcut(first_pass cheapest, const frame_format& format,
                         const channel_state& channel, const pass_arrays& arrays, float llr_max,
                         frame_detector& detector);

/// Whether those LLRs are only a trial, after whose failure the first pass is made again. If
/// not, they are so near the search's that `iterations` passes end no worse for them.
bool is_trial(first_pass way, const frame_format& format, int iterations);

/// A rough time for each vector, by which work is shared among threads.
double microseconds_a_vector(first_pass way, const frame_format& format);

} // namespace gr::turbomimo
