# SPDX-License-Identifier: GPL-3.0-or-later
"""link_node in flowgraphs. test_node_protocol.py has the protocol's hard cases."""

import math
import threading
from random import Random

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._base.lifetimes import GeneralPythonBlock
from gnuradio.turbomimo._net.header import BARE_BYTES
from gnuradio.turbomimo._node import modes_of
from node_support import numbered
from support import finish, until

IN, OUT = pmt.intern("in"), pmt.intern("out")
FORMAT = tm.frame_format(1, tm.qam(16))


class Wire(GeneralPythonBlock):
    """A user's stand-in for the air, which passes no metadata."""

    def __init__(self, loss, seed):
        super().__init__("wire", None, None)
        self.loss, self._random = loss, Random(seed)
        self.message_port_register_in(IN)
        self.message_port_register_out(OUT)
        self.set_msg_handler(IN, self.carry)

    def carry(self, message):
        if self._random.random() >= self.loss:
            self.message_port_pub(OUT, pmt.cons(pmt.PMT_NIL, pmt.cdr(message)))


def as_pdu(data, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(len(data), list(data)))


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def stored(store):
    messages = map(store.get_message, range(store.num_messages()))
    return [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages]


def timers():
    return sum(thread.name == "link_node" for thread in threading.enumerate())


@pytest.fixture
def top():
    flowgraph = gr.top_block()
    yield flowgraph
    flowgraph.stop()
    finish(flowgraph)
    assert timers() == 0


def wired(top, formats=FORMAT, loss=0.0, **options):
    """Two nodes, and a store of what the second receives."""
    a, b = (tm.link_node(formats, **options) for _ in range(2))
    for seed, (source, sink) in enumerate(((a, b), (b, a))):
        wire = Wire(loss, seed)
        top.msg_connect(source, "to_air", wire, "in")
        top.msg_connect(wire, "out", sink, "from_air")
    store = blocks.message_debug()
    top.msg_connect(b, "received", store, "store")
    return a, b, store


def test_thousands_posted_at_once_cross_a_lossy_wire(top):
    a, b, store = wired(top, tm.link_formats(2), loss=0.2)
    sent = [*numbered(3000, (0, 1, 30, 400)), bytes(65535)]
    for datagram in sent:
        post(a, "send", as_pdu(datagram))
    top.start()
    until(lambda: a.stats()["datagrams_acknowledged"] == store.num_messages() == len(sent))
    assert stored(store) == sent
    assert a.stats()["packets_sent"] < 1000
    assert b.stats()["bytes_received"] == sum(map(len, sent))


def on_the_air(top, formats, snrs_db):
    """Two nodes that also hear themselves, and a store of what the second receives."""
    a, b, store, airs = tm.link_node(formats), tm.link_node(formats), blocks.message_debug(), []
    antennas = formats[-1].streams
    for source, sink, snr_db in zip((a, b), (b, a), snrs_db, strict=True):
        transmitter, receiver = tm.ofdm_transmitter(formats), tm.ofdm_receiver(formats, threads=1)
        airs.append(tm.radio_channel(antennas, antennas, snr_db=snr_db, cfo_hz=30e3))
        top.msg_connect(source, "to_air", transmitter, "pdus")
        for node in (sink, source):
            top.msg_connect(receiver, "pdus", node, "from_air")
        for port in range(antennas):
            top.connect((transmitter, port), (airs[-1], port), (receiver, port))
    top.msg_connect(b, "received", store, "store")
    return a, store, airs


@pytest.mark.parametrize("snrs_db", [(12, 12), (12, 30), (30, 12)])
def test_combining_carries_a_format_of_which_no_copy_decodes_alone(top, snrs_db):
    formats = [tm.frame_format(1, tm.qam(64), vectors=208, puncture="3/4")]
    alone = tm.impair(tm.ofdm_modulate(bytes(BARE_BYTES), formats), snr_db=12, gap=500)
    assert [packet["crc_ok"] for packet in tm.ofdm_decode(alone, formats)] == [False]
    a, store, _ = on_the_air(top, formats, snrs_db)
    top.start()
    for datagram in (sent := numbered(20)):
        a.send(datagram)
    until(lambda: not a.stats()["queued"] and store.num_messages() == len(sent))
    assert stored(store) == sent


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_format_follows_the_real_channel(top, antennas):
    formats = tm.link_formats(antennas)
    a, store, airs = on_the_air(top, formats, (35, 35))
    top.start()
    sent = numbered(120)
    for half, snr_db, expected in ((sent[:60], 35, [len(formats) - 1]), (sent[60:], 7, range(5))):
        for air in airs:
            air.set_snr_db(snr_db)
        assert all([a.send(datagram) for datagram in half])  # noqa: C419
        until(lambda: not a.stats()["queued"])
        assert a.stats()["format_sent"] in expected
    until(lambda: store.num_messages() == len(sent))
    assert stored(store) == sent
    assert a.stats()["snr_sent_db"] == pytest.approx(7, abs=4.5)
    assert a.stats()["echoes"] > 0 == a.stats()["malformed"]


@pytest.mark.parametrize("ofdm", [None, tm.ofdm_format(256, 20, training_repeats=1)], ids=str)
def test_air_time_is_the_transmitters(ofdm):
    own = [tm.frame_format(3, tm.qam(4), crc=True, frames=3), tm.frame_format(1, vectors=5000)]
    formats = [*tm.link_formats(4), *own]
    for fmt, mode in zip(formats, modes_of(formats, ofdm, 100), strict=True):
        for length in (BARE_BYTES, mode.full_bytes, mode.full_bytes + 1):
            assert mode.samples(length) == tm.ofdm_modulate(bytes(length), fmt, ofdm).shape[1] + 100


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_a_default_ladder_rises_from_one_stream(antennas):
    formats = tm.link_formats(antennas)
    steps = np.diff(np.log2([each.info_bits / each.vectors for each in formats]))
    assert np.all((steps > 0.25) & (steps < 1.01))
    assert (formats[0].streams, formats[-1].streams) == (1, antennas)


def test_timers_follow_the_flowgraph_and_nothing_is_lost(top):
    a, _, store = wired(top, loss=0.1)
    sent = numbered(400)
    for part in range(4):
        assert timers() == 0
        for datagram in sent[100 * part : 100 * part + 100]:
            a.send(datagram)
        top.start()
        top.lock()
        top.unlock()
        until(lambda: timers() == 2)
        if part == 3:
            until(lambda: store.num_messages() == len(sent))
        top.stop()
        finish(top)
    assert stored(store) == sent


def finite_source(top, node, data):
    source = blocks.vector_source_b(list(data))
    tagger = blocks.stream_to_tagged_stream(1, 1, 500, "packet_len")
    cutter = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    top.connect(source, tagger, cutter)
    top.msg_connect(cutter, "pdus", node, "send")


def test_a_finite_source_ends_the_flowgraph_once_all_has_arrived(top):
    a, b, _ = wired(top, loss=0.2)
    finite_source(top, a, bytes(100_000))
    top.start()
    finish(top)
    assert b.stats()["bytes_received"] == 100_000


def test_a_link_that_is_down_does_not_keep_it_running(top, monkeypatch, capfd):
    monkeypatch.setattr("gnuradio.turbomimo._node._LINGER", 0.2)
    a, _, _ = wired(top, loss=1)
    finite_source(top, a, bytes(1000))
    top.start()
    finish(top)
    assert "2 datagram(s) unacknowledged" in "".join(capfd.readouterr())


def test_a_source_is_held_back_and_let_go(top):
    a, _, store = wired(top, sample_rate=5e6)
    sent, most = numbered(200), 0
    top.start()
    for datagram in sent:
        assert a.wait_for_room(30)
        a.send(datagram)
    until(lambda: store.num_messages() == len(sent))
    assert stored(store) == sent
    top.stop()
    finish(top)
    while a.wait_for_room(0.01):
        a.send(bytes(1000))
        most += 1000
    assert 0 < most < 20_000
    assert not a.wait_for_room()  # since nothing runs that could make any


def test_bad_input_is_counted_and_changes_nothing(top, capfd):
    a, b, store = wired(top, queue_bytes=70_000)
    top.start()
    floats = pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1]))
    for message in (pmt.PMT_NIL, pmt.intern("text"), pmt.cons(pmt.PMT_T, pmt.PMT_T), floats):
        post(a, "send", message)
        post(b, "from_air", message)
    post(a, "send", as_pdu(bytes(65536)))
    for message in (as_pdu(b""), as_pdu(b"\1" * 99, snr_db="high"), as_pdu(b"x", snr_db=math.nan)):
        post(b, "from_air", message)
    post(b, "from_air", pmt.cons(pmt.from_long(3), pmt.init_u8vector(1, [1])))
    post(b, "from_air", as_pdu(b"x", crc_ok=False, sequence=math.inf))
    post(a, "send", as_pdu(b"good"))
    until(lambda: store.num_messages() and b.stats()["failed_packets"])
    assert stored(store) == [b"good"]
    assert (a.stats()["bad_messages"], a.stats()["refused"]) == (4, 1)
    assert (b.stats()["bad_messages"], b.stats()["malformed"]) == (4, 4)
    top.stop()
    finish(top)
    assert [a.send(bytes(40_000)) for _ in range(2)] == [True, False]
    assert "the queue is full" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tm.link_node([]), "1 to 64"),
        (lambda: tm.link_node([FORMAT] * 65), "1 to 64"),
        (lambda: tm.link_node("fast"), "frame_format"),
        (lambda: tm.link_node(FORMAT, 5e6), "ofdm must be"),
        (lambda: tm.link_node(FORMAT, sample_rate=math.nan), "sample_rate"),
        (lambda: tm.link_node(FORMAT, link=65536), "link must be"),
        (lambda: tm.link_node(FORMAT).send("text"), "datagram must be bytes"),
        (lambda: tm.link_formats(3), "1, 2 or 4"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_the_display_shows_both_directions(top):
    a, b, _ = wired(top)
    shown = [tm.link_status(), tm.link_status()]
    for node, display in zip((a, b), shown, strict=True):
        top.msg_connect(node, "stats", display, "stats")
    assert shown[0].text() == "No report yet"
    post(shown[0], "stats", pmt.to_pmt({"state": "up", "repeats": "many"}))
    top.start()
    for datagram in numbered(123):
        a.send(datagram)
    for display, row in zip(shown, (["123", "0"], ["0", "123"]), strict=True):
        rows = lambda: [line.split() for line in display.text().splitlines()]  # noqa: B023, E731
        until(lambda: ["Datagrams", *row] in rows())  # noqa: B023
    assert shown[0].curves()["Sent"][1].max() > 0 == shown[0].curves()["Received"][1].max()
    assert shown[0].stats()["bad_messages"] == 1
