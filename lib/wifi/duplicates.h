// SPDX-License-Identifier: GPL-3.0-or-later
// One stream that is sent in several sub-channels: legacy duplicates and MCS 32.
#pragma once

#include "ofdm/demodulator.h"

namespace gr::turbomimo::wifi
{

/// Whether two legacy data fields of one length carry the same symbols, to within their noise.
/// Their headers cannot tell, and two packets may differ in as little as a byte and the FCS.
bool same_symbols(const ofdm::received_field& one, const ofdm::received_field& other,
                  int antennas);

/// Sets another copy's tones after those that `field` has.
void append_copy(ofdm::received_field& field, const ofdm::received_field& copy, int antennas);

/// Combines each antenna's copies, in proportion to their strength, into 48 tones.
void fold_copies(ofdm::received_field& field, int antennas);

} // namespace gr::turbomimo::wifi
