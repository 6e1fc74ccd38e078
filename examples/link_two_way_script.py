#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends datagrams over a simulated 2x2 link whose SNR falls and rises. All arrive, in order."""

import time

import pmt
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm

formats = tm.link_formats(antennas=2)
a, b = tm.link_node(formats), tm.link_node(formats)
tb, airs, inbox = gr.top_block(), [], blocks.message_debug()
for here, there in ((a, b), (b, a)):
    transmitter, receiver = tm.ofdm_transmitter(formats), tm.ofdm_receiver(formats)
    airs.append(tm.radio_channel(2, 2, channel="tgn-c", snr_db=25, cfo_hz=50e3))
    tb.msg_connect(here, "to_air", transmitter, "pdus")
    for antenna in range(2):
        tb.connect((transmitter, antenna), (airs[-1], antenna), (receiver, antenna))
    tb.msg_connect(receiver, "pdus", there, "from_air")
tb.msg_connect(b, "received", inbox, "store")

tb.start()
sent: list[bytes] = []
for snr_db in (25, 8, 16):
    for air in airs:
        air.set_snr_db(snr_db)
    for _ in range(100):
        sent.append(f"datagram {len(sent)}".encode().ljust(1000))
        a.wait_for_room()
        a.send(sent[-1])
    while inbox.num_messages() < len(sent):
        time.sleep(0.01)
    stats = a.stats()
    print(f"{snr_db} dB: format {stats['format_sent']}, {stats['repeats']} repeats so far")
tb.stop()
tb.wait()

received = [bytes(pmt.u8vector_elements(pmt.cdr(inbox.get_message(n)))) for n in range(len(sent))]
print(len(received), "datagrams,", "unchanged and in order" if received == sent else "DAMAGED")
