// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// Information bits in, one per byte; symbol vectors out.
class frame_encoder : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<frame_encoder>;

    static sptr make(const frame_format& format);
};

} // namespace gr::turbomimo
