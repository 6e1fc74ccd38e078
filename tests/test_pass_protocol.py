# SPDX-License-Identifier: GPL-3.0-or-later
"""Passes as tagged streams and as PDUs, and priors as float64."""

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu
from gnuradio import turbomimo as tm
from support import Loop, frames
from test_stock_loops import SMALL, Watched


def test_a_tagged_stream_block_takes_each_pass():
    fmt = tm.frame_format(2, vectors=32, puncture="3/4")
    loop = Loop(frames(fmt, 5, 12), iterations=2)
    sinks = []
    for chain in ([], [tm.frame_deinterleaver(fmt)], [tm.pass_picker(fmt)]):
        sinks.append(blocks.tsb_vector_sink_f(1, "packet_len"))
        loop.top.connect(loop.detector, *chain, sinks[-1])
    passes, coded, picked = (np.array(sink.data()) for sink in loop.run() and sinks)
    assert (passes.shape, picked.shape) == ((10, fmt.channel_bits), (5, fmt.channel_bits))
    np.testing.assert_array_equal(coded, fmt.deinterleave(passes))


class Doubles(gr.basic_block):
    """Answers each pass's PDU with NumPy's own float64."""

    def __init__(self, fmt):
        super().__init__("doubles", None, None)
        self.fmt = fmt
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("feedback"))
        self.set_msg_handler(pmt.intern("in"), self.answer)

    def answer(self, message):
        entries = pmt.to_python(pmt.car(message))["pass"]
        decoded = tm.bcjr(self.fmt.deinterleave(pmt.to_python(pmt.cdr(message))), self.fmt.code)
        priors = self.fmt.interleave(decoded.extrinsic).astype(np.float64)
        if not entries["last"]:
            answer = {"frame": entries["frame"], "pass": entries["pass"], "priors": priors}
            self.message_port_pub(pmt.intern("feedback"), pmt.to_pmt(answer))


def test_passes_as_pdus_are_answered_in_float64():
    sent = frames(SMALL, 10, 11)
    expected, loop = Watched(sent, 0).run(), Watched(sent, 0, priors=False, feedback=False)
    to_pdu, decoder = pdu.tagged_stream_to_pdu(gr.types.float_t, "packet_len"), Doubles(SMALL)
    loop.top.connect(loop.detector, to_pdu)
    loop.top.msg_connect(to_pdu, "pdus", decoder, "in")
    for reader in (loop.detector, loop.picker):
        loop.top.msg_connect(decoder, "feedback", reader, "feedback")
    np.testing.assert_allclose(loop.run().symbols.data(), expected.symbols.data(), atol=1e-3)
    assert loop.detector.stats()["bad_messages"] == loop.detector.stats()["feedback_timeouts"] == 0
