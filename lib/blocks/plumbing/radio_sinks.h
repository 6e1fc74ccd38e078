// SPDX-License-Identifier: GPL-3.0-or-later
// What a transmitter can learn about the radio that its samples reach.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/buffer_reader.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::turbomimo
{

/// A running transmitter's way to a gr-soapy sink, through any blocks between them. Counts and
/// rates are in the transmitter's samples. It is good for one call to work.
class soapy_route
{
public:
    static std::optional<soapy_route> from(const gr::block& transmitter);

    /// 0 if this library was built without gr-soapy's headers.
    double rate() const;
    /// The samples that the driver takes at once.
    int64_t buffer() const;
    /// Those that have left the transmitter, and that the driver has not taken.
    int64_t unread() const;

private:
    std::vector<buffer_reader*> d_readers;
    double d_resampling = 1;
};

/// Sends a gr-uhd sink's "async_msgs" to a port of the transmitter before it, for as long as
/// this lives. A flowgraph's own connection would do, but users should not have to know.
class usrp_subscription
{
public:
    usrp_subscription(const gr::block& transmitter, const pmt::pmt_t& port);
    usrp_subscription(const usrp_subscription&) = delete;
    usrp_subscription& operator=(const usrp_subscription&) = delete;
    ~usrp_subscription();

private:
    std::weak_ptr<gr::block> d_sink;
    pmt::pmt_t d_target;
};

/// Asks for the threads from a running transmitter to its radio to be run as soon as they wake.
/// It needs no privilege, and gives them no more of the processor.
void wake_promptly(const gr::block& transmitter);

/// Whether one of those messages has this among its events, such as "time_error".
bool usrp_reports(const pmt::pmt_t& message, const pmt::pmt_t& event);

} // namespace gr::turbomimo
