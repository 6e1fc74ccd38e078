#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's link at 14 dB, with one, two and four passes."""

from gnuradio import analog, blocks, gr
from gnuradio import turbomimo as tm

fmt = tm.frame_format(streams=4, points=tm.qam(16), vectors=64, crc=True)

for iterations in (1, 2, 4):
    bits = blocks.head(gr.sizeof_char, 1000 * fmt.info_bits)
    channel = tm.fading_channel(fmt, rx_antennas=4, snr_db=14)
    attach = tm.attach_channel(fmt, rx_antennas=4)
    detector = tm.sphere_detector(fmt, rx_antennas=4, iterations=iterations)
    decoder = tm.bcjr_decoder(fmt)
    counter = tm.error_rate(fmt)

    tb = gr.top_block()
    tb.connect(analog.random_uniform_source_b(0, 2, 1), bits, tm.frame_encoder(fmt), channel)
    for port in range(3):  # y, H and the noise variance
        tb.connect((channel, port), (attach, port))
    tb.connect(attach, detector, decoder, (counter, 1))
    tb.connect(bits, (counter, 0))
    tb.msg_connect(decoder, "feedback", detector, "feedback")
    tb.run()
    print(f"iterations={iterations}: {counter.stats()}")
