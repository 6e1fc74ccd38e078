// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// Each receive chain's I/Q image, as in `repairs`, or 0 where it does not stand out of the
/// noise. A channel repeats the long training symbol and is smooth over the tones. The image
/// of the symbol is neither: it turns the other way, and its tones have each other's signs.
per_antenna<cfloat> estimate_image(const preamble& layout, const tuner& radio);

} // namespace gr::turbomimo::ofdm
