// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame/frame_receiver.h"
#include "frame/pass_decoder.h"

namespace gr::turbomimo
{

/// The detector-decoder loop with no flowgraph around it, for simulations.
class iterative_receiver
{
public:
    iterative_receiver(frame_format format, int rx_antennas, const detector_options& options,
                       int iterations, decoder_options decoder, bool shortcuts = false);

    /// Runs every iteration on one frame. Writes each iteration's decisions to `bits`
    /// (iterations, info_bits), and adds its nodes and CPU seconds to the other two arrays.
    /// Once an LDPC frame's checks hold, or with shortcuts a CRC, its decisions stand and cost
    /// nothing more.
    void receive(const cfloat* y, const cfloat* channel, size_t tones, double noise_var,
                 uint8_t* bits, int64_t* nodes, double* seconds, const poll_hook& poll);

private:
    frame_format d_format;
    frame_receiver d_receiver;
    frame_effort d_effort;
    double d_budget;
    int d_rx;
    bool d_stops_early;
    pass_decoder d_decoder;
    std::vector<float> d_priors, d_llrs;
};

} // namespace gr::turbomimo
