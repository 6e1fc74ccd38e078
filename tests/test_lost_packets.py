# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rates count the packets that never came."""

import struct

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from gnuradio.turbomimo._blocks.packet_tally import PacketTally
from hypothesis import given
from hypothesis import strategies as st
from support import run, source, stored_pdus, tag
from test_displays import fed, pdu, run_until

DATA, QOS_DATA, QOS_NULL, BEACON, ACK = 0x08, 0x88, 0xC8, 0x80, 0xD4
FAILED = {"crc_ok": False, "data": bytes(range(8, 48))}


def mpdu(number, sender=2, kind=DATA, retry=False, tid=0, to=4, fragment=0):
    addresses = bytes([to] * 6 + [sender] * 12)
    control = struct.pack("<HH", number % 4096 << 4 | fragment, tid)
    return {"crc_ok": True, "data": bytes([kind, 8 * retry, 0, 0]) + addresses + control + b"body"}


def own(number, ok=True):
    return {"crc_ok": ok, "sequence": number % 65536}


def tally_of(packets, window=0):
    tally = PacketTally(window)
    for packet in packets:
        tally.add(packet)
    return tally


def in_turn(*senders):
    return [packet for turn in zip(*senders, strict=True) for packet in turn]


@pytest.mark.parametrize("make", [mpdu, own])
@pytest.mark.parametrize(
    ("numbers", "lost"),
    [
        ([7, 8, 9], 0),
        ([7, 9, 12], 3),
        (range(0, 635 * 50, 635), 634 * 49),
        ([-3, -2, 1, 2], 2),  # wraps round
        ([-400, 300], 699),
        ([500, 501, 0, 2], 1),  # restarts
        ([-1500, -1499, 1, 3], 1),
        ([0, 1, 2, 0, 2, 0, 1, 2], 1),
        ([5, 5, 5], 0),
        ([1, 3, 2, 4], 0),  # overtakes
        (in_turn(range(50), range(50)), 0),  # two counters that nothing else tells apart
        (in_turn(range(100, 150), range(110, 160)), 0),
        (in_turn(range(100, 150), range(900, 1000, 2), range(1500, 1550)), 49),
    ],
)
def test_gaps_in_either_waveforms_numbers(make, numbers, lost):
    assert tally_of(map(make, numbers)).lost == lost


@pytest.mark.parametrize(
    ("packets", "lost"),
    [
        ([mpdu(1), mpdu(900, 6), mpdu(3), mpdu(904, 6)], 4),
        ([mpdu(1), mpdu(1, retry=True), mpdu(1, fragment=1), mpdu(2), mpdu(4)], 1),
        ([mpdu(1), mpdu(40), *(mpdu(n, retry=True) for n in (2, 9, 9)), mpdu(41)], 36),
        ([mpdu(1, kind=QOS_DATA), mpdu(9, kind=QOS_DATA, tid=5), mpdu(15, kind=QOS_DATA, to=6)], 0),
        ([mpdu(1, kind=BEACON), mpdu(2, kind=QOS_DATA, to=255), mpdu(3), mpdu(4, kind=BEACON)], 0),
        ([mpdu(1, kind=QOS_DATA), mpdu(9, kind=QOS_NULL), mpdu(1), mpdu(9, kind=ACK)], 0),
        ([mpdu(1), FAILED, mpdu(3)], 0),  # it came, and is counted as failed
        ([mpdu(1), FAILED, mpdu(5)], 2),
        ([FAILED, mpdu(1), FAILED, mpdu(2), mpdu(4)], 1),
        ([mpdu(1), mpdu(1, 6), FAILED, mpdu(3), mpdu(3, 6)], 1),
        ([own(1), own(3, False), own(4)], 1),
        ([{"data": bytes(23) + bytes([n])} for n in (0, 1)], 0),  # bits, not an MPDU
    ],
)
def test_senders_queues_retries_and_failures(packets, lost):
    assert tally_of(packets).lost == lost


@pytest.mark.parametrize("make", [mpdu, own])
@pytest.mark.parametrize("share", [0.99, 0.5, 0.05, 1 / 635])
def test_random_losses_over_many_wraps(make, share):
    numbers = np.cumsum(np.random.default_rng(0).geometric(share, 10_000))
    tally = tally_of(map(make, numbers.tolist()))
    missing = numbers[-1] - numbers[0] + 1 - len(numbers)
    assert tally.error_rate == pytest.approx(missing / (missing + len(numbers)), abs=2e-3)
    assert share < 0.5 or tally.lost == missing


@pytest.mark.parametrize("numbered", [False, True])
def test_the_copies_of_a_packet_count_once(numbered):
    # Of two copies each: 0 needs one, 1 needs both, 2 fails, 3 never comes and 4 needs one.
    heard = [(0, 0, True), (1, 0, False), (1, 1, True), (2, 0, False), (2, 1, False), (4, 0, True)]
    packets = [
        own(number, ok) | {"copy": copy} | ({"tx_packet": 2 * number + copy} if numbered else {})
        for number, copy, ok in heard
    ]
    for window in (0, 100):
        tally = tally_of(packets, window)
        assert (tally.arrived, tally.failed, tally.lost, tally.error_rate) == (4, 1, 1, 0.4)


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [([1, 1, 3, 3], 0), ([1, 0, 3, 2], 0), ([0, 2, 4, 1, 5], 1), ([1, 3, 5], 3)],
)
def test_packets_that_collided_may_share_or_swap_their_tags(numbers, lost):
    packets = [{"tx_packet": number, "start": 50 * n} for n, number in enumerate(numbers)]
    tally = tally_of(packets, window=100)
    assert (tally.lost, tally.error_rate) == (lost, lost / (lost + len(numbers)))


def test_the_window_holds_lost_packets_and_lets_late_ones_go():
    tally = tally_of(map(mpdu, [0, 1, 2, 3, 6]), window=5)
    assert tally.error_rate == 2 / 5
    tally.add(mpdu(4, retry=True))
    assert (tally.lost, tally.error_rate) == (1, 1 / 5)


def test_a_transmitters_word_is_counted_once_and_before_the_numbers():
    tally = PacketTally()
    tally.missed(3)
    assert tally.error_rate == 1
    for number, mpdus in ((3, 2), (6, 1)):
        for _ in range(mpdus):
            tally.add(own(9 * number) | {"tx_packet": number})
    tally.missed(5)
    assert (tally.arrived, tally.lost) == (3, 5)


HEADERS = st.builds(
    mpdu, st.integers(0, 4095), st.sampled_from([2, 6]), st.integers(0, 255), st.booleans()
)
NOISE = st.fixed_dictionaries({"data": st.binary(max_size=40), "crc_ok": st.booleans()})


@given(st.lists(HEADERS | NOISE | st.builds(own, st.integers(0, 200)), max_size=60))
def test_any_packets_give_a_rate(packets):
    for tally in (tally_of(packets), tally_of(packets, 7)):
        assert 0 <= tally.error_rate <= 1
        assert tally.lost >= 0
        assert tally.arrived == len(packets)


def test_the_displays_read_sequence_numbers():
    packets = [pdu(mpdu(n)["data"], crc_ok=True, iterations=1) for n in (0, 1, 4)]
    packets += [pdu(sequence=n, crc_ok=False, iterations=1) for n in (65535, 2)]
    totals = fed(tm.packet_list(), "pdus", *packets).totals()
    assert totals == {"arrived": 5, "failed": 2, "lost": 4, "error_rate": 6 / 9}
    top, monitor, share = gr.top_block(), tm.wifi_monitor(), blocks.vector_sink_f()
    top.connect(monitor, share)
    for packet in packets:
        monitor._post(pmt.intern("pdus"), packet)
    run_until(top, lambda: len(share.data()) == 5)
    assert share.data()[-1] == pytest.approx(6 / 9)


FMT = tm.frame_format(1, vectors=52)


@pytest.mark.parametrize("waveform", ["wifi", "link"])
def test_the_front_end_numbers_what_was_sent(waveform):
    if waveform == "wifi":
        packet, receiver = tm.wifi_modulate(b"x", 7)[0], tm.wifi_receiver(1)
    else:
        packet, receiver = tm.ofdm_modulate(b"x", FMT)[0], tm.ofdm_receiver(FMT)
    heard = np.isin(np.arange(120), [2, 3, 5, 110])
    tags = [tag(n * len(packet), "tx_packet", pmt.from_long(n)) for n in range(len(heard))]
    top, store = gr.top_block(), blocks.message_debug()
    top.connect(source(np.outer(heard, packet), 1, tags=tags * 2), receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    run(top)
    assert [p["tx_packet"] for p in stored_pdus(store)] == [2, 3, 5, 110]
    assert receiver.stats()["front_end"]["missed_packets"] == 116


def test_the_displays_show_losses_though_nothing_arrives():
    top, transmitter, receiver = gr.top_block(), tm.wifi_transmitter(1), tm.wifi_receiver(1)
    monitor, shown, share = tm.wifi_monitor(), tm.packet_list(), blocks.vector_sink_f()
    top.connect(transmitter, tm.radio_channel(1, 1, snr_db=-30, clock_ppm=500), receiver)
    top.connect(monitor, share)
    for block in (monitor, shown):
        for port in ("pdus", "stats"):
            top.msg_connect(receiver, port, block, port)

    def sent_one_more():
        _native.post_pdu(transmitter, b"unheard")
        return shown.totals()["lost"] and share.data()

    run_until(top, sent_one_more)
    assert set(share.data()) == {shown.totals()["error_rate"]} == {1}
    assert shown.totals()["lost"] <= transmitter.stats()["packets"]
