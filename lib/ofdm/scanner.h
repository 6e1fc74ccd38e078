// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/layout.h"
#include "ofdm/sample_history.h"

namespace gr::turbomimo::ofdm
{

/// The scan compares this many units with those before: nine always fit in the field's ten.
constexpr int scan_units = 8;

/// Scans cheaply for places at which the signal repeats every 16 samples on the antennas
/// together.
class preamble_scanner
{
public:
    explicit preamble_scanner(const preamble& layout, int64_t first = 0);

    /// The hits from position() up to `limit`, which must be 13 units or more short of the
    /// history's end. They last until the next call.
    const std::vector<int64_t>& scan(const sample_history& history, int64_t limit);

    /// No later hit is before this.
    int64_t position() const { return d_next - reach * d_unit; }

private:
    static constexpr int reach = 3; ///< a hit is the best within this many units each way

    int64_t d_unit;
    int64_t d_next; ///< the first place that has no score yet
    std::vector<float> d_scores;
    std::vector<int64_t> d_hits;
};

} // namespace gr::turbomimo::ofdm
