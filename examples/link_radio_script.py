#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Either end of a 2x2 link on a Soapy radio.

Usage: link_radio_script.py send|receive driver=NAME [SECONDS]

With no hardware, the name is practice.
"""

import sys
import time

import pmt
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm

end, device, *rest = sys.argv[1:]
seconds, rate = float(rest[0]) if rest else 10, 5e6
fmt = tm.frame_format(streams=2, points=tm.qam(16), vectors=260)

radio = (tm.soapy_sink if end == "send" else tm.soapy_source)(
    device, 2, rate, 2.45e9, 0 if end == "send" else 30
)

tb, store = gr.top_block(), blocks.message_debug()
if end == "send":
    hello = pmt.cons(pmt.make_dict(), pmt.init_u8vector(5, list(b"hello")))
    strobe, transmitter = blocks.message_strobe(hello, 100), tm.ofdm_transmitter(fmt)
    tb.msg_connect(strobe, "strobe", transmitter, "pdus")
    for channel in range(2):
        tb.connect((transmitter, channel), (radio, channel))
else:
    receiver = tm.ofdm_receiver(fmt, live=True, drop_failed=True, sample_rate=rate)
    tb.msg_connect(receiver, "pdus", store, "store")
    for channel in range(2):
        tb.connect((radio, channel), (receiver, channel))
tb.start()
time.sleep(seconds)
tb.stop()
tb.wait()

for index in range(store.num_messages()):
    meta, data = pmt.to_python(store.get_message(index))
    print(meta["sequence"], bytes(data), f"{meta['snr_db']:.0f} dB")
