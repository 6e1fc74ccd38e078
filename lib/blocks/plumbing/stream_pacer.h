// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/adaptive_lead.h"

#include <cstdint>
#include <utility>

namespace gr::turbomimo
{

/// Rations the zeros of an unbroken stream, so that few wait ahead of the next packet.
///
/// gr-soapy tells neither how full a driver's queue is nor when it ran dry. So the queue is
/// modelled as a leaky bucket, which the sink fills and which drains at the sample rate by the
/// computer's clock. The radio's clock differs, and the error would add up. So the stream rests
/// now and then, between packets, until the queue is surely empty and the model right again.
///
/// Times are seconds on the computer's clock.
class stream_pacer
{
public:
    /// The driver sends only whole buffers of `buffer` samples, and may hold `held` already.
    stream_pacer(double now, double rate, int64_t buffer, int64_t held)
        : d_rate(rate), d_buffer(buffer), d_looked(now), d_dry_at(now + seconds(held)),
          d_rested(now), d_rest_at(held > 0 ? now : now + rest_interval)
    {
    }

    /// To be called before each use. `unread` samples have not reached the driver. Returns
    /// whether the radio ran dry since the last call, other than in a rest.
    bool look(double now, int64_t unread, bool packet_ready)
    {
        const int64_t taken = std::max<int64_t>(0, d_unread - unread);
        const bool packet_waited = holds_signal();
        const bool was_running = d_running;
        const double before = std::exchange(d_looked, now);
        d_unread -= taken; // never back up: a block on the way may hide samples for a moment
        d_running = d_running || taken > 0;
        if (taken > 0) // the sink takes samples as soon as it can
            d_dry_at = std::max(d_dry_at, before) + seconds(taken);
        d_most_held = std::max(d_most_held, d_dry_at - now);

        if (now >= d_rest_at && !holds_signal())
            d_resting = true;
        if (d_resting) {
            const double rest = packet_ready ? least_rest : idle_rest;
            if (now >= d_dry_at + rest + most_drift * (now - d_rested))
                end_rest(now);
            return false;
        }
        if (!was_running || now <= d_dry_at)
            return false;
        // In silence this harms nothing. And a driver with a short queue takes no more.
        if (packet_waited)
            d_lead.raise(now, adaptive_lead::step * d_most_held);
        d_running = false;
        d_rest_at = std::min(d_rest_at, now + rest_interval / 10); // the model is in doubt
        return true;
    }

    /// How many zeros to write now.
    int64_t zeros_due() const
    {
        const int64_t missing = lead() - queued();
        if (d_resting)
            return 0;
        if (d_looked >= d_rest_at && d_zeros < d_buffer)
            return d_buffer - d_zeros;
        return seconds(missing) >= least_write ? missing : 0;
    }

    /// A packet that began on an empty queue would tear at the sink's first delay.
    bool takes_packet() const { return d_looked < d_rest_at && 2 * queued() >= lead(); }

    void wrote_zeros(int64_t count)
    {
        d_unread += count;
        d_zeros += count;
    }
    void wrote_signal(int64_t count)
    {
        d_unread += count;
        d_zeros = 0;
    }

    /// The samples that it keeps queued.
    int64_t lead() const { return samples(d_lead.at(d_looked) + whole_buffers()); }

private:
    /// Seconds: 2 ms between looks, 1 of drift between rests, and 1 for waking late.
    static constexpr double least_lead = 0.004;
    /// Seconds of zeros. Fewer would keep the sink's thread busy with scraps.
    static constexpr double least_write = 0.00025;
    /// Seconds between rests, and the least that one lasts beyond the queue's end.
    static constexpr double rest_interval = 10, least_rest = 0.002;
    /// A rest that delays nothing is longer, and so clears what a hiccup of the radio's left.
    static constexpr double idle_rest = 0.1;
    /// Between two cheap crystals, twice over.
    static constexpr double most_drift = 200e-6;

    double seconds(int64_t count) const { return static_cast<double>(count) / d_rate; }
    int64_t samples(double time) const { return std::llround(time * d_rate); }
    /// One is being filled while one is sent.
    double whole_buffers() const { return seconds(2 * d_buffer); }
    /// Whether a packet's end may be before the driver, or in a buffer that is not yet full.
    bool holds_signal() const { return d_zeros - d_unread < d_buffer; }
    int64_t queued() const { return d_unread + samples(std::max(0.0, d_dry_at - d_looked)); }

    void end_rest(double now)
    {
        d_resting = d_running = false;
        d_rested = now;
        d_rest_at = now + rest_interval;
        d_most_held = 0;
    }

    double d_rate;
    int64_t d_buffer;
    adaptive_lead d_lead{least_lead};
    double d_looked;
    double d_dry_at;        ///< when the driver will have sent all that it has taken
    double d_most_held = 0; ///< by the driver since the last rest, in seconds
    double d_rested, d_rest_at;
    int64_t d_unread = 0;
    int64_t d_zeros = 0; ///< written since the last packet
    bool d_running = false, d_resting = false;
};

} // namespace gr::turbomimo
