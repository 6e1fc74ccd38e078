// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "profiles.h"

#include <SoapySDR/Device.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <fstream>
#include <mutex>
#include <thread>

namespace test_radio
{

inline double host_time()
{
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
}

inline void sleep_for(double seconds)
{
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

/// All of the radio but its streams: what can be set, its clock, and the log of both.
class settings : public SoapySDR::Device
{
public:
    explicit settings(SoapySDR::Kwargs args)
        : d_profile(profile_named(args["profile"])), d_log(args["log"], std::ios::app),
          d_master_clock(d_profile.master_clock)
    {
    }

    size_t getNumChannels(int) const override { return d_profile.channels; }

    names listAntennas(int way, size_t) const override { return d_profile.antennas[way]; }
    std::string getAntenna(int way, size_t channel) const override
    {
        return d_antennas[channel].empty() ? d_profile.antennas[way][0] : d_antennas[channel];
    }
    void setAntenna(int, size_t channel, const std::string& name) override
    {
        log("antenna", channel, d_antennas[channel] = name);
    }

    names listGains(int, size_t) const override { return {"ALL"}; }
    SoapySDR::Range getGainRange(int way, size_t) const override
    {
        return d_profile.gains[way];
    }
    SoapySDR::Range getGainRange(int way, size_t, const std::string&) const override
    {
        return d_profile.gains[way];
    }
    void setGain(int, size_t channel, double gain) override { log("gain", channel, gain); }
    void setGain(int way, size_t channel, const std::string&, double gain) override
    {
        setGain(way, channel, gain);
    }

    names listFrequencies(int, size_t) const override { return {"RF"}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return {name == "RF" ? d_profile.frequencies : SoapySDR::Range(0, 0)};
    }
    double getFrequency(int, size_t, const std::string& name) const override
    {
        return name == "RF" ? d_frequency : 0;
    }
    void setFrequency(int, size_t channel, const std::string& name, double hertz,
                      const SoapySDR::Kwargs&) override
    {
        if (name == "RF")
            log("frequency", channel, std::llround(d_frequency = hertz));
    }

    SoapySDR::RangeList getBandwidthRange(int way, size_t) const override
    {
        return d_profile.bandwidths[way];
    }
    double getBandwidth(int, size_t) const override { return d_bandwidth; }
    void setBandwidth(int, size_t channel, double hertz) override
    {
        log("bandwidth", channel, std::llround(d_bandwidth = hertz));
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override
    {
        return d_profile.rates;
    }
    double getSampleRate(int, size_t) const override { return d_rate; }
    /// Like UHD, takes the nearest rate that it has.
    void setSampleRate(int, size_t, double wanted) override
    {
        d_rate = 1e12;
        for (const SoapySDR::Range& range : d_profile.rates) {
            const double rate = std::clamp(wanted, range.minimum(), range.maximum());
            if (std::abs(rate - wanted) < std::abs(d_rate - wanted))
                d_rate = rate;
        }
        choose_master_clock(1);
    }

    names listClockSources() const override { return d_profile.references; }
    names listTimeSources() const override
    {
        return d_profile.usrp ? d_profile.references : names();
    }
    std::string getClockSource() const override { return d_reference; }
    void setClockSource(const std::string& name) override
    {
        log("reference", d_reference = name);
    }
    void setTimeSource(const std::string& name) override { log("time_source", name); }
    double getMasterClockRate() const override { return d_master_clock; }

    bool hasHardwareTime(const std::string&) const override { return d_profile.has_clock; }
    long long getHardwareTime(const std::string& what) const override
    {
        if (what == "PPS")
            return std::llround(1e9 * time_at(std::floor(host_time())));
        log("read_time");
        return std::llround(1e9 * now());
    }
    void setHardwareTime(long long nanoseconds, const std::string& what) override
    {
        if (what == "CMD")
            return;
        d_earlier = d_epoch;
        d_since = what == "PPS" ? std::ceil(host_time()) : host_time();
        d_epoch = d_since - 1e-9 * static_cast<double>(nanoseconds);
    }

protected:
    template <class... Words>
    void log(const char* event, const Words&... words) const
    {
        const std::lock_guard lock(d_log_mutex);
        d_log << event;
        ((d_log << ' ' << words), ...);
        d_log << std::endl; // NOLINT(performance-avoid-endl)
    }

    /// The radio's time, in seconds.
    double now() const { return time_at(host_time()); }

    /// What a port that is matched for another band leaves of the signal.
    float port_gain(int way) const
    {
        const std::string& port = d_profile.high_band[way];
        return !port.empty() && d_frequency > 2e9 && getAntenna(way, 0) != port ? 0.01F : 1;
    }

    /// A B210 runs at the highest power of two times the rate that its channels allow. Changing
    /// that recalibrates it, and its count of ticks then stands for another time.
    void choose_master_clock(size_t channels)
    {
        double clock = d_rate;
        while (2 * clock <= 61.44e6 / static_cast<double>(channels))
            clock *= 2;
        if (!d_profile.automatic_clock || clock == d_master_clock)
            return;
        const double ticks = now() * d_master_clock;
        setHardwareTime(std::llround(1e9 * ticks / clock), "");
        log("master_clock", std::llround(d_master_clock = clock));
        sleep_for(0.6);
    }

    const profile d_profile;
    double d_rate = 1e6;

private:
    double time_at(double host) const { return host - (host < d_since ? d_earlier : d_epoch); }

    mutable std::mutex d_log_mutex;
    mutable std::ofstream d_log;
    std::array<std::string, 4> d_antennas;
    std::string d_reference = "internal";
    double d_frequency = 0, d_bandwidth = 0, d_master_clock;
    /// The host's time at which the radio's was 0: d_earlier until d_since, then d_epoch.
    double d_epoch = host_time() - 100, d_earlier = d_epoch, d_since = 0;
};

} // namespace test_radio
