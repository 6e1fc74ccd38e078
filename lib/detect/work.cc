// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/work.h"
#include "detect/axis_search.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{

// Fitted to the times of `detect` on Rayleigh channels at the SNRs where each code rate begins
// to work, from 2 streams of 16 points to 8 of 1,024, and doubled.
detection_price price_of(algorithm method, const alphabet& symbols, bool direct,
                         int64_t max_nodes)
{
    int bits = 0;
    for (int stream = 0; stream < symbols.streams; ++stream)
        bits = std::max(bits, symbols[stream].bits);
    const double points = 1 << bits;
    switch (method) {
    case algorithm::sphere: {
        if (direct)
            return {0.05 + 0.004 * points * (symbols.streams - 1)};
        const bool sliced = symbols.separable && symbols.streams <= 4 && bits <= 6;
        // With 256 points the axis search is far quicker than this too. But the frames that a
        // true price took from expectation propagation were measured to decode no more often.
        const bool by_axes =
            sliced && suits_axis_search(symbols, max_nodes ? max_nodes : INT64_MAX);
        const double node = std::max(by_axes ? 3.3e-3 * std::sqrt(points)
                                             : 6e-4 * points * bits * (sliced ? 0.35 : 1),
                                     0.01);
        return {0.5 + 64 * node, node}; // the first descent has the fewest lanes in use
    }
    case algorithm::scalar:
    case algorithm::list:
        return {1 + 0.1 * points, 0.3 + 0.01 * points};
    case algorithm::log_map: { // the largest square QAM takes only its two sides
        int split = 0;
        for (int stream = 0; stream < symbols.streams; ++stream)
            split = std::max(split, symbols[stream].separable ? symbols[stream].bits : 0);
        const double sides = split ? 1 + 2 * std::exp2(split / 2.0) : 1;
        return {0.2 * symbols.bits + 4e-3 * std::exp2(symbols.bits - split) * sides};
    }
    case algorithm::layered:
        return {0.1 + 1.2e-3 * points * symbols.streams * symbols.streams};
    case algorithm::brief_ep:
        return {0.015 * symbols.bits};
    case algorithm::linear:
        return {2e-3 * symbols.bits};
    case algorithm::function:
        return {0};
    default:
        return {0.08 * symbols.bits};
    }
}

} // namespace gr::turbomimo
