// SPDX-License-Identifier: GPL-3.0-or-later
// What each radio's driver shows a program: from SoapyLMS7 and LimeSuite's Streamer,
// SoapyBladeRF, SoapyPlutoSDR, SoapyHackRF and UHD. The USRPs' queues stand for their
// flow-control windows.
#pragma once

#include <SoapySDR/Types.hpp>

#include <array>
#include <map>

namespace test_radio
{

using names = std::vector<std::string>;
/// By SOAPY_SDR_TX and SOAPY_SDR_RX.
template <class T>
using each_way = std::array<T, 2>;

struct profile {
    size_t channels = 2;
    size_t buffer = 1;    ///< samples that are only sent together
    size_t queue = 65536; ///< samples that may wait, and are lost when the stream closes
    size_t mtu = 4096;
    SoapySDR::RangeList rates = {{1e5, 1e8}};
    SoapySDR::Range frequencies = {0, 1e10};
    each_way<SoapySDR::Range> gains = {{{-10, 60}, {-10, 60}}};
    each_way<SoapySDR::RangeList> bandwidths;
    each_way<names> antennas = {{{"BAND2"}, {"LNAH"}}}; ///< it starts on the first
    each_way<std::string> high_band; ///< the only ports that work above 2 GHz, if any
    names references;
    bool has_clock = false;
    bool reports_overflows = true;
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
    p.has_clock = true;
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
    p.gains = {{{0, 89}, {0, 73}}};
    p.bandwidths.fill(megahertz({0.2, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10})); // it takes more
    p.antennas = {{{"A"}, {"A_BALANCED"}}};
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
    p.bandwidths.fill(
        megahertz({1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28}));
    p.antennas.fill({"TX/RX"});
    return p;
}

inline profile b210()
{
    profile p;
    p.queue = 16384;
    p.mtu = 2040;
    p.rates = {{62.5e3, 61.44e6}};
    p.frequencies = {50e6, 6e9};
    p.gains = {{{0, 89.75}, {0, 76}}};
    p.bandwidths.fill({{2e5, 56e6}});
    p.antennas = {{{"TX/RX"}, {"RX2", "TX/RX"}}};
    p.references = {"internal", "external", "gpsdo"};
    p.has_clock = p.usrp = p.automatic_clock = true;
    p.master_clock = 16e6;
    return p;
}

inline profile n310()
{
    profile p = b210();
    p.channels = 4;
    p.mtu = 1996;
    p.master_clock = 125e6;
    p.automatic_clock = false;
    p.rates.clear();
    for (int divisor = 128; divisor >= 1; --divisor)
        p.rates.emplace_back(p.master_clock / divisor, p.master_clock / divisor);
    p.frequencies = {1e6, 6e9};
    p.gains = {{{0, 65}, {0, 75}}};
    p.bandwidths.fill({{20e6, 100e6}});
    return p;
}

inline profile profile_named(const std::string& name)
{
    const std::map<std::string, profile> known = {
        {"", {}},           {"lime", lime()},     {"bladerf", bladerf()},
        {"pluto", pluto()}, {"hackrf", hackrf()}, {"b210", b210()},
        {"n310", n310()}};
    return known.at(name);
}

} // namespace test_radio
