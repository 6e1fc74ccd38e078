# SPDX-License-Identifier: GPL-3.0-or-later
"""A block that is inside a long call to work must not hold up the one that feeds it."""

import threading

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from gnuradio.turbomimo._base.lifetimes import PythonBlock
from support import finish, source, until


class Stuck(PythonBlock):
    """Stays inside its first call to work until it is let go, as a throttle does for a while."""

    def __init__(self):
        super().__init__("stuck", [np.complex64], None)
        self.inside, self.go = threading.Event(), threading.Event()

    def work(self, input_items, output_items):
        self.inside.set()
        self.go.wait()
        return len(input_items[0])


@pytest.mark.parametrize("waveform", ["wifi", "link"])
def test_a_reader_inside_a_call_does_not_hold_a_live_front_end_up(waveform):
    if waveform == "wifi":
        packet, front = tm.wifi_modulate(bytes(4000), 0), tm.wifi_front_end(1, live=True)
    else:
        fmt = tm.frame_format(1, tm.qam(2))
        packet, front = tm.ofdm_modulate(bytes(4000), fmt), tm.ofdm_front_end(fmt, live=True)
    top, reader = gr.top_block(), Stuck()
    top.connect(source(np.pad(packet[0], 500), 1, repeat=True), front, reader)
    top.start()
    try:
        until(reader.inside.is_set)
        before = front.stats()["dropped_packets"]
        until(lambda: front.stats()["dropped_packets"] > before + 10)
    finally:
        top.stop()
        reader.go.set()
        finish(top)


@pytest.mark.parametrize("length_tag", [None, "packet_len"])
def test_a_pdu_goes_out_while_the_radio_is_busy_with_the_last(length_tag):
    top, radio = gr.top_block(), Stuck()
    transmitter = tm.wifi_transmitter(1, 7, length_tag=length_tag)
    untagged = [blocks.null_source(1)] if length_tag else []
    top.connect(*untagged, transmitter, radio)
    top.start()
    try:
        for count in range(1, 6):
            _native.post_pdu(transmitter, b"next")
            until(lambda n=count: radio.inside.is_set() and transmitter.stats()["packets"] == n)
    finally:
        top.stop()
        radio.go.set()
        finish(top)
