// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// The most samples by which a chain is sure to be found later than the others.
constexpr int max_skew = 1024;

/// How many samples later each chain has the packet than where `radio` is tuned: 0 for one that
/// has it there, or not at all. Returns nothing if the source has to grow first, which is by
/// max_skew samples at most beyond what synchronisation needs.
std::optional<per_antenna<int>> find_skew(const preamble& layout, const tuner& radio);

} // namespace gr::turbomimo::ofdm
