// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// The ports, tags and messages of bcjr_decoder. Either block decodes whichever code a frame
/// has; this one can set the most sweeps that an LDPC codeword gets in each pass.
class ldpc_decoder : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<ldpc_decoder>;

    /// log_map chooses the exact sum-product decoder, and the other metrics the SIMD one.
    static sptr make(const frame_format& format, int sweeps = ldpc_code::default_sweeps,
                     bcjr_metric metric = bcjr_metric::max_log);
};

} // namespace gr::turbomimo
