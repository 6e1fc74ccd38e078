// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// LLRs in, with or without "pass" tags; information bits out, one per byte, and as PDUs on
/// "pdus". Each pass but a frame's last is answered on "feedback".
class bcjr_decoder : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<bcjr_decoder>;

    static sptr make(const frame_format& format, bcjr_metric metric = bcjr_metric::max_log);
};

} // namespace gr::turbomimo
