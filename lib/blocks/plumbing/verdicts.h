// SPDX-License-Identifier: GPL-3.0-or-later
// The messages of successive cancellation, as docs/collisions.md describes them. The parsers
// accept any PMT, and throw std::invalid_argument with the cause for one that is malformed.
#pragma once

#include "blocks/plumbing/fields.h"
#include "ofdm/canceller.h"

namespace gr::turbomimo
{

/// `bits` is a u8vector, or null if there are none.
pmt::pmt_t verdict_message(int64_t attempt, bool passed, int64_t intact,
                           const pmt::pmt_t& bits);
/// The attempt that a message is about, which is read first: the rest may be malformed.
int64_t attempt_in(const fields& message);
ofdm::verdict verdict_in(const fields& message);

pmt::pmt_t ruling_message(const ofdm::ruling& ruling);
ofdm::ruling ruling_in(const fields& message);

} // namespace gr::turbomimo
