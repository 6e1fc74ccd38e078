// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// Each pass's channel_bits() LLRs in, its coded_bits() out in the encoder's order.
class frame_deinterleaver : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<frame_deinterleaver>;

    static sptr make(const frame_format& format);
};

/// The way back. It finds the passes by counting, since a decoder may have moved their tags.
class frame_interleaver : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<frame_interleaver>;

    static sptr make(const frame_format& format);
};

} // namespace gr::turbomimo
