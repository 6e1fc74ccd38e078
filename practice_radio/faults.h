// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "arguments.h"
#include "clock.h"

#include <SoapySDR/Errors.h>

#include <cstdint>
#include <string>

namespace practice_radio
{

/// The failure that the arguments `fail`, `by` and `after` ask for.
class planned_fault
{
public:
    explicit planned_fault(const SoapySDR::Kwargs& args)
        : d_stage(
              choice_in(args, "fail", {"tune", "setup", "start", "stream", "close", "unplug"})),
          d_manner(choice_in(args, "by", {"throwing", "hanging", "timeout", "error"})),
          d_after(std::llround(number_in(args, "after", 0, 0, 1e15)))
    {
    }

    bool planned_for(const std::string& stage, int64_t samples) const
    {
        const bool unplugged = d_stage == "unplug" && (stage == "stream" || stage == "close");
        return (stage == d_stage || unplugged) && (stage != "stream" || samples >= d_after);
    }

    /// Throws, never returns, or returns an error's code.
    int strike(const std::string& stage, long timeout_us) const
    {
        while (d_manner == "hanging")
            sleep_for(1);
        if (d_manner == "error")
            return SOAPY_SDR_STREAM_ERROR;
        if (d_manner != "timeout")
            throw std::runtime_error("the practice radio was told to fail at " + stage);
        sleep_for(1e-6 * static_cast<double>(timeout_us));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    std::string d_stage, d_manner;
    int64_t d_after;
};

} // namespace practice_radio
