// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/finder.h"
#include "ofdm/mended_history.h"
#include "ofdm/scanner.h"

#include <memory>

namespace gr::turbomimo::ofdm
{

/// Watches what lies between the packets. While that is strong interference, it keeps a
/// filtered copy of the samples, in which preambles stand out again, and scans it.
class background_watch
{
public:
    /// The places in a stream at which the background is reviewed are multiples of this.
    static int interval(const preamble& layout) { return 128 * ((layout.unit + 63) / 64); }
    /// At multiples of this, it also looks inside what seems to be a packet.
    static int period(const preamble& layout) { return 4 * interval(layout); }

    background_watch(const preamble& layout, const sample_history& history);

    /// Looks at the samples before `position`, but not at those before `quiet_from`, unless
    /// they repeat for longer than a packet's could.
    void review(int64_t position, int64_t quiet_from);

    /// Makes the next review an examination, whatever earlier ones have shown.
    void refresh()
    {
        d_levels = {};
        d_reviews_left = 0;
    }
    /// As a finder's. Nothing before `past` matters any more.
    void digest(finder_state& state, int64_t now, int64_t past) const;

    /// Adds the filtered copy's hits up to `limit`, if there is a copy.
    void scan(int64_t limit, std::vector<int64_t>& hits);

    /// Null while the background is white.
    const std::shared_ptr<mended_history>& filtered() const { return d_filtered; }
    /// Whether the background repeats as a short training field does, so that the unfiltered
    /// samples give a hit that means nothing. It must have lasted, since it may be the short
    /// field of a packet that was cut off.
    bool repeats(int64_t hit) const
    {
        return d_filtered && d_repeats && hit > d_repeats_from + 32 * d_layout.unit;
    }

private:
    bool keeps_repeating(int64_t end) const;
    void fit(int64_t first, int count, int64_t position);

    const preamble& d_layout;
    const sample_history& d_history;
    std::shared_ptr<mended_history> d_filtered;
    std::optional<preamble_scanner> d_scanner;
    bool d_repeats = false;
    int64_t d_repeats_from = 0;
    per_antenna<float> d_levels{}; ///< the powers when it was last examined
    int d_reviews_left = 0;        ///< until it is examined though they have not changed
};

} // namespace gr::turbomimo::ofdm
