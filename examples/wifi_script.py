#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Three 802.11n packets on two streams, through noise and a carrier offset."""

import pmt
from gnuradio import blocks, channels, gr
from gnuradio import turbomimo as tm

transmitter, receiver = tm.wifi_transmitter(antennas=2, mcs=11), tm.wifi_receiver(antennas=2)
store = blocks.message_debug()

tb = gr.top_block()
for antenna in range(2):
    air = channels.channel_model(0.02, frequency_offset=50e3 / 20e6, noise_seed=antenna + 1)
    tb.connect((transmitter, antenna), air, (receiver, antenna))
tb.msg_connect(receiver, "pdus", store, "store")

for text in (b"one", b"two", b"three"):
    pdu = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(text), list(text)))
    transmitter._post(pmt.intern("pdus"), pdu)
# A block that is fed by messages runs until it is told that there are no more.
transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
tb.run()

for index in range(store.num_messages()):
    meta, data = pmt.to_python(store.get_message(index))
    print(bytes(data[:-4]), "FCS ok" if meta["crc_ok"] else "FCS bad", f"{meta['snr_db']:.0f} dB")
