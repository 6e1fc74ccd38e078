# SPDX-License-Identifier: GPL-3.0-or-later
"""Several senders on one air: `impair` against NumPy, and the block against `impair`."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import gaussian, run, stored_pdus, until

LATE = 24  # the block's clock filter


def signals(*shapes):
    rng = np.random.default_rng(0)
    return [gaussian(rng, *shape).astype(np.complex64) for shape in shapes]


def test_each_sender_has_its_own_delay_gain_carrier_and_taps():
    sent = signals((1, 3000), (2, 1000))
    taps = signals((3, 2, 1), (5, 2, 2))
    own = {"delay": [10, 2500], "gain_db": [3, -8], "cfo_hz": [9e4, -4e4]}
    heard = tm.impair(sent, gap=50, taps=taps, **own)
    expected = np.zeros((2, 3600), complex)
    for x, h, delay, gain_db, hertz in zip(sent, taps, *own.values(), strict=True):
        turn = 10 ** (gain_db / 20) * np.exp(2j * np.pi * hertz / 20e6 * np.arange(1, 3601))
        for rx, tx in np.ndindex(h.shape[1:]):
            echoes = np.convolve(x[tx], h[:, rx, tx])
            expected[rx] += turn * np.pad(echoes, (50 + delay, 3550 - delay - len(echoes)))
    np.testing.assert_allclose(heard, expected, atol=2e-3)


def test_each_has_its_own_clock():
    click = np.zeros((1, 100_000))
    click[0, 50_000] = 1
    heard = tm.impair([click, 2 * click], clock_ppm=[1000, -400], delay_spread=None)
    assert list(np.argsort(np.abs(heard[0]))[-2:]) == [49_950, 50_020]


def test_a_second_sender_leaves_the_first_and_the_noise_as_they_were():
    a, b = signals((1, 2000), (1, 2000))
    settings = {"snr_db": 20, "tone_db": -3, "seed": 5, "gap": 20}
    alone = tm.impair(a, 2, **settings)
    assert np.array_equal(tm.impair([a, b], 2, gain_db=[0, -np.inf], **settings), alone)
    first, second = (tm.impair([a, a], 2, gain_db=g) for g in ([0, -np.inf], [-np.inf, 0]))
    assert np.mean(np.abs(first - second) ** 2) > 0.1  # a draw of multipath for each


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay": [1, 2, 3]}, "delay needs an entry for each of the 2 senders, not 3"),
        ({"delay": [0, -1]}, "sender 1: delay must be"),
        ({"gain_db": [np.nan, 0]}, "sender 0: gain_db must be"),
        ({"clock_ppm": [0, 2000]}, "sender 1: clock_ppm must be"),
        ({"snr_db": [10, 20]}, "snr_db must be"),
        ({"taps": [np.ones((2, 1)), np.ones((3, 1))]}, "sender 1: taps"),
    ],
)
def test_refusals_name_the_sender(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tm.impair(signals((1, 9), (1, 9)), **settings)
    with pytest.raises((ValueError, TypeError), match=message):
        tm.shared_channel([1, 1], 2, **settings)


def test_the_block_gives_what_impair_does_until_the_last_sender_ends():
    sent = signals((1, 90_000), (2, 30_000), (1, 500))
    settings = {"delay": [0, 70_000, 7], "gain_db": [0, -5, 2], "clock_ppm": [30, 0, -30]}
    settings |= {"seed": 3, "level": 1, "skew": 4}
    top, air = gr.top_block(), tm.shared_channel([1, 2, 1], 2, **settings)
    for port, chain in enumerate(chain for each in sent for chain in each):
        top.connect(blocks.vector_source_c(chain.tolist()), (air, port))
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        top.connect((air, port), sink)
    run(top)
    heard = np.array([sink.data() for sink in sinks])
    expected = tm.impair(sent, 2, **settings)
    np.testing.assert_allclose(heard[:, LATE : LATE + 100_000], expected, atol=0.02)
    assert not heard[:, LATE + 100_100 :].any()


class TwoSenders:
    def __init__(self, **settings):
        self.senders = [tm.wifi_transmitter(1, mcs=1) for _ in range(2)]
        self.air = tm.shared_channel([1, 1], 2, snr_db=25, cfo_hz=[5e4, -5e4], **settings)
        receiver, self.store = tm.wifi_receiver(2), blocks.message_debug()
        self.top = gr.top_block()
        for port in range(2):
            self.top.connect(self.senders[port], (self.air, port))
            self.top.connect((self.air, port), (receiver, port))
        self.top.msg_connect(receiver, "pdus", self.store, "store")

    def send(self, *senders):
        """Returns their packets, once they have come."""
        before = self.store.num_messages()
        for k in senders:
            pdu = pmt.cons(pmt.make_dict(), pmt.init_u8vector(100, [k] * 100))
            self.senders[k].to_basic_block()._post(pmt.intern("pdus"), pdu)
        until(lambda: self.store.num_messages() >= before + len(senders))
        return stored_pdus(self.store)[before:]


def test_an_idle_sender_holds_nobody_up_and_sliders_move():
    two = TwoSenders(delay=[0, 50_000], redraw_tag="tx_sob")
    two.top.start()
    try:
        packets = two.send(0) + two.send(0) + two.send(1)
        with pytest.raises(ValueError, match="sender 1: doppler_hz"):
            two.air.set_doppler_hz([0, -1])
        two.air.set_gain_db([0, -10])
        two.air.set_delay([9000, 0])
        packets += two.send(1) + two.send(0)
    finally:
        two.top.stop()
        two.top.wait()
    assert [(p["crc_ok"], p["data"][0], p["cfo_hz"] > 0) for p in packets] == [
        (True, k, k == 0) for k in (0, 0, 1, 1, 0)
    ]
    assert [p["tx_packet"] for p in packets] == list(range(5))
    assert packets[2]["start"] - packets[1]["start"] > 50_000
    assert packets[2]["power_dbfs"] - packets[3]["power_dbfs"] == pytest.approx(10, abs=1.5)
    assert two.air.settings()["gain_db"] == [0, -10]


def test_bursts_that_are_sent_together_start_their_delay_apart():
    two = TwoSenders(delay=[4000, 0])
    two.top.start()
    try:
        second, first = two.send(0, 1)
    finally:
        two.top.stop()
        two.top.wait()
    assert first["start"] - second["start"] == pytest.approx(4000, abs=3)
