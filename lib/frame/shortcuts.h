// SPDX-License-Identifier: GPL-3.0-or-later
// The cheapest detector that is likely to do for a pass. If the frame does not check, a dearer
// one follows, so the check makes a shortcut safe.
#pragma once

#include "detect/frame_detector.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// The ways to a pass's LLRs.
enum class detection : uint8_t {
    linear,     ///< MMSE, on the first pass
    layered,    ///< all symbols of each stream with the others sliced, on the first pass
    cancelling, ///< MMSE-PIC, on the second
    search
};

/// Where a frame starts. With no check to vouch for a shortcut, that is the search.
detection cheapest_for(const frame_format& format);
/// Where it goes on when LLRs that came one `way` have failed.
detection after(detection way, bool was_trial);

/// Writes the LLRs of the first way, from `cheapest` on, that suits the frame and is likely to
/// do, and returns it. The search it leaves to the caller. `detector` may be prepared anew.
detection take_shortcut(detection cheapest, const frame_format& format,
                        const channel_state& channel, const pass_arrays& arrays, float llr_max,
                        frame_detector& detector);

/// Whether those LLRs are only a trial, after whose failure the same pass is made again. If
/// not, they are so near the search's that `iterations` passes end no worse for them.
bool is_trial(detection way, const frame_format& format, int iterations);

/// A rough time for each vector, by which work is shared among threads.
double microseconds_a_vector(detection way, const frame_format& format);

} // namespace gr::turbomimo
