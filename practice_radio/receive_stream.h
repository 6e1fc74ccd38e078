// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "settings.h"

#include <cstddef>
#include <memory>
#include <utility>

namespace practice_radio
{

/// Delivers the air's samples as they fall due, and loses those that its buffers cannot hold.
class receive_stream
{
public:
    receive_stream(const settings& radio, std::vector<size_t> channels,
                   std::unique_ptr<air_in> air)
        : d_radio(radio), d_channels(std::move(channels)), d_air(std::move(air)),
          d_has_metadata(!radio.model.metadata_needs_one_channel || d_channels.size() == 1)
    {
    }

    size_t channels() const { return d_channels.size(); }

    size_t mtu() const
    {
        const double refills = d_radio.model.refills;
        if (refills == 0)
            return d_radio.model.mtu;
        const double samples = d_radio.getSampleRate(SOAPY_SDR_RX, 0) / refills;
        return static_cast<size_t>(std::exp2(std::ceil(std::log2(samples))));
    }

    void start(std::optional<double> time)
    {
        if (d_radio.model.usrp && channels() > 1 && !time)
            throw std::runtime_error("several channels cannot be started without a time");
        const double now = d_radio.clock.now(), start = time.value_or(now);
        if (start < now - d_radio.args.slack)
            return d_radio.log("late");
        const std::chrono::duration<double> unix_time =
            std::chrono::system_clock::now().time_since_epoch();
        d_radio.log("start", std::llround(1e6 * (unix_time.count() + start - now)));
        d_radio.log_filter(SOAPY_SDR_RX);
        d_rate = d_radio.getSampleRate(SOAPY_SDR_RX, 0);
        d_origin = start - seconds(d_position);
        d_host_origin = d_radio.clock.host_time_of(d_origin);
        d_link_free = 0;
        d_running = true;
    }

    void stop() { d_running = false; }

    int read(void* const* buffers, size_t count, int& flags, long long& nanoseconds,
             long timeout_us)
    {
        const bool one_packet = (std::exchange(flags, 0) & SOAPY_SDR_ONE_PACKET) != 0;
        const double deadline = host_time() + 1e-6 * static_cast<double>(timeout_us);
        while (!d_running && host_time() < deadline)
            sleep_for(1e-3);
        if (!d_running)
            return SOAPY_SDR_TIMEOUT;
        if (const int error = d_radio.fail_at("stream", d_position, timeout_us))
            return error;
        if (overflow() && d_radio.model.reports_overflows && d_has_metadata)
            return SOAPY_SDR_OVERFLOW;

        if (one_packet || !d_radio.model.usrp) // UHD fills what it is given
            count = std::min(count, mtu());
        // Where a buffer is being filled, none of it comes before its last sample.
        const size_t lump = d_radio.model.refills > 0 ? mtu() : 1;
        const size_t used = static_cast<size_t>(d_position) % lump;
        if (lump > 1)
            count = std::min(count, lump - used);
        if (const int64_t every = d_radio.args.overflow_every)
            count = std::min(count, static_cast<size_t>(d_last_overflow + every - d_position));
        const double due = d_host_origin + seconds(d_position);
        if (due > deadline) {
            sleep_for(deadline - host_time());
            return SOAPY_SDR_TIMEOUT;
        }
        if (d_radio.model.has_clock) {
            flags = SOAPY_SDR_HAS_TIME;
            nanoseconds =
                d_has_metadata ? std::llround(1e9 * (d_origin + seconds(d_position))) : 0;
        }
        // In parts, so that working the air out does not delay a large buffer once it is due.
        for (size_t done = 0; done < count; done += most_at_once)
            hear(buffers, done, std::min(most_at_once, count - done));
        if (lump > 1)
            sleep_for(d_link_free + seconds(static_cast<int64_t>(lump - used - count)) -
                      host_time());
        return static_cast<int>(count);
    }

private:
    static constexpr size_t most_at_once = 12288;

    double seconds(int64_t samples) const { return static_cast<double>(samples) / d_rate; }

    /// Waits for the next `count` samples, and puts them at `offset`.
    void hear(void* const* buffers, size_t offset, size_t count)
    {
        d_link_free = std::max(d_link_free, d_host_origin + seconds(d_position)) +
                      static_cast<double>(count) / std::min(d_rate, d_radio.model.link_rate);
        sleep_for(d_link_free - host_time());
        std::vector<sample*> out(channels());
        std::transform(buffers, buffers + channels(), out.begin(),
                       [&](void* buffer) { return static_cast<sample*>(buffer) + offset; });
        d_air->read({d_position, d_host_origin, d_rate}, out.data(), count,
                    d_radio.tuning_of(SOAPY_SDR_RX, d_channels));
        for (size_t n = 0; n < channels(); ++n)
            d_radio.correct(SOAPY_SDR_RX, d_channels[n], out[n], count);
        d_position += static_cast<int64_t>(count);
    }

    /// Passes over the samples that are lost here, if any are.
    bool overflow()
    {
        const double waiting =
            (host_time() - d_host_origin) * d_rate - static_cast<double>(d_position);
        const double room = d_radio.model.backlog / static_cast<double>(channels());
        const int64_t every = d_radio.args.overflow_every;
        int64_t lost = every > 0 && d_position >= d_last_overflow + every ? 500 : 0;
        if (waiting > room + d_radio.args.slack * d_rate)
            lost = std::llround(waiting);
        if (lost == 0)
            return false;
        d_radio.log("overflow", d_position);
        d_last_overflow = d_position += lost;
        return true;
    }

    const settings& d_radio;
    const std::vector<size_t> d_channels;
    const std::unique_ptr<air_in> d_air;
    const bool d_has_metadata;
    std::atomic<bool> d_running{false};
    double d_rate = 1;
    double d_origin = 0, d_host_origin = 0; ///< the first sample's time, on both clocks
    double d_link_free = 0;                 ///< the host's time at which the last read arrived
    int64_t d_position = 0, d_last_overflow = 0;
};

} // namespace practice_radio
