// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/ordered_jobs.h"
#include "ofdm/burst_finder.h"
#include "wifi/report_queue.h"

#include <cstddef>

namespace gr::turbomimo::wifi
{

using ofdm::per_antenna;

/// Finds the 802.11 packets in a band, which is sampled at its width.
///
/// Each 20 MHz is a lane, in which preambles are sought and headers read. A wider packet is
/// then demodulated from the band's own samples, or from 40 MHz that are cut out for it. A
/// receiver of 20 MHz is a single lane, with no filter.
class packet_finder : public ofdm::finder
{
public:
    struct handlers {
        /// Asked once for each packet, where it can be before the work of demodulating it.
        std::function<bool()> wanted;
        std::function<void(received_packet)> on_packet;
        std::function<void(const skipped_packet&)> on_skip;
        /// If given, other packets are passed over. `lanes` are as sub_channel gives them.
        std::function<bool(int64_t start, unsigned lanes)> sought = nullptr;
    };

    /// Packets are demodulated as `jobs`, which must outlive it.
    packet_finder(int antennas, int width, handlers user, ordered_jobs& jobs,
                  bool repair = true, bool csi = false);
    packet_finder(const packet_finder&) = delete;
    packet_finder& operator=(const packet_finder&) = delete;

    int64_t push(const cfloat* const* samples, size_t count) override;
    void flush() override;
    void report_unread(const unread_handler& handler) override;
    int64_t settled() const override;
    const ofdm::sample_history& samples() const override
    {
        return d_band ? d_band->samples : d_lanes[0].samples();
    }
    int period() const override;
    void refresh() override;
    void digest(ofdm::finder_state& state) const override;

private:
    /// What only a receiver of several lanes has.
    struct wide_band {
        ofdm::sample_history samples;
        channeliser filters;
        report_queue reports{};
        int64_t split = 0; ///< samples that each lane has been given
    };

    std::optional<ofdm::announcement> announce(const sub_channel& lane, int64_t start,
                                               header_result result);
    /// `samples` keeps alive any that were cut out for this packet.
    void complete(announced_packet packet, const sighting& seen,
                  std::shared_ptr<const ofdm::sample_history> samples = nullptr);
    void complete_wide(const announced_packet& packet, const sighting& seen);
    void report(report_queue::report found);
    void deliver(report_queue::report found);
    void split(int count);
    int64_t lanes_settled() const;
    void release(int64_t settled);

    const int d_antennas;
    const int d_width;
    const int d_scale; ///< samples for each one of a lane
    const bool d_csi;
    handlers d_user;
    ordered_jobs& d_jobs;
    std::deque<ofdm::burst_finder> d_lanes;
    std::optional<wide_band> d_band;
};

} // namespace gr::turbomimo::wifi
