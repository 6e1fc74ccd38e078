// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{

/// How far ahead of a radio a transmitter works, in seconds. It rises at once when that was
/// too little, and sinks slowly back to its least.
class adaptive_lead
{
public:
    /// What a transmitter that is in no hurry takes, and so enough on any computer.
    static constexpr double most = 0.1;

    explicit adaptive_lead(double least) : d_least(least) {}

    double at(double now) const
    {
        return std::max(d_least, d_peak * std::exp2((d_raised - now) / half_life));
    }

    /// More than `useful` would not have helped.
    void raise(double now, double useful = most)
    {
        if (now - d_raised < one_fault)
            return;
        d_peak = std::max(at(now), std::min({step * at(now), useful, most}));
        d_raised = now;
    }

    static constexpr double step = 1.5;

private:
    /// With the step, the lead settles where a packet is lost about every 6 s.
    static constexpr double half_life = 10;
    /// gr-uhd may hold a report back for 0.1 s, so those within this time tell of one fault.
    static constexpr double one_fault = 0.15;

    double d_least;
    double d_peak = 0, d_raised = 0;
};

} // namespace gr::turbomimo
