// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/effort_controller.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{
namespace
{

constexpr double relaxed_backlog = 0.1;
constexpr double desperate_backlog = 0.7;
// Below these, a pass is hardly faster, and more frames fail or need another.
constexpr double least_llr_max = 5;
constexpr double least_nodes = 1024;
constexpr double least_iterations = 3;
// Measured on 802.11n rates 1/2 to 5/6: few frames with less headroom check at all.
constexpr double hopeless_when_relaxed = 0.7;
constexpr double hopeless_when_desperate = 0.8;

} // namespace

frame_effort effort_for(double backlog, frame_effort full)
{
    if (backlog <= relaxed_backlog)
        return full;
    const double pressure =
        std::min(1.0, (backlog - relaxed_backlog) / (desperate_backlog - relaxed_backlog));
    const auto between = [&](double most, double least) {
        return most <= least ? most : most * std::pow(least / most, pressure);
    };
    const double nodes = full.max_nodes ? std::min<double>(full.max_nodes, 8192) : 8192;
    return {static_cast<float>(between(std::min(full.llr_max, 16.0F), least_llr_max)),
            std::llround(between(nodes, least_nodes)),
            static_cast<int>(std::lround(between(full.iterations, least_iterations))),
            full.answered,
            true,
            hopeless_when_relaxed +
                pressure * (hopeless_when_desperate - hopeless_when_relaxed)};
}

} // namespace gr::turbomimo
