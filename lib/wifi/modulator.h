// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/psdu.h"
#include "wifi/transmit_settings.h"

namespace gr::turbomimo::wifi
{

/// One packet, with each space-time stream on a chain of its own. `mpdus` has one entry unless
/// `aggregated`; VHT always is. Throws if the standard does not allow the packet.
std::vector<std::vector<cfloat>> modulate(const transmit_settings& settings,
                                          std::vector<bytes> mpdus, bool aggregated);

/// The same for a PSDU that has its FCS, delimiters and any padding already.
std::vector<std::vector<cfloat>> modulate_psdu(const transmit_settings& settings, bytes psdu,
                                               bool aggregated);

/// The space-time streams of a packet that was received, at unit power and in the middle of the
/// band. `bits` are its data field's payload_bits() as they were decoded, and so have the
/// sender's own scrambling, SERVICE field, delimiters and padding.
std::vector<std::vector<cfloat>> rebuild(const packet_mode& mode, const uint8_t* bits,
                                         int oversampling);

} // namespace gr::turbomimo::wifi
