# SPDX-License-Identifier: GPL-3.0-or-later
import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air
from support import finish, gaussian, run, source, stored_pdus, until
from wifi_support import (
    counted,
    foreign,
    good,
    ht_signal,
    impair,
    legacy_signal,
    receive,
    with_fcs,
    with_header,
    with_vht_header,
    write_header,
)

CAPTURES = ["a_6", "a_18", "a_48", "n_6.5", "n_7.2", "n_26", "n_65"]


@pytest.mark.parametrize("name", CAPTURES)
def test_every_listed_frame_of_the_captures(data, isa, name):
    stem = f"{data}/wifi-captures/dot11{name}mbps"
    packets = tm.wifi_decode(
        np.fromfile(f"{stem}.ci16", "<i2").astype(np.float32).view(np.complex64)
    )
    with open(f"{stem}.json") as file:
        listed = json.load(file)
    for frame in listed:
        (packet,) = (p for p in packets if abs(p["start"] - frame["start"]) < 8)
        assert (packet["data"].hex(), packet["crc_ok"]) == (frame["psdu_hex"], True)
        assert packet.get("mcs") == frame.get("mcs")
        assert packet["cfo_hz"] == pytest.approx(frame["cfo_hz"], abs=4000)


@pytest.mark.parametrize("mcs", range(8, 32))
def test_independent_waveforms_through_multipath_offset_and_noise(data, mcs):
    chains, psdu = foreign(data, mcs)
    rng = np.random.default_rng(mcs)
    heard = [impair(chains, len(chains), 30, rng, rng.uniform(-25e4, 25e4)) for _ in range(5)]
    assert good(tm.wifi_decode(np.hstack(heard))) == [psdu] * 5


@pytest.mark.parametrize("antennas", [1, 2, 3, 4])
def test_every_format_in_one_stream(antennas):
    rng = np.random.default_rng(antennas)
    modes = [{"rate_mbps": rate} for rate in (6, 9, 12, 18, 24, 36, 48, 54)]
    modes += [
        {"mcs": mcs, "short_gi": short} for mcs in range(8 * antennas) for short in (False, True)
    ]
    payloads = [rng.bytes(rng.integers(1, 400)) for _ in modes]
    heard = [
        impair(
            tm.wifi_modulate(payload, scrambler=n + 1, smoothing=n % 3 > 0, **mode),
            antennas,
            33,
            rng,
            1e5,
        )
        for n, (payload, mode) in enumerate(zip(payloads, modes, strict=True))
    ]
    packets = tm.wifi_decode(np.hstack(heard))
    assert good(packets) == list(map(with_fcs, payloads))
    assert all(packet.items() >= mode.items() for packet, mode in zip(packets, modes, strict=True))
    assert {packet["iterations"] for packet in packets} == {1}


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("mcs", "length", "short_gi"), [(0, 4400, False), (15, 65000, True)])
def test_the_longest_packets_at_the_largest_offsets(sign, mcs, length, short_gi):
    rng = np.random.default_rng(mcs)
    payload = rng.bytes(length)
    heard = impair(
        tm.wifi_modulate(payload, mcs, short_gi=short_gi), 2, 32, rng, sign * 25e4, sign * 40
    )
    (packet,) = tm.wifi_decode(heard)
    assert good([packet]) == [with_fcs(payload)]
    assert packet["cfo_hz"] == pytest.approx(sign * 25e4, abs=100)
    assert packet["clock_ppm"] == pytest.approx(sign * 40, abs=1)


def test_phase_noise_is_tracked():
    rng = np.random.default_rng(0)
    payload = rng.bytes(3000)
    heard = np.hstack([impair(tm.wifi_modulate(payload, 12), 2, 28, rng) for _ in range(10)])
    wander = np.cumsum(0.008 * rng.standard_normal(heard.shape[1]))
    assert len(good(tm.wifi_decode(heard * np.exp(1j * wander)))) == 10


def test_snr_and_channel_estimate_are_right():
    rng = np.random.default_rng(1)
    H = np.array([[1, 0.5j], [-0.5, 1]])
    clean = np.tile(np.pad(H @ tm.wifi_modulate(rng.bytes(300), 9), ((0, 0), (300, 0))), 20)
    noise_power = 1.25 * 0.15**2 * 64 / 56 / 100
    packets = tm.wifi_decode(clean + np.sqrt(noise_power) * gaussian(rng, *clean.shape))
    assert np.mean([p["snr_db"] for p in packets]) == pytest.approx(20, abs=0.4)
    estimate = np.mean([np.abs(p["channel_estimate"]) for p in packets], axis=0)
    np.testing.assert_allclose(
        estimate / np.sqrt(100 / 1.25), np.abs(H) * np.ones((52, 1, 1)), rtol=0.12
    )


@pytest.mark.parametrize("gain", [1e-9, 1, 1e9])
def test_unequal_chains_dc_and_any_gain(gain):
    rng = np.random.default_rng(2)
    payload = rng.bytes(500)
    heard = np.hstack([impair(tm.wifi_modulate(payload, 14), 4, 28, rng, 2e5) for _ in range(10)])
    heard[2] = gaussian(rng, heard.shape[1])  # a chain with no antenna on it
    heard[3] *= 1e-3
    heard += np.array([[0.3 - 0.2j], [0.05], [0], [1e-3j]])
    assert len(good(tm.wifi_decode(gain * heard))) == 10


def test_a_dead_antenna_and_a_noiseless_signal():
    packet = tm.wifi_modulate(b"exact", 7)
    assert good(tm.wifi_decode([np.zeros(packet.shape[1]), packet[0] + 0.1])) == [
        with_fcs(b"exact")
    ]


def test_weak_packets_are_found():
    rng = np.random.default_rng(3)
    heard = [impair(tm.wifi_modulate(bytes(40), rate_mbps=6), 2, 1, rng, 1e5) for _ in range(100)]
    assert len(good(tm.wifi_decode(np.hstack(heard)))) >= 90


def test_iterating_saves_packets_and_stops_at_the_fcs():
    rng = np.random.default_rng(4)
    model, sent = tm.channel_model("tgn-d", 4, 4), tm.wifi_modulate(rng.bytes(996), 27)
    heard = np.hstack(
        [_air.over_the_air(sent, _air.draw_paths(model, rng), 15, rng) for _ in range(60)]
    )
    linear, once, looped = (
        tm.wifi_decode(heard, 1, detector="mmse"),
        tm.wifi_decode(heard, 1, shortcuts=False),
        tm.wifi_decode(heard, shortcuts=False),
    )
    assert len(good(linear)) < len(good(once)) < 40 < 52 < len(good(looped))
    assert [p["crc_ok"] for p in once] == [p["iterations"] == 1 for p in looped]
    assert good(tm.wifi_decode(heard)) == good(looped)


def test_each_mpdu_of_an_aggregate_gets_a_verdict():
    rng = np.random.default_rng(5)
    mpdus = [with_fcs(rng.bytes(size)) for size in (101, 202, 303, 400)]
    mpdus[1] = mpdus[1][:-1] + bytes([mpdus[1][-1] ^ 1])
    heard = impair(tm.wifi_modulate(mpdus, 10, append_fcs=False), 2, 25, rng)
    packets = tm.wifi_decode(heard)
    assert [(p["data"], p["crc_ok"], p["mpdu"]) for p in packets] == [
        (m, n != 1, n) for n, m in enumerate(mpdus)
    ]
    heard[:, 1400:1800] = 0  # takes the second MPDU's delimiter and the end of the first
    packets = tm.wifi_decode(heard)
    assert good(packets) == mpdus[2:]
    assert packets[0]["damaged_delimiters"] == 1


@pytest.mark.parametrize(
    ("packet", "counter"),
    [
        (lambda: with_header(ht_signal(stbc=2)), "skipped_stbc"),
        (lambda: with_header(ht_signal(mcs=24, stbc=1)), "skipped_stbc"),
        (lambda: with_header(ht_signal(mcs=32)), "skipped_mcs"),
        (lambda: with_vht_header(width=1), "skipped_40mhz"),
        (lambda: with_vht_header(width=2), "skipped_80mhz"),
        (lambda: with_vht_header(width=3), "skipped_vht"),
        (lambda: with_vht_header(chains=5), "skipped_vht"),
        (lambda: with_vht_header(group_id=7), "skipped_multi_user"),
        (lambda: with_vht_header(stbc=1, chains=3), "skipped_stbc"),
        (lambda: with_vht_header(mcs=9), "skipped_mcs"),
        (lambda: with_vht_header(mcs=10), "skipped_mcs"),
        (lambda: with_vht_header(length=9), "bad_headers"),  # shorter than its own preamble
        (lambda: with_vht_header(length=112), "bad_headers"),
        (lambda: with_vht_header(length=15), "bad_headers"),  # no room for a byte
        (lambda: with_vht_header(length=15, ldpc=1, extra=1), "bad_headers"),
        (lambda: with_vht_header(4095, width=2, chains=4, mcs=9, short_gi=1), "bad_headers"),
        (lambda: with_header(legacy_signal(100), (1,), 100), "skipped_he"),
        (
            lambda: write_header(with_header(ht_signal()), 0, ht_signal(), (1j, 1j)),
            "skipped_greenfield",
        ),
        (lambda: with_header(ht_signal(wide=1)), "skipped_40mhz"),
        (lambda: with_header(ht_signal(mcs=40)), "skipped_mcs"),
        (lambda: with_header(ht_signal(length=0)), "skipped_no_data"),
        (lambda: with_header(ht_signal(), axes=(1, 1j)), "skipped_vht"),
        (lambda: with_header(ht_signal(break_crc=True)), "bad_headers"),
        (lambda: with_header(ht_signal(length=65535)), "bad_headers"),
        (lambda: with_header(ht_signal(length=4000)), "cut_off"),
        (lambda: tm.wifi_modulate(bytes(50), 15).sum(axis=0, keepdims=True), "skipped_streams"),
    ],
)
def test_other_packets_are_counted_by_reason(packet, counter):
    rng = np.random.default_rng(6)
    heard = [impair(p, 1, 25, rng) for p in (packet(), with_header(ht_signal()))]
    packets, stats = receive(np.hstack(heard))
    assert good(packets) == [with_fcs(bytes(96))]
    assert counted(stats) == {counter: 1, "packets": 1}


@pytest.mark.parametrize("chunk", [None, 333])
def test_no_fault_costs_the_next_packet(isa, chunk):
    rng = np.random.default_rng(7)
    long = impair(tm.wifi_modulate(bytes(4000), 8), 2, 25, rng)
    faults = [long[:, :cut] for cut in range(300, 1300, 37)]
    faults += [
        np.delete(long[:, :3000], np.s_[at : at + 77], axis=1) for at in (300, 450, 600, 2000)
    ]
    faults += [np.full((2, 500), value) for value in (np.nan, np.inf, 1e30, 1e12, 0, 5)]
    faults += [100 * gaussian(rng, 2, 900), np.exp(0.3j * np.arange(3000)) * np.ones((2, 1))]
    faults.append(np.tile(long[:, 232:296], 30))  # a short training field that goes on and on
    parts, payloads = [], []
    for fault in faults:
        payloads.append(rng.bytes(60))
        parts += [fault, impair(tm.wifi_modulate(payloads[-1], 11), 2, 25, rng, 5e4)[:, 195:-190]]
    packets, stats = receive(np.hstack(parts), chunk)
    assert good(packets) == list(map(with_fcs, payloads))
    assert stats["bad_samples"] == 3000


def test_a_cut_short_field_is_not_taken_for_a_tone():
    rng = np.random.default_rng(10)
    sent = tm.wifi_modulate(b"after", 10)
    pairs = [
        np.hstack([sent[:, :cut], np.zeros((2, gap)), sent])
        for cut in (130, 160, 198, 230)
        for gap in range(100, 260, 5)
    ]
    heard = np.hstack([impair(pair, 2, 28, rng, 3e4) for pair in pairs])
    assert len(good(tm.wifi_decode(heard))) == len(pairs)


def test_packets_back_to_back_and_at_both_ends_of_the_input():
    payloads = [bytes([n]) * (n + 1) for n in range(20)]
    packets = tm.wifi_decode(np.hstack([tm.wifi_modulate(p, rate_mbps=54) for p in payloads]))
    assert good(packets) == list(map(with_fcs, payloads))
    assert packets[0]["start"] == 0


def test_noise_gives_no_packets():
    packets, stats = receive(gaussian(np.random.default_rng(8), 2, 1_000_000))
    assert packets == []
    assert stats["false_alarms"] + stats["bad_headers"] < 5


def test_a_live_receiver_drops_and_publishes_instead_of_holding_its_source_up():
    heard = impair(tm.wifi_modulate(bytes(4000), 0), 1, 25, np.random.default_rng(9))[0]
    top, front, store = gr.top_block(), tm.wifi_front_end(1, live=True), blocks.message_debug()
    throttle = blocks.throttle(gr.sizeof_gr_complex, 1e5)
    throttle.set_max_noutput_items(1000)
    top.connect(
        source(heard, 1, repeat=True), front, throttle, blocks.null_sink(gr.sizeof_gr_complex)
    )
    top.msg_connect(front, "stats", store, "store")

    def published():
        return (
            pmt.to_python(store.get_message(store.num_messages() - 1))
            if store.num_messages()
            else {}
        )

    top.start()
    until(lambda: published().get("dropped_packets", 0) > 10)
    top.stop()
    finish(top)
    assert published()["backlog"] > 0.8


def test_a_live_receiver_goes_on_listening_during_a_long_search():
    heard = impair(tm.wifi_modulate(bytes(500), 31), 4, 10, np.random.default_rng(9))
    samples = np.pad(heard, [(0, 0), (0, 300_000)])
    receiver = tm.wifi_receiver(4, 1, np.inf, live=True, detector="scalar", max_nodes=0, threads=1)
    top = gr.top_block()
    for port, antenna in enumerate(samples):
        top.connect(source(antenna, 1), (receiver, port))
    top.start()
    until(lambda: receiver.stats()["front_end"]["samples"] == samples.shape[1])
    nodes_by_then = receiver.stats()["detector"]["nodes"]
    finish(top)
    assert nodes_by_then == 0 < receiver.stats()["detector"]["nodes"]


def test_the_front_end_works_with_the_loops_own_blocks():
    top, store, front = gr.top_block(), blocks.message_debug(), tm.wifi_front_end(1)
    fmt = tm.frame_format(1)
    detector, decoder = tm.sphere_detector(fmt, 1), tm.bcjr_decoder(fmt)
    top.connect(source(tm.wifi_modulate(b"parts", 4), 1), front, detector, decoder)
    top.msg_connect(decoder, "feedback", detector, "feedback")
    top.msg_connect(decoder, "pdus", store, "store")
    run(top)
    assert [p["data"].tobytes() for p in stored_pdus(store)] == [with_fcs(b"parts")]
