// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/overlap_watch.h"

namespace gr::turbomimo::ofdm
{
namespace
{

/// Over the noise: the weakest packet that decodes, and beyond the scatter of 32 looks.
constexpr float audible = 3;
/// Under a packet: about as much as subtracting it leaves.
constexpr float buried = 1e-3F;
/// Under a packet: more than a fair transmitter's own noise, which is as steady as an overlap.
constexpr float unclean = 0.01F;
/// Among busy senders, no gap may show the noise alone.
constexpr int wary_packets = 16;

} // namespace

// It falls at once and rises slowly, since a gap may hold another sender.
void overlap_watch::note_quiet(float power)
{
    if (!(power > 0))
        return;
    if (d_floor == 0 || 2 * power < d_floor)
        d_floor = power;
    else if (power < 2 * d_floor)
        d_floor += (power - d_floor) / 8;
    else
        d_floor = std::max(1.02F * d_floor, 1e-4F * power);
}

std::optional<float> overlap_watch::suspicion(const footprint& packet)
{
    const power_levels& levels = packet.levels;
    if (!(packet.interference > 0)) { // a filter has a scale of its own
        note_quiet(levels.before);
        note_quiet(levels.after);
        // The noise is no more than what a packet leaves, though the least of many looks is
        // less.
        d_floor = std::min(d_floor, 3 * levels.least);
    }
    constexpr int slack = 16; // starts are known no better
    bool overlaps = false;
    for (size_t lane = 0; lane < d_busy.size(); ++lane)
        if (packet.lanes >> lane & 1U) {
            overlaps |= packet.start + slack < d_busy[lane];
            d_busy[lane] = std::max(d_busy[lane], packet.end());
        }
    d_wary = overlaps ? wary_packets : std::max(d_wary - 1, 0);

    const auto loud = [&](float power) {
        return power > audible * d_floor && power > buried * levels.signal;
    };
    const bool disturbed =
        loud(levels.most) && (levels.most > unclean * levels.signal ||
                              levels.most > 4 * levels.least || loud(levels.before));
    if (d_wary == 0 && !disturbed && !loud(levels.after) && !(packet.interference > 0))
        return std::nullopt;
    return packet.interference > 0
               ? packet.interference
               : std::max(levels.most, levels.after) / std::max(levels.signal, 1e-36F);
}

} // namespace gr::turbomimo::ofdm
