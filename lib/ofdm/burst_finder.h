// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/finder.h"
#include "ofdm/header_reader.h"
#include "ofdm/scanner.h"

#include <deque>
#include <optional>

namespace gr::turbomimo::ofdm
{

/// Turns sample streams into packets, in the order in which they start. The scan never skips
/// what a header announces, so a false or cut-off packet cannot hide the next one.
class burst_finder : public finder
{
public:
    /// A packet whose header has been read.
    struct announcement {
        reception heard;
        int64_t samples;
        /// Called once the samples are all in.
        std::function<void(const reception&)> complete;
    };

    /// The waveform's part.
    struct handlers {
        /// Returns nothing for a packet that it cannot take, which it counts itself.
        std::function<std::optional<announcement>(const tuner&)> read_header;
        std::function<void()> false_alarm;
        std::function<void()> cut_off;
    };

    /// `layout` must outlive it.
    burst_finder(const preamble& layout, int antennas, handlers waveform);

    int64_t push(const cfloat* const* samples, size_t count) override;
    void flush() override;

    /// No packet that is still to come out starts before this sample.
    int64_t settled() const;

private:
    void scan(int64_t limit);
    void examine(int64_t hit);

    const preamble& d_layout;
    handlers d_waveform;
    sample_history d_history;
    preamble_scanner d_scanner;
    std::deque<announcement> d_waiting;
    int64_t d_last_start;
};

} // namespace gr::turbomimo::ofdm
