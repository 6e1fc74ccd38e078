// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/turbomimo/counted.h>
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// Cuts received vectors (input 0) into frames, and tags each with its channel matrices
/// (input 1, one per vector) and its noise (input 2, if connected).
class attach_channel : virtual public gr::block, virtual public counted
{
public:
    using sptr = std::shared_ptr<attach_channel>;

    /// `noise` says what input 2 gives for each vector: a variance, of which the frame gets the
    /// "mean" or each vector its own ("per-vector"); or a row-major "covariance".
    static sptr make(const frame_format& format, int rx_antennas, double noise_var,
                     const std::string& noise = "mean");

    virtual double noise_var() const = 0;
    virtual void set_noise_var(double noise_var) = 0;
};

} // namespace gr::turbomimo
