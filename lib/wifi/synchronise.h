// SPDX-License-Identifier: GPL-3.0-or-later
// Finding packets: a cheap scan for the short training field, then a close look at each hit.
#pragma once

#include "wifi/tuner.h"

#include <optional>

namespace gr::turbomimo::wifi
{

/// How far before a hit, and after it, synchronise() and the headers read.
constexpr int look_back = 768;
constexpr int look_ahead = 704;

/// Scans for places at which the signal repeats every 16 samples on the antennas together.
class preamble_scanner
{
public:
    /// The next hit before `limit`, which must be 256 or more short of the history's end.
    std::optional<int64_t> next(const sample_history& history, int64_t limit);

    /// No later hit is before this.
    int64_t position() const { return d_position - reach * block_samples; }

private:
    static constexpr int reach = 3; ///< a hit is the best within this many blocks each way

    int64_t d_position = -4 * block_samples;
    std::array<float, 2 * reach + 1> d_scores{};
};

/// Finds the long training field near a hit, and estimates DC, gain and carrier offset.
/// The tuner starts where the strongest path does. Returns nothing if it is not a preamble.
/// A `suspect` hit, one that another packet may explain, needs stronger evidence.
std::optional<tuner> synchronise(const sample_history& history, int64_t hit, bool suspect);

} // namespace gr::turbomimo::wifi
