// SPDX-License-Identifier: GPL-3.0-or-later
// What lies between one radio's antennas and another's.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace practice_radio
{

using sample = std::complex<float>;
using chains = std::vector<std::vector<sample>>;

/// A place in a stream.
struct moment {
    int64_t position; ///< samples since the stream began
    double origin;    ///< the host's time of its first sample
    double rate;
};

struct tuning {
    double frequency = 0; ///< the oscillator's true one, in hertz
    /// For each channel, in dB: above the lowest for sending, and above the middle for
    /// receiving.
    std::vector<double> gains;
    float port_gain = 1; ///< what a port that is matched for another band leaves of the signal
};

class air_out
{
public:
    virtual ~air_out() = default;
    virtual void write(const moment& when, const chains& sent, const tuning& tuned,
                       bool ends_burst) = 0;
    /// Nothing from `position` on was sent.
    virtual void close_at(int64_t position) = 0;
};

class air_in
{
public:
    virtual ~air_in() = default;
    /// Fills a buffer for each of the tuning's gains. Positions that are passed over are lost.
    virtual void read(const moment& when, sample* const* buffers, size_t count,
                      const tuning& tuned) = 0;
};

} // namespace practice_radio
