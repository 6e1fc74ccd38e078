// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air.h"
#include "clock.h"
#include "faults.h"
#include "profiles.h"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Device.hpp>

#include <atomic>
#include <cstddef>
#include <fstream>
#include <string>

namespace practice_radio
{

/// All of the radio but its streams: what can be set, its clock, and the log of both.
class settings : public SoapySDR::Device
{
public:
    explicit settings(const SoapySDR::Kwargs& given)
        : args(given), model(profile_for(args)), clock(args.drift), d_fault(given),
          d_ignored(choice_in(given, "ignore",
                              {"frequency", "gain", "antenna", "bandwidth", "reference"})),
          d_log(text_in(given, "log"), std::ios::app), d_master_clock(model.master_clock)
    {
        for (const int way : {SOAPY_SDR_TX, SOAPY_SDR_RX}) {
            channel_state first;
            first.antenna = model.antennas[way][0];
            first.frequency = model.first_frequency;
            if (!model.bandwidths[way].empty())
                first.bandwidth = first.filter = model.bandwidths[way][0].minimum();
            d_channels[way].assign(model.channels, first);
        }
    }

    std::string getDriverKey() const override { return "practice"; }
    std::string getHardwareKey() const override { return args.profile; }
    size_t getNumChannels(int) const override { return model.channels; }
    bool getFullDuplex(int, size_t) const override { return model.full_duplex; }

    names listAntennas(int way, size_t) const override { return model.antennas[way]; }
    std::string getAntenna(int way, size_t channel) const override
    {
        return state(way, channel).antenna;
    }
    void setAntenna(int way, size_t channel, const std::string& name) override
    {
        log("antenna", channel, name);
        change("antenna", way, channel, [&](channel_state& c) { c.antenna = name; });
    }

    names listGains(int way, size_t) const override
    {
        names stages;
        for (const gain_stage& stage : model.stages[way])
            stages.push_back(stage.name);
        return stages.empty() ? names{"ALL"} : stages;
    }
    SoapySDR::Range getGainRange(int way, size_t) const override { return model.gains[way]; }
    SoapySDR::Range getGainRange(int way, size_t, const std::string& name) const override
    {
        for (const gain_stage& stage : model.stages[way])
            if (stage.name == name)
                return stage.range;
        return model.gains[way];
    }
    double getGain(int way, size_t channel) const override
    {
        return state(way, channel).gain();
    }
    double getGain(int way, size_t channel, const std::string& name) const override
    {
        return state(way, channel).stages[name];
    }
    void setGain(int way, size_t channel, double gain) override
    {
        if (model.stages[way].empty())
            return setGain(way, channel, "ALL", gain);
        // SoapyHackRF turns the amplifier on once half of the other stages' gain is used.
        const double amplifier = std::floor(gain) > (way == SOAPY_SDR_RX ? 51 : 23) ? 14 : 0;
        const double rest = std::floor(gain) - amplifier;
        const double first =
            way == SOAPY_SDR_RX ? std::min(40.0, rest - 2 * std::floor(rest / 6)) : 0;
        setGain(way, channel, "AMP", amplifier);
        if (way == SOAPY_SDR_RX)
            setGain(way, channel, "LNA", first);
        setGain(way, channel, "VGA", rest - first);
    }
    void setGain(int way, size_t channel, const std::string& name, double gain) override
    {
        gain = model.whole_decibels ? std::trunc(gain) : gain;
        log(name == "AMP" ? "amplifier" : "gain", channel, gain);
        change("gain", way, channel, [&](channel_state& c) { c.stages[name] = gain; });
    }

    names listFrequencies(int, size_t) const override { return {"RF"}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return {name == "RF" ? model.frequencies : SoapySDR::Range(0, 0)};
    }
    double getFrequency(int way, size_t channel, const std::string& name) const override
    {
        return name == "RF" ? state(way, channel).frequency : 0;
    }
    void setFrequency(int way, size_t channel, const std::string& name, double hertz,
                      const SoapySDR::Kwargs&) override
    {
        fail_at("tune");
        const auto& reach = model.reachable;
        if (name != "RF" || (reach && (hertz < reach->minimum() || hertz > reach->maximum())))
            return;
        log("frequency", channel, std::llround(hertz));
        change("frequency", way, channel, [&](channel_state& c) { c.frequency = hertz; });
    }

    SoapySDR::RangeList getBandwidthRange(int way, size_t) const override
    {
        return model.bandwidths[way];
    }
    double getBandwidth(int way, size_t channel) const override
    {
        return state(way, channel).bandwidth;
    }
    void setBandwidth(int way, size_t channel, double hertz) override
    {
        log("bandwidth", channel, std::llround(hertz));
        change("bandwidth", way, channel,
               [&](channel_state& c) { c.bandwidth = c.filter = hertz; });
    }

    bool hasIQBalance(int, size_t) const override
    {
        return model.correcting != corrections::absent;
    }
    void setIQBalance(int way, size_t channel, const std::complex<double>& balance) override
    {
        log("iq_balance", channel, balance);
        const double trimmed = 1 + uncalibrated + balance.real();
        const double ratio =
            model.correcting == corrections::trims ? trimmed : std::abs(balance);
        change("iq_balance", way, channel,
               [&](channel_state& c) { c.i_over_q = static_cast<float>(ratio); });
    }
    bool hasDCOffset(int way, size_t channel) const override
    {
        return hasIQBalance(way, channel);
    }
    void setDCOffset(int way, size_t channel, const std::complex<double>& offset) override
    {
        log("dc_offset", channel, offset);
        // A LimeSDR calibrates its DC again as its stream starts.
        if (model.correcting == corrections::trims && way == SOAPY_SDR_RX)
            change("dc_offset", way, channel,
                   [&](channel_state& c) { c.dc = sample(uncalibrated + offset); });
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return model.rates; }
    double getSampleRate(int way, size_t) const override { return d_rates[way]; }
    /// Like UHD, takes the nearest rate that it has.
    void setSampleRate(int way, size_t, double wanted) override
    {
        double best = 1e12;
        for (const SoapySDR::Range& range : model.rates) {
            const double rate = std::clamp(wanted, range.minimum(), range.maximum());
            if (std::abs(rate - wanted) < std::abs(best - wanted))
                best = rate;
        }
        d_rates[way] = best;
        if (model.shares_rate)
            d_rates[1 - way] = best;
        choose_master_clock(best, d_widest_stream);
    }

    names listClockSources() const override { return model.references; }
    names listTimeSources() const override { return model.usrp ? model.references : names(); }
    std::string getClockSource() const override { return d_reference; }
    void setClockSource(const std::string& name) override
    {
        log("reference", name);
        if (d_ignored != "reference")
            d_reference = name;
    }
    void setTimeSource(const std::string& name) override { log("time_source", name); }
    double getMasterClockRate() const override { return d_master_clock; }

    bool hasHardwareTime(const std::string&) const override { return model.has_clock; }
    long long getHardwareTime(const std::string& what) const override
    {
        if (what == "PPS")
            return std::llround(1e9 * clock.at(std::floor(host_time())));
        log("read_time");
        return std::llround(1e9 * clock.now());
    }
    void setHardwareTime(long long nanoseconds, const std::string& what) override
    {
        if (what != "CMD")
            clock.set(1e-9 * static_cast<double>(nanoseconds), what == "PPS");
    }

    template <class... Words>
    void log(const char* event, const Words&... words) const
    {
        const std::lock_guard lock(d_log_mutex);
        d_log << event;
        ((d_log << ' ' << words), ...);
        d_log << std::endl; // NOLINT(performance-avoid-endl)
    }

    /// 0, unless the arguments ask for a failure here.
    int fail_at(const std::string& stage, int64_t samples = 0, long timeout_us = 0) const
    {
        if (!d_fault.planned_for(stage, samples))
            return 0;
        if (!d_failed.exchange(true))
            log("fail", stage);
        return d_fault.strike(stage, timeout_us);
    }

    tuning tuning_of(int way, const std::vector<size_t>& channels) const
    {
        const channel_state first = state(way, channels[0]);
        const std::string& port = model.high_band[way];
        const SoapySDR::Range& range = model.gains[way];
        const double middle = (range.minimum() + range.maximum()) / 2;
        tuning tuned;
        tuned.frequency = first.frequency * (1 + 1e-6 * args.ppm);
        if (!port.empty() && first.frequency > 2e9 && first.antenna != port)
            tuned.port_gain = 0.01F;
        for (const size_t channel : channels)
            tuned.gains.push_back(getGain(way, channel) -
                                  (way == SOAPY_SDR_TX ? range.minimum() : middle));
        return tuned;
    }

    /// Does to samples what the channel's corrections do, if a program has set them.
    void correct(int way, size_t channel, sample* samples, size_t count) const
    {
        const channel_state c = state(way, channel);
        const float i = std::min(1.0F, c.i_over_q), q = 1 / std::max(1.0F, c.i_over_q);
        if (i != q || c.dc != sample())
            for (size_t n = 0; n < count; ++n)
                samples[n] = c.dc + sample(i * samples[n].real(), q * samples[n].imag());
    }

    /// Logs the analogue filter's true width, which may not be the one that reads back.
    void log_filter(int way) const { log("filter", std::llround(state(way, 0).filter)); }

    const arguments args;
    const profile model;
    radio_clock clock;

protected:
    /// A B210 runs at the highest power of two times the rate that its channels allow, but
    /// never at twice. Changing that recalibrates it and opens its analogue filters to the new
    /// clock, and its count of ticks then stands for another time.
    void choose_master_clock(double rate, size_t channels)
    {
        if (!model.automatic_clock)
            return;
        const double most = 61.44e6 / static_cast<double>(channels);
        if (rate > most)
            throw std::runtime_error(
                "the sampling rate exceeds the highest tick rate for these channels, " +
                std::to_string(std::llround(most)) + " Hz");
        d_widest_stream = channels;
        const double factor = std::exp2(std::floor(std::log2(most / rate)));
        const double chosen = factor == 2 ? rate : factor * rate;
        if (chosen == d_master_clock)
            return;
        clock.set(clock.now() * d_master_clock / chosen, false);
        log("master_clock", std::llround(d_master_clock = chosen));
        for (const int way : {SOAPY_SDR_TX, SOAPY_SDR_RX})
            for (size_t channel = 0; channel < model.channels; ++channel)
                change("filter", way, channel,
                       [&](channel_state& c) { c.filter = std::min(chosen, 56e6); });
        sleep_for(0.6);
    }

private:
    /// The imbalance and DC that a bladeRF is left with when its trims are cleared; a guess.
    static constexpr double uncalibrated = 0.05;

    struct channel_state {
        std::string antenna;
        std::map<std::string, double> stages;
        double frequency = 0, bandwidth = 0, filter = 0;
        float i_over_q = 1;
        sample dc;

        double gain() const
        {
            double sum = 0;
            for (const auto& stage : stages)
                sum += stage.second;
            return sum;
        }
    };

    channel_state state(int way, size_t channel) const
    {
        const std::lock_guard lock(d_mutex);
        return d_channels[way].at(channel);
    }

    template <class Change>
    void change(const char* setting, int way, size_t channel, const Change& apply)
    {
        const std::lock_guard lock(d_mutex);
        if (d_ignored != setting)
            apply(d_channels[way].at(channel));
    }

    const planned_fault d_fault;
    const std::string d_ignored;
    mutable std::atomic<bool> d_failed{false};
    mutable std::mutex d_mutex, d_log_mutex;
    mutable std::ofstream d_log;
    each_way<std::vector<channel_state>> d_channels;
    each_way<std::atomic<double>> d_rates{{{1e6}, {1e6}}};
    std::string d_reference = "internal";
    double d_master_clock;
    size_t d_widest_stream = 1;
};

} // namespace practice_radio
