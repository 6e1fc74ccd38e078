// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/adaptive_lead.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>

namespace gr::turbomimo
{

/// Seconds on the clock of Python's time.monotonic.
inline double host_time()
{
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
}

/// Books air time for timed bursts, on the radio's clock.
class burst_clock
{
public:
    /// Seconds from a PDU's arrival to its burst, when the air is free.
    static constexpr double lead = 0.1;

    void set(double radio_time, double sample_rate)
    {
        const std::lock_guard lock(d_mutex);
        const double offset = radio_time - host_time();
        if (std::abs(offset - d_offset) > 5 * lead) // not drift: the radio's clock was set
            d_free_from += offset - d_offset;
        if (d_rate == 0)
            d_free_from = 0;
        d_offset = offset;
        d_rate = sample_rate;
    }

    /// From now on, bursts are only as far ahead as the computer has shown that they must be.
    void hurry()
    {
        const std::lock_guard lock(d_mutex);
        d_short_lead = d_short_lead.value_or(adaptive_lead(least_short_lead));
    }

    /// A burst was late, or ran dry.
    void fell_behind()
    {
        const std::lock_guard lock(d_mutex);
        if (d_short_lead)
            d_short_lead->raise(host_time());
    }

    /// The present lead; 0 before set().
    int64_t lead_samples()
    {
        const std::lock_guard lock(d_mutex);
        return std::llround(d_rate * (d_short_lead ? d_short_lead->at(host_time()) : lead));
    }

    /// The time for a burst whose PDU came at host time `arrived`; nothing before set().
    /// `buffered` is how many samples fit between here and the radio's block.
    std::optional<double> book(double arrived, size_t samples, size_t buffered)
    {
        constexpr size_t spacing = 64; // samples, so that bursts never touch
        const std::lock_guard lock(d_mutex);
        if (d_rate == 0)
            return std::nullopt;
        // A burst that waited for room is only a buffer ahead of the radio. Asking for the
        // whole lead again would leave the air idle after every buffer.
        const double least_lead = std::min(lead, static_cast<double>(buffered) / d_rate) / 4;
        const double now = host_time() + d_offset;
        double time = std::max(d_free_from, arrived + d_offset + lead);
        if (d_short_lead)
            time = std::max(d_free_from, now + d_short_lead->at(now - d_offset));
        else if (time < now + least_lead)
            time = now + lead;
        d_free_from = time + static_cast<double>(samples + spacing) / d_rate;
        return time;
    }

    /// Seconds until the last burst has ended.
    double remaining()
    {
        const std::lock_guard lock(d_mutex);
        return d_rate == 0 ? 0 : std::max(0.0, d_free_from - host_time() - d_offset);
    }

private:
    /// 1 ms each for USB, an error in reading the clock, and its drift until the next reading;
    /// and 2 ms for the sink's thread to wake.
    static constexpr double least_short_lead = 0.005;

    std::mutex d_mutex;
    std::optional<adaptive_lead> d_short_lead;
    double d_offset = 0;
    double d_rate = 0;
    double d_free_from = 0;
};

} // namespace gr::turbomimo
