// SPDX-License-Identifier: GPL-3.0-or-later
// What each radio's driver shows a program: from SoapyLMS7 and LimeSuite's Streamer,
// SoapyBladeRF, SoapyPlutoSDR, SoapyHackRF and UHD. The N310's queues stand for its
// flow-control windows.
#pragma once

#include "arguments.h"

#include <array>
#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace practice_radio
{

/// By SOAPY_SDR_TX and SOAPY_SDR_RX.
template <class T>
using each_way = std::array<T, 2>;

struct gain_stage {
    std::string name;
    SoapySDR::Range range;
};

/// What becomes of set_iq_balance and set_dc_offset.
enum class corrections : unsigned char {
    absent,
    gain_ratio, ///< the balance's size is the gain of I over that of Q, so 0 silences I
    trims,      ///< they replace the radio's own calibration
};

struct profile {
    size_t channels = 2;
    size_t buffer = 1;    ///< samples that are only sent together
    size_t queue = 65536; ///< samples that may wait, and are lost when the stream closes
    size_t mtu = 4096;
    /// Samples, of all channels together, that may wait to be read.
    double backlog = 1 << 22;
    double link_rate = 1e12; ///< samples per second that reach the computer
    SoapySDR::RangeList rates = {{1e5, 1e8}};
    SoapySDR::Range frequencies = {0, 1e10};
    std::optional<SoapySDR::Range> reachable; ///< it ignores other frequencies in silence
    double first_frequency = 0;
    each_way<SoapySDR::Range> gains = {{{-10, 60}, {-10, 60}}};
    each_way<std::vector<gain_stage>> stages; ///< a HackRF's; other radios show one
    bool whole_decibels = false;
    corrections correcting = corrections::absent;
    names stream_args; ///< those that it lists, since gr-soapy refuses others
    names wire_formats;
    each_way<SoapySDR::RangeList> bandwidths;
    each_way<names> antennas = {{{"BAND2"}, {"LNAH"}}}; ///< it starts on the first
    each_way<std::string> high_band; ///< the only ports that work above 2 GHz, if any
    names references;
    bool has_clock = false;
    bool reports_overflows = true;
    bool metadata_needs_one_channel =
        false; ///< with two, every time is 0 and no overflow shows
    bool full_duplex = true;
    bool shares_rate = false;    ///< setting one direction's sets the other's
    std::string unequal_streams; ///< why it refuses two channels one way and one the other
    /// It hands samples over only in whole buffers, about this many a second or fewer.
    double refills = 0;
    bool takes_underflow_policy = false;
    bool usrp = false; ///< takes timed commands, and refuses to start two channels untimed
    double master_clock = 0;
    bool automatic_clock = false;
};

inline SoapySDR::RangeList megahertz(const std::vector<double>& values)
{
    SoapySDR::RangeList ranges;
    for (const double value : values)
        ranges.emplace_back(1e6 * value, 1e6 * value);
    return ranges;
}

inline profile lime()
{
    profile p;
    p.buffer = p.mtu = 8160;
    p.queue = 1 << 22;
    p.rates = {{1e5, 61.44e6}};
    p.frequencies = {1e5, 3.8e9};
    p.gains = {{{-12, 64}, {-12, 61}}};
    p.bandwidths = {{{{5e6, 40e6}, {50e6, 130e6}}, {{1.4001e6, 130e6}}}};
    p.antennas = {{{"BAND1", "BAND2", "NONE"}, {"LNAL", "LNAH", "LNAW", "NONE", "LB1", "LB2"}}};
    p.high_band = {"BAND2", "LNAH"};
    p.references = {"internal", "external"};
    p.correcting = corrections::gain_ratio;
    p.stream_args = {"bufferLength", "latency", "linkFormat", "skipCal", "alignPhase"};
    p.wire_formats = {"CS16", "CS12"};
    p.has_clock = true;
    p.reports_overflows = false;
    return p;
}

inline profile bladerf()
{
    profile p;
    p.buffer = 2048;
    p.queue = 32 * p.buffer;
    p.rates = {{520834, 61.44e6}};
    p.frequencies = {70e6, 6e9};
    p.gains = {{{-23.75, 66}, {-15, 60}}};
    p.bandwidths.fill({{2e5, 56e6}});
    p.antennas = {{{"TX"}, {"RX"}}};
    p.backlog = 32 * 4096;
    p.correcting = corrections::trims;
    p.stream_args = {"buffers", "buflen", "transfers"}; // it takes "meta" too, but omits it
    p.has_clock = p.metadata_needs_one_channel = p.shares_rate = true;
    // libbladeRF wants timestamps both ways or neither.
    p.unequal_streams = "setupStream() -3 - Invalid operation or parameter";
    return p;
}

inline profile pluto()
{
    profile p;
    p.channels = 1;
    p.buffer = 4096;
    p.queue = 4 * p.buffer;
    p.rates = {{25e6 / 384, 61.44e6}};
    p.frequencies = {70e6, 6e9};
    p.reachable = {325e6, 3.8e9}; // its AD9363's; the driver lists an AD9364's
    p.first_frequency = 2.4e9;
    p.link_rate = 5e6;         // users of its USB 2 report 4 to 7 MS/s
    p.backlog = 4 * (1 << 17); // libiio's four buffers, at that rate
    p.gains = {{{0, 89}, {0, 73}}};
    p.whole_decibels = true;
    p.bandwidths.fill(megahertz({0.2, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10})); // it takes more
    p.antennas = {{{"A"}, {"A_BALANCED"}}};
    p.refills = 60; // its "bufflen" would change that, but it lists no stream arguments
    p.shares_rate = true;
    p.reports_overflows = false;
    return p;
}

inline profile hackrf()
{
    profile p;
    p.channels = 1;
    p.buffer = p.mtu = 131072;
    p.queue = (15 + 4) * p.buffer; // its ring, and the USB transfers
    p.rates =
        megahertz({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20});
    p.frequencies = {0, 7.25e9};
    p.gains = {{{0, 61}, {0, 116}}};
    const gain_stage amplifier = {"AMP", {0, 14, 14}};
    p.stages[0] = {{"VGA", {0, 47, 1}}, amplifier};
    p.stages[1] = {{"LNA", {0, 40, 8}}, amplifier, {"VGA", {0, 62, 2}}};
    p.backlog = 15 * 131072;
    p.stream_args = {"buffers"};
    p.full_duplex = false;
    p.bandwidths.fill(
        megahertz({1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28}));
    p.antennas.fill({"TX/RX"});
    return p;
}

inline profile b210()
{
    profile p;
    p.mtu = 2040; // a USB frame
    p.queue = 16384;
    p.backlog = 16 * 2040;
    p.wire_formats = {"sc16", "sc12", "sc8", "fc32"};
    p.takes_underflow_policy = true;
    p.rates = {{62.5e3, 61.44e6}};
    p.frequencies = {50e6, 6e9};
    p.gains = {{{0, 89.75}, {0, 76}}};
    p.bandwidths.fill({{2e5, 56e6}});
    p.antennas = {{{"TX/RX"}, {"RX2", "TX/RX"}}};
    p.references = {"internal", "external", "gpsdo"};
    p.has_clock = p.usrp = p.automatic_clock = true;
    p.master_clock = 16e6;
    p.unequal_streams = "b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible";
    return p;
}

inline profile n310()
{
    profile p = b210();
    p.channels = 4;
    p.mtu = 1996;
    p.backlog = 1 << 22;
    p.wire_formats = {"sc16"};
    p.takes_underflow_policy = false;
    p.master_clock = 125e6;
    p.automatic_clock = false;
    p.unequal_streams.clear();
    p.rates.clear();
    for (int divisor = 128; divisor >= 1; --divisor)
        p.rates.emplace_back(p.master_clock / divisor, p.master_clock / divisor);
    p.frequencies = {1e6, 6e9};
    p.gains = {{{0, 65}, {0, 75}}};
    p.bandwidths.fill({{20e6, 100e6}});
    return p;
}

inline profile profile_for(const arguments& args)
{
    const std::map<std::string, profile> known = {
        {"", {}},           {"lime", lime()},     {"bladerf", bladerf()}, {"plutosdr", pluto()},
        {"pluto", pluto()}, {"hackrf", hackrf()}, {"b210", b210()},       {"n310", n310()}};
    profile p = known.at(args.profile);
    const auto count = [&](const char* key, double fallback) {
        return static_cast<size_t>(number_in(args.all, key, fallback, 1, 1e9));
    };
    if (args.profile.empty() && args.practice)
        p.channels = 4;
    if (args.profile == "lime")
        p.queue = count("txBufferLength", static_cast<double>(p.queue));
    if (args.profile == "b210") {
        p.backlog = static_cast<double>(count("num_recv_frames", 16) * p.mtu);
        p.queue = count("num_send_frames", 16) * 1024; // a frame's samples for each of two
    }
    return p;
}

} // namespace practice_radio
