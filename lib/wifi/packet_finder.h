// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/demodulator.h"
#include "wifi/synchronise.h"

#include <deque>
#include <functional>

namespace gr::turbomimo::wifi
{

/// Turns sample streams into packets, in the order in which they start. The scan never skips
/// what a header announces, so a false or cut-off packet cannot hide the next one.
class packet_finder
{
public:
    using skip_handler = std::function<void(skip_reason)>;
    /// Gets each packet whose samples are all in. It may call demodulate(), or drop it.
    using packet_handler = std::function<void(const announced_packet&)>;

    packet_finder(int antennas, packet_handler on_packet, skip_handler on_skip);

    /// Returns the number of samples that were not finite.
    int64_t push(const cfloat* const* samples, size_t count);

    /// Tells that the input has ended, or paused for good. Everything pending is settled.
    void flush();

private:
    void scan(int64_t limit);
    void examine(int64_t hit);

    sample_history d_history;
    preamble_scanner d_scanner;
    std::deque<announced_packet> d_waiting;
    int64_t d_last_start = -sample_history::lead_in;
    packet_handler d_on_packet;
    skip_handler d_on_skip;
};

} // namespace gr::turbomimo::wifi
