// SPDX-License-Identifier: GPL-3.0-or-later
// Sends a frame of BPSK through the encoder and the decoder, and prints what arrives.
#include <gnuradio/blocks/complex_to_real.h>
#include <gnuradio/blocks/vector_sink.h>
#include <gnuradio/blocks/vector_source.h>
#include <gnuradio/top_block.h>
#include <gnuradio/turbomimo/bcjr_decoder.h>
#include <gnuradio/turbomimo/frame_encoder.h>

#include <iostream>

int main()
{
    gr::turbomimo::frame_format::parameters p;
    p.points = {-1.0F, 1.0F};
    p.vectors = 28;
    const gr::turbomimo::frame_format format(p);

    const auto source = gr::blocks::vector_source_b::make({1, 0, 1, 1, 0, 0, 1, 0});
    const auto encoder = gr::turbomimo::frame_encoder::make(format);
    const auto llrs = gr::blocks::complex_to_real::make();
    const auto decoder = gr::turbomimo::bcjr_decoder::make(format);
    const auto sink = gr::blocks::vector_sink_b::make();
    const auto top = gr::make_top_block("link");
    top->connect(source, 0, encoder, 0);
    top->connect(encoder, 0, llrs, 0);
    top->connect(llrs, 0, decoder, 0);
    top->connect(decoder, 0, sink, 0);
    top->run();
    for (const int bit : sink->data())
        std::cout << bit;
    std::cout << '\n';
}
