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

} // namespace gr::turbomimo::wifi
