# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that show a receiver's work: what they hold, and that their widgets draw it."""

import os
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.pdu import pdu_remove
from support import until


def pdu(data=b"", **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(len(data), list(data)))


def estimate(tones, rx, streams, **meta):
    """The gain in dB is the tone's index / 10, plus 10 per antenna and 3 per stream."""
    t, a, s = np.indices((tones, rx, streams))
    H = (10 ** ((t / 10 + 10 * a + 3 * s) / 20)).astype(np.complex64)
    return pdu(channel_estimate=H.ravel(), streams=streams, iterations=2, crc_ok=False, **meta)


def run_until(top, condition):
    top.start()
    try:
        until(condition)
    finally:
        top.stop()
        top.wait()


@pytest.mark.parametrize(
    ("message", "width", "expected"),
    [
        (estimate(52, 2, 2, mcs=8), 52, np.arange(52) / 10 + 10),
        (estimate(48, 2, 1), 52, [*(np.arange(48) / 10 + 10), *[-100] * 4]),
        (estimate(104, 3, 2, antennas=3, mcs=8), 52, np.arange(0, 104, 2) / 10 + 10),
        (estimate(234, 16, 8, antennas=16), 234, np.arange(234) / 10 + 10),
        (estimate(13, 2, 1, antennas=2), 52, np.arange(13).repeat(4) / 10 + 10),
        (pdu(iterations=1), 52, [-100] * 52),
    ],
)
def test_the_monitor_takes_any_waveform(message, width, expected):
    top, monitor, h10 = gr.top_block(), tm.wifi_monitor(10, width), blocks.vector_sink_f(width)
    top.msg_connect(blocks.message_strobe(message, 5), "strobe", monitor, "pdus")
    for port, floats in enumerate((1, 1, width, width)):
        top.connect((monitor, port), blocks.null_sink(4 * floats))
    top.connect((monitor, 4), h10)
    run_until(top, lambda: len(h10.data()) >= width)
    assert h10.data()[:width] == pytest.approx(expected, abs=1e-3)


def test_the_monitor_gives_the_error_share_on_its_first_output_alone():
    top, monitor, share = gr.top_block(), tm.wifi_monitor(4), blocks.vector_sink_f()
    top.connect(monitor, share)
    for ok in (False, True, True, True, True, False):
        monitor._post(pmt.intern("pdus"), pdu(iterations=1, crc_ok=ok))
    run_until(top, lambda: len(share.data()) == 6)
    assert share.data() == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4, 0, 1 / 4])


def fed(block, port, *messages):
    top = gr.top_block()
    top.msg_connect(pdu_remove(pmt.PMT_NIL), "pdus", block, port)
    for message in messages:
        block._post(pmt.intern(port), message)
    run_until(top, lambda: block.stats()["messages"] == len(messages))
    return block


def test_the_channel_plot_shows_the_newest_of_a_backlog():
    backlog = [estimate(52, 2, 2, mcs=8)] * 500
    gains = fed(tm.channel_plot(), "pdus", *backlog, estimate(108, 3, 1, antennas=3)).gains()
    assert gains.shape == (108, 3, 1)
    assert gains[100, 2, 0] == pytest.approx(30, abs=1e-3)


def test_the_list_keeps_its_rows_and_counts_all():
    packets = [pdu(b"<b>\x1b\n", frame=n, crc_ok=n % 3 > 0, rate_mbps=6.0) for n in range(10)]
    shown = fed(tm.packet_list(2), "pdus", *packets)
    assert [line.split()[:2] for line in shown.lines()] == [["8", "ok"], ["9", "FAILED"]]
    assert shown.lines()[0].endswith(" <b>..")
    assert shown.stats() == {"messages": 10, "failed": 4, "bad_messages": 0}


@pytest.mark.parametrize(
    "message",
    [
        pmt.PMT_NIL,
        pmt.from_long(3),
        pmt.cons(pmt.to_pmt({"channel_estimate": 1, "channel": "x", "frame": "y"}), pmt.PMT_T),
    ],
)
def test_malformed_messages_are_counted(message):
    for block, port, read in (
        (tm.packet_list(), "pdus", "lines"),
        (tm.channel_plot(), "pdus", "gains"),
        (tm.constellation_plot(), "vectors", "symbols"),
    ):
        assert len(getattr(fed(block, port, message), read)()) == 0
        assert block.stats()["bad_messages"] == 1


def test_a_receiver_feeds_the_constellation_and_the_counters():
    sent = np.pad(tm.wifi_modulate(bytes(200), 11), ((0, 0), (500, 5000)))
    rng = np.random.default_rng(0)
    heard = [[1, 0.5j], [0.3, -1]] @ sent + 1e-3 * rng.normal(size=(*sent.shape, 2)) @ [1, 1j]
    top, receiver = gr.top_block(), tm.wifi_receiver(2)
    plot, counters = tm.constellation_plot(), tm.counter_list()
    for port, samples in enumerate(heard):
        top.connect(blocks.vector_source_c(samples.tolist(), True), (receiver, port))
    top.msg_connect(receiver, "vectors", plot, "vectors")
    top.msg_connect(receiver, "stats", counters, "stats")
    run_until(top, lambda: plot.symbols() and counters.counters().get("packets"))
    symbols = np.array(plot.symbols())
    assert len(symbols) == 2
    assert np.abs(symbols[..., None] - tm.qam(16)).min(axis=-1).max() < 0.1


def test_the_history_is_drawn_on_a_log_axis():
    pytest.importorskip("gnuradio.qtgui")
    script = """
from PyQt5 import Qt
from gnuradio import blocks, gr, turbomimo as tm
application, top, plot = Qt.QApplication([]), gr.top_block(), tm.history_plot(["a", "b"])
for port, rate in enumerate((0.01, 0)):
    top.connect(blocks.vector_source_f([rate]), (plot, port))
top.run()
widget = plot.widget()
while not widget.listDataItems() or widget.listDataItems()[1].getData()[1] is None:
    application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
print(*(round(curve.getData()[1][-1], 3) for curve in widget.listDataItems()))
"""
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    drawn = subprocess.check_output([sys.executable, "-c", script], env=environment, timeout=100)
    assert drawn.split() == [b"-2.0", b"-4.0"]
