// SPDX-License-Identifier: GPL-3.0-or-later
// Work is counted in microseconds of a nominal core, so that a bound on it gives the same
// result on every run. That core is about an AMD Zen 3 with AVX2, on the inputs that are
// dearest.
#pragma once

#include "detect/alphabet.h"

namespace gr::turbomimo
{

/// The ways to LLRs. Users choose among the first eight, and the others are shortcuts.
enum class algorithm : uint8_t {
    sphere,
    scalar,
    list,
    ep,
    mmse,
    mmse_pic,
    log_map,
    function,  ///< a user's own
    linear,    ///< LMMSE, by a filter that is worked out once per tone
    qr_linear, ///< LMMSE from the search's QR, for any constellation and noise
    brief_ep,  ///< one iteration of expectation propagation
    layered,   ///< the likelier symbols of each stream, with the others sliced in turn
};

struct detection_price {
    double vector;
    double node = 0; ///< 0 if there is no tree

    double of(size_t vectors, int64_t nodes) const
    {
        return vector * static_cast<double>(vectors) + node * static_cast<double>(nodes);
    }
};

/// A `direct` sphere detector needs no tree. `max_nodes` is the user's, or 0 for any number.
detection_price price_of(algorithm method, const alphabet& symbols, bool direct,
                         int64_t max_nodes);

} // namespace gr::turbomimo
