# SPDX-License-Identifier: GPL-3.0-or-later
"""What the blocks do for radios, and for those who read their PDUs."""

import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu, soapy
from gnuradio import filter as filters
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from gnuradio.turbomimo._base.lifetimes import GeneralPythonBlock
from hypothesis import given, settings
from hypothesis import strategies as st
from radio_support import device
from scipy.signal import resample_poly
from support import finish, run, source, stored_pdus, until
from wifi_support import good, with_fcs

PAYLOADS = [np.random.default_rng(n).bytes(100 + n) for n in range(10)]


def feed(transmitter, payloads, end=True):
    for payload in payloads:
        _native.post_pdu(transmitter, payload)
    if end:
        transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def tags_of(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == key]


@pytest.mark.parametrize(("continuous", "arrive"), [(None, 10), (False, 0)])
def test_a_soapy_sink_gets_whole_buffers_unasked(radio, tmp_path, continuous, arrive):
    top, transmitter = gr.top_block(), tm.wifi_transmitter(1, 4, continuous=continuous)
    sink = soapy.sink(device("hackrf", chains=1)[1], "fc32", 1, "", "", [""], [""])
    sink.set_sample_rate(0, 20e6)
    top.connect(transmitter, blocks.multiply_const_cc(0.5), sink)
    feed(transmitter, PAYLOADS)
    run(top)
    air = np.fromfile(tmp_path / "air.cf32", np.complex64)
    assert good(tm.wifi_decode(air)) == list(map(with_fcs, PAYLOADS[:arrive]))


def test_timed_bursts_follow_one_another_when_they_have_to_wait():
    top, sink, transmitter = gr.top_block(), blocks.vector_sink_c(), tm.wifi_transmitter(1, 0)
    # At this rate a buffer lasts a minute, so no burst is late however busy the machine is.
    transmitter.set_burst_clock(0, 1000)
    top.connect(transmitter, blocks.throttle(gr.sizeof_gr_complex, 2e6), sink)
    feed(transmitter, PAYLOADS * 10)
    run(top)
    starts, times = zip(*((n, sum(t)) for n, t in tags_of(sink, "tx_time")), strict=True)
    assert np.diff(times) * 1000 == pytest.approx(np.diff(starts) + 64)


def test_timed_bursts_keep_their_distance_when_the_air_is_free():
    top, sink, transmitter = gr.top_block(), blocks.vector_sink_c(), tm.wifi_transmitter(1, 0)
    transmitter.set_burst_clock(0, 20e6)
    top.connect(transmitter, sink)
    top.start()
    feed(transmitter, [b"one"], end=False)
    until(lambda: transmitter.stats()["packets"] == 1)
    time.sleep(0.02)
    feed(transmitter, [b"two"])
    finish(top)
    (_, first), (_, second) = tags_of(sink, "tx_time")
    assert sum(second) - sum(first) >= 0.02


@pytest.mark.parametrize(("up", "down"), [(25, 24), (5, 4), (3, 1)])
def test_oversampled_bursts_are_the_same_signal_and_come_back(up, down):
    top, sink, store = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    transmitter = tm.wifi_transmitter(1, 7, oversampling=up / down)
    receiver = tm.wifi_receiver(1, oversampling=up / down, strip_fcs=True)
    top.connect(transmitter, sink)
    top.connect(transmitter, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    feed(transmitter, PAYLOADS)
    run(top)
    assert [p["data"].tobytes() for p in stored_pdus(store)] == PAYLOADS
    starts, lengths = np.transpose(tags_of(sink, "packet_len"))
    assert [*starts, len(sink.data())] == [0, *np.cumsum(lengths)]
    packet = np.pad(tm.wifi_modulate(PAYLOADS[0], 7, scrambler=1)[0], 24)
    wanted = resample_poly(
        packet, up, down, window=np.sinc(np.arange(-80 * up, 80 * up + 1) / up) / up
    )
    error = np.array(sink.data()[: len(wanted)]) - wanted
    assert np.std(error) < 0.03 * np.std(wanted)  # they differ only in what lies on the band's edge


def mark(offset, **values):
    return [
        gr.python_to_tag({"offset": offset, "key": pmt.intern(k), "value": v, "srcid": pmt.PMT_F})
        for k, v in values.items()
    ]


def at(whole, fraction):
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


def receive(samples, tags=(), before=(), **options):
    top, store, receiver = gr.top_block(), blocks.message_debug(), tm.wifi_receiver(1, **options)
    top.connect(blocks.vector_source_c(samples.tolist(), tags=list(tags)), *before, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    run(top)
    return stored_pdus(store), receiver.stats()["front_end"]


THREE = np.concatenate([np.pad(tm.wifi_modulate(PAYLOADS[0], 0)[0], (500, 800))] * 3)
PERIOD = len(THREE) // 3
RATE, HERTZ = pmt.from_double(10e6), pmt.from_double(2.4e9)


@pytest.mark.parametrize(
    ("second", "packets", "overflows", "lost"),
    [
        ({"rx_time": at(1700000000, 0.5 + (PERIOD + 2000) / 10e6)}, 3, 0, 0),
        ({"rx_time": at(1700000002, 0.5 + (PERIOD + 2001) / 10e6)}, 2, 1, 20000001),
        ({"rx_time": at(0, 0)}, 2, 0, 0),  # the clock was set
        ({"rx_rate": RATE, "rx_freq": HERTZ}, 2, 1, 0),
        ({"rx_rate": RATE, "rx_freq": pmt.from_double(5e9)}, 3, 0, 0),
    ],
)
def test_the_radios_tags_give_times_and_overflows(second, packets, overflows, lost):
    tags = mark(0, rx_time=at(1700000000, 0.5), rx_rate=RATE, rx_freq=HERTZ)
    pdus, stats = receive(THREE, tags + mark(PERIOD + 2000, **second))
    assert [p["crc_ok"] for p in pdus] == [True] * packets
    assert (stats["cut_off"], stats["overflows"]) == (3 - packets, overflows)
    assert stats["lost_samples"] == lost
    assert pdus[-1]["start"] == pytest.approx(2 * PERIOD + 500, abs=2)
    assert pdus[0]["rx_time"] == (1700000000, pytest.approx(0.5 + 500 / 10e6, abs=2e-7))
    if lost:
        late = 0.5 + (2 * PERIOD + 501) / 10e6
        assert pdus[1]["rx_time"] == (1700000002, pytest.approx(late, abs=2e-7))


def test_a_resampler_before_the_receiver_is_no_overflow():
    rate, middle = pmt.from_double(40e6), 2 * PERIOD + 4000
    tags = mark(0, rx_time=at(1, 0), rx_rate=rate) + mark(middle, rx_time=at(1, middle / 40e6))
    halve = filters.fir_filter_ccf(2, [1.0])
    pdus, stats = receive(np.repeat(THREE, 2), tags, [halve])
    assert (len(pdus), stats["overflows"]) == (3, 0)
    assert pdus[2]["rx_time"][1] == pytest.approx((2 * PERIOD + 500) / 20e6, abs=2e-7)


NUMBERS = st.floats().map(pmt.from_double) | st.integers(0, 2**64 - 1).map(pmt.from_uint64)
VALUES = (
    NUMBERS | st.lists(NUMBERS, max_size=3).map(lambda n: pmt.make_tuple(*n)) | st.just(pmt.PMT_T)
)
MARKS = st.dictionaries(st.sampled_from(["rx_time", "rx_rate", "rx_freq"]), VALUES)


@settings(max_examples=25)
@given(MARKS, MARKS)
def test_no_tag_between_packets_costs_one(first, second):
    pdus, _ = receive(THREE, mark(0, **first) + mark(PERIOD, **second))
    assert [p["crc_ok"] for p in pdus] == [True] * 3


def test_a_short_burst_comes_out_though_nothing_follows_it():
    top, store, receiver = gr.top_block(), blocks.message_debug(), tm.wifi_receiver(1)
    transmitter = tm.wifi_transmitter(1, rate_mbps=54, gap=0)
    top.connect(transmitter, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    top.start()
    for sent in (1, 2):
        feed(transmitter, [b"hi"], end=False)
        until(lambda sent=sent: store.num_messages() == sent)
    feed(transmitter, [])
    finish(top)
    assert [p["data"].tobytes() for p in stored_pdus(store)] == [with_fcs(b"hi")] * 2


def test_failed_packets_can_be_withheld():
    broken = tm.wifi_modulate(b"no FCS here", append_fcs=False)[0]
    samples = np.concatenate([broken, THREE])
    assert len(receive(samples)[0]) == 4
    pdus, _ = receive(samples, drop_failed=True, strip_fcs=True)
    assert [p["data"].tobytes() for p in pdus] == [PAYLOADS[0]] * 3


class Stalled(GeneralPythonBlock):
    """Reads no PDU until it is let go."""

    def __init__(self):
        super().__init__("stalled", None, None)
        self.go, self.count = threading.Event(), 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, _):
        self.go.wait()
        self.count += 1


def flood(live, relay=False):
    packet = np.pad(tm.wifi_modulate(b"x", rate_mbps=54)[0], (0, 120))
    top, reader, receiver = gr.top_block(), Stalled(), tm.wifi_receiver(1, live=live)
    head = blocks.head(gr.sizeof_gr_complex, 8000 * len(packet))
    top.connect(source(packet, 1, repeat=True), head, receiver)
    last = receiver
    if relay:
        last = pdu.pdu_set(pmt.intern("key"), pmt.PMT_T)
        top.msg_connect(receiver, "pdus", last, "pdus")
    top.msg_connect(last, "pdus", reader, "in")
    top.start()
    return top, reader, receiver


@pytest.mark.parametrize("relay", [False, True])
def test_a_slow_reader_holds_a_file_back_and_loses_nothing(relay):
    top, reader, receiver = flood(False, relay)
    until(lambda: receiver.stats()["decoder"]["frames"] >= 512)
    time.sleep(0.5)
    held = receiver.stats()["decoder"]["frames"]
    reader.go.set()
    finish(top)
    assert held < 2000
    assert reader.count == 8000


def test_a_slow_reader_of_a_live_source_loses_what_is_counted():
    top, reader, receiver = flood(True)
    until(lambda: receiver.stats()["decoder"]["frames"] == 8000)
    reader.go.set()
    finish(top)
    assert 4096 <= reader.count < 4100
    assert reader.count + receiver.stats()["decoder"]["dropped_pdus"] == 8000


def test_a_receiver_that_is_held_back_can_be_stopped():
    top, reader, receiver = flood(False)
    until(lambda: receiver.stats()["decoder"]["frames"] >= 512)
    top.stop()
    reader.go.set()
    finish(top)
    assert receiver.stats()["decoder"]["frames"] < 8000
