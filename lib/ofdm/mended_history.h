// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/whitener.h"

#include <optional>

namespace gr::turbomimo::ofdm
{

/// What is to be done to the samples, in this order.
struct repairs {
    /// How many samples later than the earliest each chain is.
    per_antenna<int> skew{};
    /// Each chain gives x + image conj(x) for x.
    per_antenna<cfloat> image{};
    per_antenna<cfloat> dc{};
    std::optional<whitener> filter;

    bool any() const { return filter || most_skew() > 0 || image != per_antenna<cfloat>{}; }
    int most_skew() const { return *std::max_element(skew.begin(), skew.end()); }
};

/// A repaired copy of part of a history, made as far as it is asked for.
class mended_history
{
public:
    /// It holds the samples from `first` on, and `lead_in` zeros before. `source` must outlive
    /// it, and keep what has not been reached yet.
    mended_history(const sample_history& source, repairs to_do, int64_t first, int lead_in);

    /// Makes the samples before `end`. What the source lacks counts as 0.
    void reach(int64_t end)
    {
        if (end > d_samples.end())
            extend(end);
    }
    void forget_before(int64_t index) { d_samples.forget_before(index); }

    const sample_history& samples() const { return d_samples; }
    const sample_history& source() const { return d_source; }
    const repairs& done() const { return d_repairs; }

private:
    void extend(int64_t end);
    void fetch(int antenna, int64_t first, int count, cfloat* out) const;

    const sample_history& d_source;
    repairs d_repairs;
    sample_history d_samples;
};

} // namespace gr::turbomimo::ofdm
