// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/fields.h"

#include <cstdint>
#include <vector>

namespace gr::turbomimo
{

/// A PDU that has not been made into a PMT.
struct flat_pdu {
    fields meta;
    std::vector<uint8_t> bytes;
};

/// A block that only stores the PDUs that it is sent. Our decoders hand them over themselves,
/// which needs no PMTs and wakes no thread.
class pdu_collector
{
public:
    virtual ~pdu_collector() = default;
    /// On the sender's thread.
    virtual void collect(std::vector<flat_pdu> pdus) = 0;
};

} // namespace gr::turbomimo
