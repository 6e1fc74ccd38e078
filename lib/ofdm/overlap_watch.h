// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/footprint.h"

namespace gr::turbomimo::ofdm
{

/// Tells the packets that another may overlap, whether or not that one's preamble was seen, by
/// the power in and round them that neither they nor the noise explain. It costs next to
/// nothing, and spares all other packets the work of cancellation.
class overlap_watch
{
public:
    /// Takes every packet, in order. Gives that power over the packet's, if it is suspect.
    std::optional<float> suspicion(const footprint& packet);

private:
    void note_quiet(float power);

    float d_floor = 0;               ///< the receiver's noise; 0 until a gap has shown it
    std::array<int64_t, 4> d_busy{}; ///< by lane: where its packets so far end
    int d_wary = 0;                  ///< packets that are still suspect for a collision lately
};

} // namespace gr::turbomimo::ofdm
