// SPDX-License-Identifier: GPL-3.0-or-later
// Following a complex gain through noisy looks at it, which come at even steps.
#pragma once

#include "base/complex.h"

#include <vector>

namespace gr::turbomimo::ofdm
{

struct gain_look {
    cfloat gain;
    float precision; ///< 1 / the variance of its error; 0 if it says nothing
};

using gain_looks = std::vector<gain_look>;

/// How fast the gains of all rows turn together, in radians per look.
double common_rotation(const std::vector<gain_looks>& rows);

/// The Rauch-Tung-Striebel smoother for a random walk from about 1. The size of the walk's
/// steps is the one that makes the looks likeliest, so a steady gain gives their weighted mean.
std::vector<cfloat> smooth_gain(const gain_looks& looks);

} // namespace gr::turbomimo::ofdm
