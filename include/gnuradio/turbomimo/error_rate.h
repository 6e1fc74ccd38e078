// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// Compares sent bits (input 0) with decoded bits (input 1). For each frame it gives the bit
/// and the frame error rate over the last `window` frames, or over all frames if that is 0.
class error_rate : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<error_rate>;

    static sptr make(const frame_format& format, int window = 0);
};

} // namespace gr::turbomimo
