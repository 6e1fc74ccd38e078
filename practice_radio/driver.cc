// SPDX-License-Identifier: GPL-3.0-or-later
// The practice radio: a SoapySDR device with no hardware, which docs/practice.md describes.
// With uhd-soapysdr, UHD opens it as type=soapy.
#include "file_air.h"
#include "receive_stream.h"
#include "send_stream.h"
#include "shared_air.h"

#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

namespace practice_radio
{
namespace
{

/// Has a stream each way, whose handle is its address.
class radio : public settings
{
public:
    using settings::settings;

    names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(SoapySDR::Stream* stream) const override
    {
        return sends(stream) ? model.mtu : as<receive_stream>(stream).mtu();
    }

    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override
    {
        SoapySDR::ArgInfoList list;
        for (const std::string& key : model.stream_args)
            list.emplace_back().key = key;
        return list;
    }

    SoapySDR::Stream* setupStream(int way, const std::string& format,
                                  const std::vector<size_t>& given,
                                  const SoapySDR::Kwargs& stream_args) override
    {
        const std::lock_guard lock(d_streams_mutex);
        const std::vector<size_t> channels = given.empty() ? std::vector<size_t>{0} : given;
        fail_at("setup");
        check_stream(way, format, channels.size(), stream_args);
        choose_master_clock(getSampleRate(way, 0), channels.size());
        if (way == SOAPY_SDR_TX)
            return handle(&d_sending.emplace(*this, channels, stream_args, outward_air()));
        log("backlog", std::llround(model.backlog));
        return handle(&d_receiving.emplace(*this, channels, inward_air()));
    }

    int activateStream(SoapySDR::Stream* stream, int flags, long long nanoseconds,
                       size_t) override
    {
        if (const int error = fail_at("start"))
            return error;
        const double time = 1e-9 * static_cast<double>(nanoseconds);
        if (!sends(stream))
            as<receive_stream>(stream).start(
                (flags & SOAPY_SDR_HAS_TIME) != 0 ? std::optional(time) : std::nullopt);
        else if (as<send_stream>(stream).silenced())
            as<send_stream>(stream).resume(outward_air());
        return 0;
    }

    int deactivateStream(SoapySDR::Stream* stream, int, long long) override
    {
        if (sends(stream) && model.usrp) // UHD's bridge calls this after every burst
            return 0;
        fail_at("close");
        if (sends(stream))
            as<send_stream>(stream).fall_silent();
        else
            as<receive_stream>(stream).stop();
        return 0;
    }

    void closeStream(SoapySDR::Stream* stream) override
    {
        const bool sending = sends(stream);
        const std::lock_guard lock(d_streams_mutex);
        if (sending) {
            as<send_stream>(stream).fall_silent();
            d_sending.reset();
        } else {
            d_receiving.reset();
        }
    }

    int writeStream(SoapySDR::Stream* stream, const void* const* buffers, size_t count,
                    int& flags, long long nanoseconds, long timeout) override
    {
        return as<send_stream>(stream).write(buffers, count, flags, nanoseconds, timeout);
    }

    int readStreamStatus(SoapySDR::Stream* stream, size_t& channels, int& flags,
                         long long& nanoseconds, long timeout) override
    {
        if (!sends(stream))
            return SOAPY_SDR_NOT_SUPPORTED;
        return as<send_stream>(stream).statuses.read(channels, flags, nanoseconds, timeout);
    }

    int readStream(SoapySDR::Stream* stream, void* const* buffers, size_t count, int& flags,
                   long long& nanoseconds, long timeout) override
    {
        return as<receive_stream>(stream).read(buffers, count, flags, nanoseconds, timeout);
    }

private:
    static SoapySDR::Stream* handle(void* stream)
    {
        return static_cast<SoapySDR::Stream*>(stream);
    }
    template <class Stream>
    static Stream& as(SoapySDR::Stream* stream)
    {
        return *reinterpret_cast<Stream*>(stream);
    }
    bool sends(SoapySDR::Stream* stream) const
    {
        const std::lock_guard lock(d_streams_mutex);
        return d_sending && static_cast<const void*>(stream) == &*d_sending;
    }

    void check_stream(int way, const std::string& format, size_t channels,
                      const SoapySDR::Kwargs& stream_args) const
    {
        for (const auto& [key, value] : stream_args)
            log("stream_arg", key, value);
        if (format != SOAPY_SDR_CF32)
            throw std::runtime_error("the practice radio streams only CF32, not " + format);
        choice_in(stream_args, model.usrp ? "WIRE" : "linkFormat", model.wire_formats);
        const size_t sending = d_sending ? d_sending->channels() : 0;
        const size_t receiving = d_receiving ? d_receiving->channels() : 0;
        const size_t same = way == SOAPY_SDR_TX ? sending : receiving;
        const size_t other = sending + receiving - same;
        if (same > 0)
            throw std::runtime_error("this radio has such a stream open already");
        if (other > 0 && !model.full_duplex)
            throw std::runtime_error("this radio cannot send and receive at once");
        if (other + channels == 3 && !model.unequal_streams.empty())
            throw std::runtime_error(model.unequal_streams);
    }

    std::unique_ptr<air_out> outward_air() const
    {
        if (args.shares_air())
            return std::make_unique<shared_air_out>(args);
        return std::make_unique<file_air_out>(args.air_file, args.chains);
    }

    std::unique_ptr<air_in> inward_air() const
    {
        if (args.shares_air())
            return std::make_unique<shared_air_in>(args);
        return std::make_unique<file_air_in>(args.air_file, args.chains);
    }

    mutable std::mutex d_streams_mutex;
    std::optional<send_stream> d_sending;
    std::optional<receive_stream> d_receiving;
};

bool asked_for(const SoapySDR::Kwargs& args)
{
    const std::string driver = text_in(args, "driver");
    return driver == "practice" || driver == "turbomimo_test";
}

/// It answers only to its name, so that a search for hardware never finds it.
SoapySDR::KwargsList find(const SoapySDR::Kwargs& args)
{
    return asked_for(args) ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList();
}

SoapySDR::Device* make(const SoapySDR::Kwargs& args)
{
    if (!asked_for(args))
        throw std::runtime_error("no radio was found");
    return new radio(args);
}

const SoapySDR::Registry practice("practice", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry for_tests("turbomimo_test", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace practice_radio
