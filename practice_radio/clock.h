// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <chrono>
#include <cmath>
#include <mutex>
#include <thread>

namespace practice_radio
{

/// Seconds, on a clock that all of the computer's processes share.
inline double host_time()
{
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
}

inline void sleep_for(double seconds)
{
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

/// A radio's own time, in seconds. Its PPS comes at the host's whole seconds.
class radio_clock
{
public:
    /// `drift` is the share by which it runs fast.
    explicit radio_clock(double drift) : d_pace(1 + drift) {}

    double at(double host) const
    {
        const std::lock_guard lock(d_mutex);
        return d_pace * (host - (host < d_since ? d_earlier : d_epoch));
    }
    double now() const { return at(host_time()); }
    double host_time_of(double time) const
    {
        const double host = host_time();
        return host + (time - at(host)) / d_pace;
    }

    void set(double time, bool at_next_pps)
    {
        const std::lock_guard lock(d_mutex);
        d_earlier = d_epoch;
        d_since = at_next_pps ? std::ceil(host_time()) : host_time();
        d_epoch = d_since - time / d_pace;
    }

private:
    double d_pace;
    mutable std::mutex d_mutex;
    /// The host's time at which the radio's was 0: d_earlier until d_since, then d_epoch.
    double d_epoch = host_time() - 100, d_earlier = d_epoch, d_since = 0;
};

} // namespace practice_radio
