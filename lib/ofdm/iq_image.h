// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// Each receive chain's I/Q image, as in `repairs`, or 0 where it does not stand out of the
/// noise. Whatever its echoes, a channel treats the two long training symbols and the first
/// header symbol alike. An image does not: it turns the other way with the carrier offset, and
/// each of its tones has the sign of the opposite one.
per_antenna<cfloat> estimate_image(const preamble& layout, const tuner& radio);

} // namespace gr::turbomimo::ofdm
