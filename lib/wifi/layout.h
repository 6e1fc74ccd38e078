// SPDX-License-Identifier: GPL-3.0-or-later
// 802.11's packets as the OFDM core takes them.
#pragma once

#include "ofdm/layout.h"
#include "wifi/standard.h"

namespace gr::turbomimo::wifi
{

const ofdm::grid& tones_of(bool ht);
const ofdm::preamble& legacy_preamble();
/// By bin.
const std::vector<cfloat>& short_training_symbol();
/// Of L-SIG (symbol 0) and the headers that follow it.
std::vector<cfloat> header_pilots(int symbol);

ofdm::data_field data_symbols(const packet_mode& mode);

} // namespace gr::turbomimo::wifi
