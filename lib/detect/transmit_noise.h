// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/alphabet.h"
#include "detect/channel_state.h"

namespace gr::turbomimo
{

/// The covariances (tones, rx, rx) of a channel's noise and the senders' own, which passes
/// through the channel: N + H diag(evm² Es) Hᴴ. `evm_db` has one value, or one for each stream.
std::vector<cdouble> with_transmit_noise(const channel_state& channel, const alphabet& symbols,
                                         const std::vector<double>& evm_db);

} // namespace gr::turbomimo
