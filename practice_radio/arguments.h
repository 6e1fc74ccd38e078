// SPDX-License-Identifier: GPL-3.0-or-later
// The device string, checked. docs/practice.md describes each argument.
#pragma once

#include <SoapySDR/Types.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <locale>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace practice_radio
{

using names = std::vector<std::string>;

inline std::string text_in(const SoapySDR::Kwargs& args, const std::string& key)
{
    const auto found = args.find(key);
    return found == args.end() ? "" : found->second;
}

inline double number_in(const SoapySDR::Kwargs& args, const std::string& key, double fallback,
                        double low, double high)
{
    const std::string given = text_in(args, key);
    if (given.empty())
        return fallback;
    std::istringstream text(given);
    text.imbue(std::locale::classic()); // Qt adopts the user's decimal comma
    double value = 0;
    if (text >> value && text.eof() && value >= low && value <= high)
        return value;
    std::ostringstream message;
    message << "the practice radio's " << key << " must be from " << low << " to " << high
            << ", not " << given;
    throw std::invalid_argument(message.str());
}

/// Empty if it is not given.
inline std::string choice_in(const SoapySDR::Kwargs& args, const std::string& key,
                             const names& offered)
{
    std::string given = text_in(args, key), list;
    if (given.empty() || std::count(offered.begin(), offered.end(), given) > 0)
        return given;
    for (const std::string& name : offered)
        list += (list.empty() ? "" : ", ") + name;
    throw std::invalid_argument("the practice radio's " + key + " must be one of " + list +
                                ", not " + given);
}

struct arguments {
    explicit arguments(const SoapySDR::Kwargs& args)
        : all(args), practice(text_in(args, "driver") == "practice"),
          profile(
              choice_in(args, "profile",
                        {"lime", "bladerf", "plutosdr", "pluto", "hackrf", "b210", "n310"})),
          air_file(text_in(args, "air")), room(text_in(args, "room")),
          cables(choice_in(args, "path", {"antennas", "cables"}) == "cables"),
          loss(number_in(args, "loss", 0, -100, 200)),
          ppm(number_in(args, "ppm", 0, -1e3, 1e3)),
          drift(1e-6 * number_in(args, "drift", 0, -1e3, 1e3)),
          fade(number_in(args, "fade", 0, 0, 200)),
          fade_every(number_in(args, "fade_every", 20, 0.1, 1e6)),
          vanish(number_in(args, "vanish", 0, 0, 1)),
          seed(static_cast<unsigned>(number_in(args, "seed", 0, 0, 1e9))),
          chains(static_cast<size_t>(number_in(args, "chains", 2, 1, 4))),
          slack(number_in(args, "slack",
                          profile.empty() ? 1e6
                          : practice      ? 0.5
                                          : 0,
                          0, 1e9)),
          overflow_every(static_cast<int64_t>(number_in(args, "overflow_every", 0, 0, 1e15))),
          late_every(static_cast<int64_t>(number_in(args, "late_every", 0, 0, 1e15)))
    {
        if (room.empty())
            room = "default";
        if (room.find('/') != std::string::npos)
            throw std::invalid_argument("the practice radio's room is a name, with no slash");
    }

    bool shares_air() const { return practice && air_file.empty(); }

    SoapySDR::Kwargs all;
    bool practice; ///< or else opened as turbomimo_test
    std::string profile, air_file, room;
    bool cables;
    double loss; ///< dB
    double ppm;
    double drift;      ///< the share by which its clock is faster than the computer's
    double fade;       ///< dB
    double fade_every; ///< seconds
    double vanish;     ///< the share of packets
    unsigned seed;
    size_t chains;
    double slack; ///< seconds
    int64_t overflow_every, late_every;
};

} // namespace practice_radio
