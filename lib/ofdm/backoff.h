// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>

namespace gr::turbomimo::ofdm
{

/// Exponential backoff from a search that keeps finding nothing. Motion, interference and a
/// poor transmitter make every packet look as if it hid another.
class backoff
{
public:
    /// `doubt` is how much there is to explain. Far more than lately is always worth a look.
    bool worth_a_look(float doubt)
    {
        if (d_skips == 0 || doubt > 3 * d_usual)
            return true;
        --d_skips;
        return false;
    }

    void found_nothing(float doubt)
    {
        d_usual = std::max(doubt, 0.8F * d_usual);
        d_misses = std::min(d_misses + 1, free_misses + 4);
        d_skips = (1 << 2 * std::max(0, d_misses - free_misses)) - 1; // up to 255
    }

    int misses() const { return d_misses; }

private:
    static constexpr int free_misses = 3;

    int d_misses = 0;
    int d_skips = 0;
    float d_usual = 0;
};

} // namespace gr::turbomimo::ofdm
