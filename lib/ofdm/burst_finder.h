// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/background.h"
#include "ofdm/finder.h"
#include "ofdm/preview.h"
#include "ofdm/scanner.h"

#include <cstddef>
#include <deque>
#include <optional>

namespace gr::turbomimo::ofdm
{

/// Turns sample streams into packets, in the order in which they start. The scan never skips
/// what a header announces, so a false or cut-off packet cannot hide the next one. Packets
/// come with their chains aligned, and with interference and the I/Q image taken out.
class burst_finder : public finder
{
public:
    /// The waveform's part.
    struct handlers {
        header_handler read_header;
        std::function<void()> false_alarm;
        std::function<void()> cut_off;
        /// Called before the samples move, until when `complete` may leave others reading them.
        std::function<void()> finish_reading;
    };

    /// Carriers are acquired to this share of the sample rate, or a little further.
    static constexpr double carrier_range = 0.1;

    /// `layout` must outlive it. Without `repair`, packets are read as they came. If the
    /// samples are one of several `lanes` of a band, the carrier's range is the band's. The
    /// helpers of `jobs`, if it is given, take samples in and look at preambles;
    /// `finish_reading` must finish it.
    burst_finder(const preamble& layout, int antennas, handlers waveform, bool repair,
                 ordered_jobs* jobs, int lanes = 1);
    burst_finder(const burst_finder&) = delete; // its packets point into it
    burst_finder& operator=(const burst_finder&) = delete;

    int64_t push(const cfloat* const* samples, size_t count) override;
    void flush() override;
    void report_unread(const unread_handler& handler) override { d_on_unread = handler; }
    int64_t settled() const override;
    const sample_history& samples() const override { return d_history; }
    int period() const override;
    void refresh() override { d_background.refresh(); }
    void digest(finder_state& state) const override;

private:
    void scan(int64_t limit);
    /// Returns false if it has to be called again, with more samples.
    bool examine(int64_t hit);
    /// The rest of that, for a packet that `guide` is tuned to.
    bool read_mended(int64_t hit, const tuner& guide, bool encore);
    void announce(int64_t hit, const tuner& radio, bool clear, const header_sequel& header);
    bool start_previews(const std::vector<int64_t>& hits);
    tuner tuner_at(int64_t hit) const;
    /// Whether a hit is too brief for a preamble's short field.
    bool repeats_briefly(int64_t hit) const;
    void note_unread(int64_t hit) const;
    void complete_ready();
    std::optional<tuner> lock_on(int64_t hit, bool suspect) const;
    /// Whether `index` is this close to a position in the last packet, on any of its chains.
    bool in_last_packet(int64_t index, int position, int distance) const;
    int64_t quiet_before(int64_t start);
    /// Where the history has to end for a packet to be complete.
    int64_t needed_for(const announcement& packet) const;

    const preamble& d_layout;
    const bool d_repair;
    const int d_lines; ///< as synchronise() takes them
    handlers d_waveform;
    ordered_jobs* d_jobs;
    unread_handler d_on_unread;
    sample_history d_history;
    preamble_scanner d_scanner;
    background_watch d_background;
    std::optional<previews> d_previews;
    bool d_mending = false; ///< the last packet needed repairs, so a preview would be wasted
    int64_t d_position;     ///< hits before it have been examined, or are in d_hits
    std::deque<int64_t> d_raw_hits; ///< the scanner's, from d_position on
    std::vector<int64_t> d_hits;
    std::deque<announcement> d_waiting;
    std::vector<int64_t> d_ends; ///< of the latest packets
    int64_t d_busy_until = 0;
    bool d_flushing = false; ///< the history ends in padding
    int64_t d_last_start;
    per_antenna<int> d_last_skew{};
};

} // namespace gr::turbomimo::ofdm
