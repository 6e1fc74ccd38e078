// SPDX-License-Identifier: GPL-3.0-or-later
// STBC as a plain MIMO channel. A pair of symbols is one vector of twice the streams, heard by
// twice the antennas: the first symbol as it is, and the second conjugated.
//
// The conjugate of a QAM point is -j times the point with its I and Q bits swapped. So the
// second symbol's streams use the same constellation, and the interleaver does the swap.
#pragma once

#include "ofdm/demodulator.h"
#include "wifi/mode.h"

namespace gr::turbomimo::wifi
{

/// (pairs, tones, 2 * streams) to (symbols, tones, space-time streams).
std::vector<cfloat> encode_pairs(const packet_mode& mode, const std::vector<cfloat>& vectors);

/// Makes y (pairs, tones, 2 * antennas), and the channel (tones, 2 * antennas, 2 * streams).
void stack_pairs(const packet_mode& mode, int antennas, ofdm::received_field& field);

} // namespace gr::turbomimo::wifi
