// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// Follows a frame's headroom from pass to pass, to tell when the passes that are left cannot
/// make it check.
class prospects
{
public:
    /// Of the pass that has just been made.
    void note(double headroom) { d_now = headroom; }
    /// That pass has been answered, so the next is compared with it.
    void go_on() { d_before = d_now; }

    /// The headroom below which that pass leaves no hope.
    double least_headroom(const frame_format& format, int passes_left) const;

private:
    double d_before = 0;
    double d_now = 0;
};

} // namespace gr::turbomimo
