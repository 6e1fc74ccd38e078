// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>

#include <optional>
#include <string>

namespace gr::turbomimo
{

/// How a transmitter's packets reach it, and the radio.
struct burst_options {
    /// An unbroken stream with zeros between packets, in place of tagged bursts. Unset, it is
    /// chosen when the samples go to a Soapy sink, whose drivers send only whole buffers.
    std::optional<bool> continuous;
    /// The radio's sample rate over the signal's, from 1 to 100.
    double oversampling = 1;
    /// If not empty, the block has an input of bytes, on which a tag with this key gives each
    /// packet's length. Unlike "pdus", that input holds its source back.
    std::string length_tag{};
};

/// A transmitter: PDUs in on "pdus", and a sample stream per antenna out. Up to 65,536 PDUs
/// wait their turn, and more are dropped and counted; see burst_options::length_tag.
///
/// From the first PDU whose "low_latency" is true, the zeros in a Soapy driver's queue and the
/// lead of timed bursts are kept as short as the computer allows.
class burst_source : virtual public gr::block, virtual public counted
{
public:
    /// Gives every later burst a "tx_time" tag, which a USRP needs to start its channels
    /// together. `radio_time` is the radio's clock now, in seconds. Call it before the
    /// flowgraph starts, and again every few minutes, since that clock drifts from the
    /// computer's.
    virtual void set_burst_clock(double radio_time, double sample_rate) = 0;

    /// In a continuous stream, packets start at least this many output samples apart.
    virtual void set_spacing(int64_t samples) = 0;
};

} // namespace gr::turbomimo
