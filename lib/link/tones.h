// SPDX-License-Identifier: GPL-3.0-or-later
// Which tones a link uses, where its user has not said.
#pragma once

#include <gnuradio/turbomimo/ofdm_format.h>

namespace gr::turbomimo::link
{

/// Checks the parameters, and fills in those that are missing.
ofdm_format::parameters completed(ofdm_format::parameters p);

/// Data and pilot tones, ascending.
std::vector<int> used_tones(const ofdm_format::parameters& p);

} // namespace gr::turbomimo::link
