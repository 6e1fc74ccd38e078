// SPDX-License-Identifier: GPL-3.0-or-later
// What the detector spends on a frame when a live front end's queue is filling. The aim is the
// most good frames per second, so effort is only cut where it buys little.
#pragma once

#include <cstdint>

namespace gr::turbomimo
{

/// What whoever drives a frame_receiver allows it. It may change from one pass to the next.
struct frame_effort {
    float llr_max;
    int64_t max_nodes; ///< for each vector; 0 for any number
    int iterations;
    bool answered = true;      ///< a decoder will say whether the pass checked
    bool reduced = false;      ///< by overload
    double least_headroom = 0; ///< for a further pass
};

/// `backlog` is how full the queue is, from 0 to 1. This is a proportional controller: the
/// queue settles where the effort matches the time there is, and the least effort is reached
/// well before it overflows.
frame_effort effort_for(double backlog, frame_effort full);

} // namespace gr::turbomimo
