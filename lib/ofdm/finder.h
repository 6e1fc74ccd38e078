// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/sample_history.h"

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

namespace gr::turbomimo::ofdm
{

/// What a finder carries forward, but for the samples. Positions count from the latest sample.
struct finder_state : std::vector<double> {
    template <class... Numbers>
    void add(Numbers... numbers)
    {
        (push_back(static_cast<double>(numbers)), ...);
    }
};

/// What a front end gives its samples to: a burst_finder, or several behind filters.
class finder
{
public:
    /// Hears of a strong preamble in the open that gave no packet, as two at once may not.
    /// `lanes` has a bit for each part of the band.
    using unread_handler = std::function<void(int64_t start, unsigned lanes)>;

    virtual ~finder() = default;

    virtual void report_unread(const unread_handler& handler) = 0;

    /// Returns the number of samples that were not finite.
    virtual int64_t push(const cfloat* const* samples, size_t count) = 0;

    /// Tells that the input has ended, or paused for good. Everything pending is settled.
    virtual void flush() = 0;

    /// No packet that is still to come out starts before this sample.
    virtual int64_t settled() const = 0;
    /// As a packet comes out, these reach back from it as far as its preamble's look_back().
    virtual const sample_history& samples() const = 0;

    /// Two finders work on the same grid if their first samples are a multiple of this apart.
    virtual int period() const = 0;
    /// Has it learn again what it would otherwise remember for ever.
    virtual void refresh() = 0;
    /// Two that add the same to `state` will make the same of the samples that follow.
    virtual void digest(finder_state& state) const = 0;
};

} // namespace gr::turbomimo::ofdm
