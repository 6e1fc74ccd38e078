// SPDX-License-Identifier: GPL-3.0-or-later
// A two-channel SoapySDR device whose air is a file. Its arguments:
//   driver=turbomimo_test
//   air=FILE          what is sent goes here, and what is received comes from here
//   log=FILE          gets a line per setting and overflow
//   overflow_every=N  after every N samples, lose 500 and report an overflow
// Receiving applies a 2x2 channel with an echo, a carrier offset, DC, unequal gains and noise.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <array>
#include <chrono>
#include <fstream>
#include <random>
#include <thread>

namespace
{

using sample = std::complex<float>;
using pair = std::array<sample, 2>;

class test_radio : public SoapySDR::Device
{
public:
    explicit test_radio(SoapySDR::Kwargs args)
        : d_air_path(args["air"]), d_log(args["log"], std::ios::app),
          d_overflow_every(args["overflow_every"].empty() ? 0
                                                          : std::stol(args["overflow_every"]))
    {
    }

    size_t getNumChannels(int) const override { return 2; }
    std::vector<std::string> getStreamFormats(int, size_t) const override
    {
        return {SOAPY_SDR_CF32};
    }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e5, 1e8}}; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {-10, 60}; }
    std::vector<std::string> listAntennas(int, size_t) const override
    {
        return {"LNAH", "BAND2"};
    }
    double getSampleRate(int, size_t) const override { return d_rate; }
    void setSampleRate(int, size_t, double rate) override { d_rate = rate; }

    void setGain(int, size_t channel, double gain) override
    {
        d_log << "gain " << channel << ' ' << gain << '\n';
    }

    void setFrequency(int, size_t channel, double hertz, const SoapySDR::Kwargs&) override
    {
        d_log << "frequency " << channel << ' ' << static_cast<int64_t>(hertz) << '\n';
    }

    SoapySDR::Stream* setupStream(int direction, const std::string&,
                                  const std::vector<size_t>& channels,
                                  const SoapySDR::Kwargs&) override
    {
        d_channels = channels.size();
        d_air.open(d_air_path, std::ios::binary |
                                   (direction == SOAPY_SDR_TX ? std::ios::out : std::ios::in));
        d_started = std::chrono::steady_clock::now();
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }

    void closeStream(SoapySDR::Stream*) override
    {
        d_air.close();
        d_log.flush();
    }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int&,
                    long long, long) override
    {
        for (size_t n = 0; n < count; ++n) {
            pair sent{};
            for (size_t channel = 0; channel < d_channels; ++channel)
                sent[channel] = static_cast<const sample*>(buffers[channel])[n];
            d_air.write(reinterpret_cast<const char*>(&sent), sizeof sent);
        }
        return static_cast<int>(count);
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t count, int& flags,
                   long long&, long) override
    {
        flags = 0;
        if (d_overflow_every > 0 && d_position - d_last_overflow >= d_overflow_every) {
            d_log << "overflow " << d_position << '\n';
            for (int n = 0; n < 500; ++n)
                receive();
            d_last_overflow = d_position;
            return SOAPY_SDR_OVERFLOW;
        }
        for (size_t n = 0; n < count; ++n) {
            const pair heard = receive();
            for (size_t channel = 0; channel < d_channels; ++channel)
                static_cast<sample*>(buffers[channel])[n] = heard[channel];
        }
        std::this_thread::sleep_until(
            d_started +
            std::chrono::duration<double>(static_cast<double>(d_position) / d_rate));
        return static_cast<int>(count);
    }

private:
    pair receive()
    {
        pair sent{}; // silence, once the file has ended
        d_air.read(reinterpret_cast<char*>(&sent), sizeof sent);
        const sample turn(std::polar(1.0, 0.02 * static_cast<double>(d_position++)));
        const auto noise = [this] { return sample(d_noise(d_random), d_noise(d_random)); };
        const sample first = sent[0] + sample(0.3F, 0.4F) * sent[1] + 0.3F * d_echo[1];
        const sample second = sample(0, -0.5F) * sent[0] + 0.9F * sent[1] - 0.2F * d_echo[0];
        d_echo = sent;
        return {first * turn + noise() + sample(0.02F, -0.01F),
                0.25F * (second * turn + noise())};
    }

    std::string d_air_path;
    std::ofstream d_log;
    std::fstream d_air;
    int64_t d_overflow_every;
    int64_t d_last_overflow = 0;
    int64_t d_position = 0;
    size_t d_channels = 0;
    double d_rate = 1e6;
    pair d_echo{};
    std::minstd_rand d_random{1};
    std::normal_distribution<float> d_noise{0, 0.004F};
    std::chrono::steady_clock::time_point d_started;
};

const SoapySDR::Registry registration(
    "turbomimo_test", [](const SoapySDR::Kwargs& args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs& args) -> SoapySDR::Device* { return new test_radio(args); },
    SOAPY_SDR_ABI_VERSION);

} // namespace
