// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>

namespace gr::turbomimo::ofdm
{

class preamble;
class tuner;

/// When a packet's earliest and latest paths arrive, in samples after its start. Paths that are
/// lost in the noise do not count, so on a weak packet `last` may come before `first`.
struct path_span {
    int first = 0;
    int last = 0;

    /// Whether some FFT window holds only one symbol on every path.
    bool fits(int guard) const { return last - guard <= first; }
    /// The nearest such window, or else the nearest that leaks at both ends.
    int nearest_window(int window, int guard) const
    {
        return std::clamp(window, std::min(last - guard, first), std::max(last - guard, first));
    }
};

/// Measured on the long training field, which repeats only from when its latest path has come
/// until its earliest has gone. Unlike a matched filter, this is not misled by cyclic shifts.
path_span measure_paths(const preamble& layout, const tuner& radio);

/// The samples of the long training field that equal those a symbol later on every path.
struct repeating_part {
    repeating_part(const preamble& layout, const path_span& paths);

    int position;
    int count;
};

} // namespace gr::turbomimo::ofdm
