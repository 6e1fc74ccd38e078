// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// Each antenna's DC offset, from two sources weighted by their variances: the quiet before the
/// packet, and the part of the short training field that the field itself cannot explain.
per_antenna<cfloat> estimate_dc(const preamble& layout, const tuner& radio);

} // namespace gr::turbomimo::ofdm
