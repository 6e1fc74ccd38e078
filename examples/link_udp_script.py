#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Carries UDP datagrams across a simulated 2x2 link, from one local port to another.

Usage: link_udp_script.py [PORT_IN PORT_OUT]
"""

import sys

from gnuradio import gr, network
from gnuradio import turbomimo as tm

port_in, port_out = sys.argv[1:] or ("52001", "52002")
fmt = tm.frame_format(streams=2, points=tm.qam(16), vectors=260)
udp_in = network.socket_pdu("UDP_SERVER", "127.0.0.1", port_in, 65535)
udp_out = network.socket_pdu("UDP_CLIENT", "127.0.0.1", port_out, 65535)
transmitter = tm.ofdm_transmitter(fmt, gap=4000)  # the gap pushes a packet through the channel
air = tm.radio_channel(2, 2, snr_db=30, cfo_hz=50e3, clock_ppm=10)
receiver = tm.ofdm_receiver(fmt, drop_failed=True)

tb = gr.top_block()
tb.msg_connect(udp_in, "pdus", transmitter, "pdus")
for antenna in range(2):
    tb.connect((transmitter, antenna), (air, antenna))
    tb.connect((air, antenna), (receiver, antenna))
tb.msg_connect(receiver, "pdus", udp_out, "pdus")
print(f"Send to 127.0.0.1:{port_in}, and listen on port {port_out}. Ctrl-C ends it.", flush=True)
tb.run()
