// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/channel_fit.h"

namespace gr::turbomimo::ofdm
{

/// Learns how a transmitter passes from one symbol to the next. 802.11 leaves it the window,
/// and a cyclic shift moves the seam against the symbol: on a commercial access point the two
/// together are a tenth of the packet's power. Near a seam it sends
///
///     ours[n] + weight[n] (next symbol[n] - last symbol[n]),
///
/// with both symbols extended cyclically, and the weights are fitted by least squares.
class seams
{
public:
    /// Those from `from` to `to`. `sent` is as we would send it, and silent elsewhere.
    seams(const footprint& packet, const chains& sent, int from, int to);

    /// Whether the seams have plainly more than their share of what a fit has left. `left` has
    /// a row for each antenna, in which the packet starts at `start`.
    bool show_in(const spectra& left, int antennas, int start) const;
    /// Moves `sent` towards what was heard, unless that is no more than chance.
    bool adjust(const channel_fit::back_projection& error, chains& sent) const;

private:
    int d_reach; ///< on either side
    std::vector<int> d_places;
    chains d_jumps; ///< (streams), (places, 2 reach)
};

} // namespace gr::turbomimo::ofdm
