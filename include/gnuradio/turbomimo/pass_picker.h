// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// A detector's output in; one pass of each frame out, in order and with no "pass" tag: its
/// LLRs, and optionally its soft symbols. Those include the priors if "feedback" is connected.
class pass_picker : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<pass_picker>;

    /// A frame that ends before `pass_number` gives its final pass, as all do for 0.
    static sptr make(const frame_format& format, int pass_number = 0);

    virtual int pass_number() const = 0;
    virtual void set_pass_number(int pass_number) = 0;
};

} // namespace gr::turbomimo
