// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/frame_detector.h"

#include <cmath>

namespace gr::turbomimo
{

struct frame_effort {
    effort limits;
    int iterations;
    bool reduced;
};

/// What to spend on a frame when the front end's queue is `backlog` full (0 to 1). This is a
/// proportional controller: the queue settles where the effort matches the time there is, and
/// the least effort is reached well before the queue overflows.
inline frame_effort effort_for(double backlog, effort full, int iterations, int streams)
{
    constexpr double relaxed = 0.1;
    constexpr double desperate = 0.7;
    if (backlog <= relaxed)
        return {full, iterations, false};
    const double pressure = std::min(1.0, (backlog - relaxed) / (desperate - relaxed));
    const auto between = [&](double most, double least) {
        return most <= least ? most : most * std::pow(least / most, pressure);
    };
    const double llr_max = between(std::min(full.llr_max, 16.0F), 1);
    const double nodes =
        between(full.max_nodes ? std::min<double>(full.max_nodes, 2000) : 2000, 2.0 * streams);
    // A further pass is spent only on a frame that has failed, so passes are the last to go.
    const double passes = pressure < 1 ? std::ceil(between(iterations, 1)) : 1;
    return {{static_cast<float>(llr_max), std::llround(nodes)}, static_cast<int>(passes), true};
}

} // namespace gr::turbomimo
