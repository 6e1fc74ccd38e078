// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR device whose air is a file. With uhd-soapysdr, UHD opens it as type=soapy.
//   driver=turbomimo_test
//   profile=NAME      lime, bladerf, pluto, hackrf, b210 or n310; none is an ideal radio
//   air=FILE          what is sent goes here, and what is received comes from here
//   chains=N          interleaved in that file (2)
//   log=FILE          gets a line per setting and fault
//   overflow_every=N  after every N samples, lose 500
//   slack=SECONDS     how late the computer may be before the air goes on without it (0 with a
//                     profile), for tests on a busy machine
#include "air.h"
#include "settings.h"

#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <atomic>
#include <optional>

namespace test_radio
{
namespace
{

double number(SoapySDR::Kwargs& args, const char* key, double fallback)
{
    return args[key].empty() ? fallback : std::stod(args[key]);
}

class radio : public settings
{
public:
    explicit radio(SoapySDR::Kwargs args)
        : settings(args), d_air_path(args["air"]),
          d_chains(static_cast<size_t>(number(args, "chains", 2))),
          d_overflow_every(std::llround(number(args, "overflow_every", 0))),
          d_slack(number(args, "slack", args["profile"].empty() ? 1e6 : 0))
    {
    }

    names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return d_profile.mtu; }

    SoapySDR::Stream* setupStream(int way, const std::string&,
                                  const std::vector<size_t>& channels,
                                  const SoapySDR::Kwargs&) override
    {
        d_channels = channels.size();
        choose_master_clock(d_channels);
        d_origin.reset();
        d_end = d_last_overflow = 0;
        d_held.clear();
        if (way == SOAPY_SDR_TX)
            d_writer.emplace(d_air_path, d_chains);
        else
            d_reader.emplace(d_air_path, d_chains);
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }

    int activateStream(SoapySDR::Stream*, int flags, long long nanoseconds, size_t) override
    {
        if (!d_reader)
            return 0;
        const bool timed = (flags & SOAPY_SDR_HAS_TIME) != 0;
        if (d_profile.usrp && d_channels > 1 && !timed)
            throw std::runtime_error("several channels cannot be started without a time");
        const double start = timed ? 1e-9 * static_cast<double>(nanoseconds) : now();
        if (timed && start < now() - d_slack) {
            log("late");
            return 0;
        }
        d_origin = start;
        const std::chrono::duration<double> unix_time =
            std::chrono::system_clock::now().time_since_epoch();
        log("start", std::llround(1e6 * (unix_time.count() + start - now())));
        return 0;
    }

    int deactivateStream(SoapySDR::Stream*, int, long long) override
    {
        if (!d_writer || !d_profile.usrp) // UHD's bridge calls this after every burst
            fall_silent();
        return 0;
    }

    void closeStream(SoapySDR::Stream*) override
    {
        fall_silent();
        d_reader.reset();
    }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int& flags,
                    long long nanoseconds, long) override
    {
        if (count == 0 || buffers[0] == nullptr)
            return static_cast<int>(count);
        if (d_profile.usrp && !d_in_burst && (flags & SOAPY_SDR_HAS_TIME) != 0)
            start_burst(1e-9 * static_cast<double>(nanoseconds));
        const size_t held = d_held.size() / d_chains;
        const size_t taken =
            std::min(count, d_profile.buffer > 1 ? d_profile.buffer - held : d_profile.mtu);
        const bool ends = (flags & SOAPY_SDR_END_BURST) != 0 && taken == count;
        d_held.resize((held + taken) * d_chains);
        const float gain = port_gain(SOAPY_SDR_TX);
        for (size_t channel = 0; channel < std::min(d_channels, d_chains); ++channel)
            for (size_t n = 0; n < taken; ++n)
                d_held[(held + n) * d_chains + channel] =
                    gain * static_cast<const sample*>(buffers[channel])[n];
        if (held + taken >= d_profile.buffer || ends)
            send_held();
        d_in_burst = !ends;
        return static_cast<int>(taken);
    }

    int readStreamStatus(SoapySDR::Stream*, size_t& channels, int& flags, long long&,
                         long timeout) override
    {
        channels = 1;
        flags = 0;
        if (d_unreported_late > 0) {
            --d_unreported_late;
            return SOAPY_SDR_TIME_ERROR;
        }
        sleep_for(std::min(0.01, 1e-6 * static_cast<double>(timeout)));
        return SOAPY_SDR_TIMEOUT;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t count, int& flags,
                   long long& nanoseconds, long timeout) override
    {
        flags = 0;
        if (!d_origin || !d_reader) {
            sleep_for(1e-6 * static_cast<double>(timeout));
            return SOAPY_SDR_TIMEOUT;
        }
        const int64_t due = d_last_overflow + d_overflow_every - d_reader->position();
        if (d_overflow_every > 0 && due <= 0) {
            log("overflow", d_reader->position());
            d_reader->read(nullptr, 0, 500, 0);
            d_last_overflow = d_reader->position();
            if (d_profile.reports_overflows)
                return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, d_profile.mtu);
        if (d_overflow_every > 0 && due > 0)
            count = std::min(count, static_cast<size_t>(due));
        const double first = *d_origin + seconds(d_reader->position());
        if (d_profile.has_clock) {
            flags = SOAPY_SDR_HAS_TIME;
            nanoseconds = std::llround(1e9 * first);
        }
        d_reader->read(buffers, d_channels, count, port_gain(SOAPY_SDR_RX));
        sleep_for(*d_origin + seconds(d_reader->position()) - now());
        return static_cast<int>(count);
    }

private:
    void fall_silent()
    {
        if (d_writer)
            d_writer->close_at(position_at(now()));
        d_origin.reset();
        d_writer.reset();
    }

    double seconds(int64_t samples) const { return static_cast<double>(samples) / d_rate; }
    int64_t position_at(double time) const
    {
        return std::llround((time - d_origin.value_or(time)) * d_rate);
    }

    /// A USRP holds a burst until its time, and discards one that is late.
    void start_burst(double time)
    {
        d_timed = true;
        d_discarding = time < now() - d_slack || position_at(time) < d_end;
        if (d_discarding) {
            log("late");
            ++d_unreported_late;
            return;
        }
        d_origin = d_origin.value_or(time);
        d_end = position_at(time);
        log("burst", d_end);
    }

    void send_held()
    {
        if (!d_discarding && d_writer) {
            const double time = now();
            d_origin = d_origin.value_or(time);
            const double behind = seconds(position_at(time) - d_end);
            if (behind > d_slack) {
                log("underflow", d_end);
                d_end = position_at(time);
            } else if (behind > 0 && !d_timed) {
                *d_origin += behind;
            }
            d_writer->write(d_end, d_held);
            d_end += static_cast<int64_t>(d_held.size() / d_chains);
            sleep_for(*d_origin + seconds(d_end - static_cast<int64_t>(d_profile.queue)) -
                      now());
        }
        d_held.clear();
    }

    const std::string d_air_path;
    const size_t d_chains;
    const int64_t d_overflow_every;
    const double d_slack;
    size_t d_channels = 0;
    std::optional<double> d_origin; ///< the radio's time of the air's first sample

    std::optional<air_writer> d_writer;
    std::vector<sample> d_held; ///< less than a buffer
    int64_t d_end = 0;          ///< of what is queued, in the air
    bool d_in_burst = false, d_timed = false, d_discarding = false;
    std::atomic<int> d_unreported_late{0};

    std::optional<air_reader> d_reader;
    int64_t d_last_overflow = 0;
};

const SoapySDR::Registry registration(
    "turbomimo_test", [](const SoapySDR::Kwargs& args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs& args) -> SoapySDR::Device* { return new radio(args); },
    SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace test_radio
