// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

#include <cstdint>

namespace gr::turbomimo
{

/// The last part of the encoder's input that a decoder gives back, for each frame of a train.
enum class decoded_up_to : uint8_t { info, crc, tail };

/// Answers a detector's passes on "feedback", for a decoder that only knows streams.
///
/// Input 0 has the extrinsic LLRs in the detector's order, and input 1 the detector's output,
/// of which only the tags are read. With each pass's decoded bits on input 2, the output has
/// the information bits of each frame's final pass, in order.
class llr_feedback : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<llr_feedback>;

    /// After `timeout` seconds in which nothing moved, waiting passes get priors of zero.
    static sptr make(const frame_format& format, decoded_up_to decoded = decoded_up_to::tail,
                     double timeout = 2);
};

} // namespace gr::turbomimo
