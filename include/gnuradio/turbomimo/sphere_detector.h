// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/detector_options.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// Received vectors with "frame" tags in; extrinsic LLRs with "pass" tags out. Priors come back
/// on the message port "feedback", and soft symbols leave on "symbols". docs/blocks.md
/// describes the tags and messages.
class sphere_detector : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<sphere_detector>;

    /// `format` serves the frames whose tag brings none. With `adaptive`, the effort falls as
    /// the backlog that a live front end reports in its tags grows. 0 `threads` is one for
    /// each core, up to 8. With `shortcuts`, a frame that has a check first gets the cheapest
    /// detector that is likely to do, and bits that are known are not searched again. If
    /// it is not set, only overload may take a cheaper detector; if false, not even that.
    static sptr make(const frame_format& format, int rx_antennas, int iterations,
                     const detector_options& options, int threads = 1, bool adaptive = true,
                     std::optional<bool> shortcuts = std::nullopt);

    virtual int iterations() const = 0;
    virtual void set_iterations(int iterations) = 0;
    virtual float llr_max() const = 0;
    virtual void set_llr_max(float llr_max) = 0;
};

} // namespace gr::turbomimo
