// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/footprint.h"

namespace gr::turbomimo::ofdm
{

footprint::footprint(const received_field& field, int64_t first, int64_t length, int scale)
    : start(first), samples(length), carrier(field.carrier_offset / scale),
      drift(-1e-6 * field.clock_offset_ppm), paths{field.paths.first * scale,
                                                   field.paths.last * scale},
      skew(field.found.skew), chain_offset(field.found.chain_offset),
      interference(field.found.interference), levels(field.levels)
{
    // The carrier is the antennas' mean, and the offsets count from the first's.
    const int antennas = field.found.antennas;
    float mean = 0;
    for (int a = 0; a < antennas; ++a)
        mean += chain_offset[a] / static_cast<float>(antennas);
    for (int a = 0; a < antennas; ++a) {
        skew[a] *= scale;
        chain_offset[a] = (chain_offset[a] - mean) / static_cast<float>(scale);
    }
    levels.scale(static_cast<float>(scale)); // as densities, which any width can be compared by
}

} // namespace gr::turbomimo::ofdm
