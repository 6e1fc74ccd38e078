// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "settings.h"

#include <condition_variable>
#include <cstddef>
#include <cstring>
#include <deque>
#include <memory>
#include <utility>

namespace practice_radio
{

/// What a USRP tells of its bursts, once for each channel.
class status_queue
{
public:
    /// A `code` of 0 acknowledges the end of a burst.
    void report(int code, size_t channels, double time)
    {
        const std::lock_guard lock(d_mutex);
        for (size_t channel = 0; channel < channels; ++channel)
            d_reports.push_back({code, channel, time});
        while (d_reports.size() > 1000) // as in UHD
            d_reports.pop_front();
        d_arrived.notify_one();
    }

    int read(size_t& mask, int& flags, long long& nanoseconds, long timeout_us)
    {
        std::unique_lock lock(d_mutex);
        flags = 0;
        if (!d_arrived.wait_for(lock, std::chrono::microseconds(timeout_us),
                                [this] { return !d_reports.empty(); }))
            return SOAPY_SDR_TIMEOUT;
        const entry next = d_reports.front();
        d_reports.pop_front();
        mask = size_t{1} << next.channel;
        flags = SOAPY_SDR_HAS_TIME | (next.code == 0 ? SOAPY_SDR_END_BURST : 0);
        nanoseconds = std::llround(1e9 * next.time);
        return next.code;
    }

private:
    struct entry {
        int code;
        size_t channel;
        double time;
    };

    std::mutex d_mutex;
    std::condition_variable d_arrived;
    std::deque<entry> d_reports;
};

/// Queues samples for the air in whole buffers, and makes the writer wait while the queue is
/// full.
class send_stream
{
public:
    send_stream(const settings& radio, std::vector<size_t> channels,
                const SoapySDR::Kwargs& args, std::unique_ptr<air_out> air)
        : d_radio(radio), d_channels(std::move(channels)), d_air(std::move(air)),
          d_queue(std::llround(
              number_in(args, "bufferLength", static_cast<double>(radio.model.queue), 0, 1e9))),
          d_reports_each_packet(!radio.model.takes_underflow_policy ||
                                text_in(args, "underflow_policy") != "next_burst"),
          d_held(d_channels.size())
    {
    }

    size_t channels() const { return d_channels.size(); }

    int write(const void* const* buffers, size_t count, int flags, long long nanoseconds,
              long timeout_us)
    {
        if (count == 0 || buffers[0] == nullptr)
            return static_cast<int>(count);
        if (const int error = d_radio.fail_at("stream", d_end, timeout_us))
            return error;
        const profile& model = d_radio.model;
        d_rate = d_radio.getSampleRate(SOAPY_SDR_TX, 0);
        if (model.usrp && !d_in_burst && (flags & SOAPY_SDR_HAS_TIME) != 0)
            start_burst(d_radio.clock.host_time_of(1e-9 * static_cast<double>(nanoseconds)));
        const size_t held = d_held[0].size();
        const size_t taken =
            std::min(count, model.buffer > 1 ? model.buffer - held : model.mtu);
        const bool ends = (flags & SOAPY_SDR_END_BURST) != 0 && taken == count;
        if (d_discarding) {
            if (d_reports_each_packet || !d_in_burst)
                report(SOAPY_SDR_TIME_ERROR);
        } else {
            for (size_t n = 0; n < channels(); ++n) {
                d_held[n].resize(held + taken);
                std::memcpy(&d_held[n][held], buffers[n], taken * sizeof(sample));
                d_radio.correct(SOAPY_SDR_TX, d_channels[n], &d_held[n][held], taken);
            }
            if (held + taken >= model.buffer || ends)
                send_held(ends);
            if (ends)
                report(0);
        }
        d_in_burst = !ends;
        return static_cast<int>(taken);
    }

    /// Discards what is queued.
    void fall_silent()
    {
        if (d_air)
            d_air->close_at(position_at(host_time()));
        d_air.reset();
    }

    bool silenced() const { return !d_air; }

    /// Begins another transmission.
    void resume(std::unique_ptr<air_out> air)
    {
        d_air = std::move(air);
        d_origin.reset();
        d_end = d_next_logged = 0;
    }

    status_queue statuses;

private:
    double seconds(int64_t samples) const { return static_cast<double>(samples) / d_rate; }
    int64_t position_at(double time) const
    {
        return std::llround((time - d_origin.value_or(time)) * d_rate);
    }

    void report(int code)
    {
        if (d_radio.model.usrp)
            statuses.report(code, channels(), d_radio.clock.now());
    }

    /// A USRP holds a burst until its time, and discards one that is late.
    void start_burst(double time)
    {
        const int64_t every = d_radio.args.late_every;
        d_timed = true;
        d_discarding = (every > 0 && ++d_bursts % every == 0) ||
                       time < host_time() - d_radio.args.slack || position_at(time) < d_end;
        if (d_discarding)
            return d_radio.log("late");
        d_origin = d_origin.value_or(time);
        d_end = position_at(time);
        d_radio.log("burst", d_end);
    }

    /// A link that is too slow for the rate holds the writer up, and that is forgiven only
    /// once.
    bool wait_for_link(int64_t count)
    {
        const double link_rate = d_radio.model.link_rate;
        if (d_rate <= link_rate)
            return false;
        const double duration = static_cast<double>(count) / link_rate;
        sleep_for(duration);
        d_link_debt += duration - seconds(count);
        return d_link_debt > d_radio.args.slack;
    }

    void send_held(bool ends_burst)
    {
        const auto count = static_cast<int64_t>(d_held[0].size());
        const bool starved = wait_for_link(count);
        const double time = host_time();
        double origin = d_origin.value_or(time);
        const double behind = time - origin - seconds(d_end);
        if (behind > (starved ? 0 : d_radio.args.slack)) {
            d_radio.log("underflow", d_end);
            report(SOAPY_SDR_UNDERFLOW);
            d_end = position_at(time);
        } else if (behind > 0 && !d_timed) {
            origin += behind;
        }
        if (!d_timed)
            origin -= d_radio.args.drift * seconds(count);
        d_origin = origin;
        if (d_end >= d_next_logged) {
            d_radio.log("queued", std::max<int64_t>(0, d_end - position_at(time)));
            d_next_logged = d_end + (1 << 18);
        }
        if (!std::exchange(d_began, true))
            d_radio.log_filter(SOAPY_SDR_TX);
        if (d_air)
            d_air->write({d_end, origin, d_rate}, d_held,
                         d_radio.tuning_of(SOAPY_SDR_TX, d_channels), ends_burst);
        d_end += count;
        for (auto& chain : d_held)
            chain.clear();
        sleep_for(origin + seconds(d_end - d_queue) - host_time());
    }

    const settings& d_radio;
    const std::vector<size_t> d_channels;
    std::unique_ptr<air_out> d_air;
    const int64_t d_queue;
    const bool d_reports_each_packet; ///< of a late burst, and not only its first
    chains d_held;                    ///< less than a buffer
    std::optional<double> d_origin;   ///< the host's time of the air's first sample
    double d_rate = 1, d_link_debt = 0;
    int64_t d_end = 0; ///< of what is queued, in the air
    int64_t d_bursts = 0, d_next_logged = 0;
    bool d_began = false, d_in_burst = false, d_timed = false, d_discarding = false;
};

} // namespace practice_radio
