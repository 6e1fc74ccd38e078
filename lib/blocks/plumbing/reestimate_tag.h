// SPDX-License-Identifier: GPL-3.0-or-later
// The entry "reestimate" of the tag "frame", and what comes of it in a PDU.
#pragma once

#include "blocks/plumbing/fields.h"
#include "reestimate/reestimator.h"

#include <memory>

namespace gr::turbomimo
{

pmt::pmt_t to_pmt(const reestimation& request);

/// Takes the entry out of a tag whose frame has this channel. Null if it does not ask. Throws
/// std::invalid_argument if it is malformed, or the frame is past the limits.
std::shared_ptr<const reestimation> take_reestimation(fields& entries,
                                                      const channel_state& channel);

/// `meta` with what was found.
pmt::pmt_t with_findings(const pmt::pmt_t& meta, const reestimator& estimates);

} // namespace gr::turbomimo
