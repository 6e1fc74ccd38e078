# SPDX-License-Identifier: GPL-3.0-or-later
"""What decides a frame's passes: its drivers, its budget and its second chances."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from gnuradio.turbomimo._code.convolutional import bcjr_metric
from gnuradio.turbomimo._detect import detector_options
from support import finish, frame_tag, frames, gaussian, tagged, until
from test_overload import total, under
from test_shortcuts import first_llrs, sent_on_tones
from wifi_support import good, receive

FMT = tm.frame_format(crc=True)
LDPC = tm.ldpc_code.wifi(648, "1/2")


def llrs_of(loop):
    """Each pass's tag and LLRs."""
    sink = blocks.vector_sink_f()
    loop.top.connect(loop.detector, sink)
    loop.run()
    data, size = np.array(sink.data()), loop.fmt.channel_bits
    tags = [tag for tag in sink.tags() if pmt.to_python(tag.key) == "pass"]
    lengths = {t.offset: pmt.to_python(t.value) for t in sink.tags() if str(t.key) == "packet_len"}
    assert lengths == {tag.offset: size for tag in tags}
    return [(tag.value, data[tag.offset : tag.offset + size]) for tag in tags]


@pytest.mark.parametrize("shortcuts", [False, True])
@pytest.mark.parametrize(
    ("fmt", "snr_db"),
    [
        (FMT, 9.5),
        (FMT, 12),
        (tm.frame_format(), 10),
        (tm.frame_format(2, tm.qam(64), vectors=200, crc=True), 15),
        (tm.frame_format(4, tm.qam(16), LDPC, vectors=81, crc=True), 10.5),
        (tm.frame_format(3, np.exp(2j * np.pi * np.arange(8) / 8), crc=True), 12),
    ],
)
def test_the_block_and_the_simulator_agree_bit_for_bit(fmt, snr_db, shortcuts):
    sent = frames(fmt, 40, snr_db)
    settings = {"llr_max": 6, "llr_scale": 0.9, "max_nodes": 5000}
    loop = tagged(sent, shortcuts=shortcuts, threads=2, **settings).run()
    arguments = (sent.noise_var, detector_options(**settings), 4, bcjr_metric(False, False))
    decided, nodes, _ = _native.iterate(
        fmt, sent.y, sent.H, *arguments, lambda: None, shortcuts=shortcuts
    )
    passes = np.array([pdu["iterations"] for pdu in loop.pdus])
    assert passes.max() > 1
    np.testing.assert_array_equal(loop.bits, decided[np.arange(40), passes - 1])
    if shortcuts or fmt.codewords or not fmt.crc:  # else the simulator shows every pass
        assert total(loop, "nodes") == nodes.sum()


def weak_packet(size, snr_db, **mode):
    sent = tm.wifi_modulate([bytes(1500)] * size, vht=True, streams=4, **{"mcs": 8} | mode)
    return tm.impair(sent, gap=800, snr_db=snr_db, seed=1)


@pytest.mark.parametrize(("size", "snr_db"), [(1, 20), (1, 24), (10, 24)])
@pytest.mark.parametrize("shortcuts", [False, True])
def test_a_weak_packets_work_is_bounded_and_the_same_on_any_threads(size, snr_db, shortcuts):
    heard = weak_packet(size, snr_db)
    live, alone, shared = (
        tm.wifi_receiver(4, live=is_live, threads=threads, shortcuts=shortcuts)
        for is_live, threads in ((True, 1), (False, 1), (False, 3))
    )
    results = [[(p["data"], p["nodes"]) for p in each._decode(heard)] for each in (alone, shared)]
    assert results[0] == results[1]
    live._decode(heard)
    # Such a node takes about half a microsecond, and a search to the end millions of them.
    assert live.stats()["detector"]["nodes"] < 50_000
    assert alone.stats()["detector"]["nodes"] < 600_000
    assert shortcuts or alone.stats()["detector"]["over_budget_frames"] == 1


def test_a_frame_that_the_search_cannot_afford_still_decodes():
    fmt = tm.frame_format(4, tm.qam(1024))
    heard = tm.impair(tm.ofdm_modulate(bytes(100), fmt), gap=800, snr_db=30, seed=1)
    for live in (False, True):
        assert good(tm.ofdm_decode(heard, fmt, live=live)) == [bytes(100)]


def test_the_budget_costs_ordinary_packets_nothing():
    sent = tm.wifi_modulate(bytes(1000), 27)
    heard = np.hstack([tm.impair(sent, gap=600, snr_db=10.5, seed=n) for n in range(25)])
    bounded, unbounded = (receive(heard, max_nodes=nodes)[0] for nodes in (100_000, None))
    assert 25 > len(good(bounded)) > 10
    assert [p["data"] for p in bounded] == [p["data"] for p in unbounded]


def test_weak_clean_packets_are_not_taken_for_noisy_transmitters():
    sent = tm.wifi_modulate(bytes(1500), 27)
    heard = np.hstack([tm.impair(sent, gap=800, snr_db=10.5, seed=n) for n in range(60)])
    packets = tm.wifi_decode(heard)
    assert 55 > len(good(packets)) > 35
    assert not any("evm_db" in packet for packet in packets if packet["crc_ok"])
    assert sum("evm_db" in packet for packet in packets) <= 1


def test_frames_that_are_neither_live_nor_packets_are_searched_exactly():
    sent = frames(tm.frame_format(4, tm.qam(256), vectors=20, crc=True), 1, 14)
    loop = tagged(sent, iterations=1)
    ((_, llrs),) = llrs_of(loop)
    exact = tm.detect(
        sent.y[0], sent.H[0], sent.noise_var, sent.fmt.points, llr_max=5, max_nodes=100_000
    )
    np.testing.assert_allclose(llrs, exact.extrinsic.ravel(), atol=1e-3)


def endless_search(threads):
    sent = frames(tm.frame_format(8, tm.qam(16), vectors=600, crc=True), 2, 0, rx=1)
    loop = tagged(sent, llr_max=np.inf, max_nodes=None, threads=threads)
    loop.top.start()
    until(lambda: loop.detector.stats()["frames"] > 0)
    time.sleep(0.1)
    return loop


@pytest.mark.parametrize("threads", [1, 3])
def test_a_stop_breaks_off_a_search_that_would_take_hours(threads):
    loop = endless_search(threads)
    loop.top.stop()
    finish(loop.top, 20)
    assert loop.detector.stats()["passes"] == 0


def test_a_pass_that_unlock_broke_off_is_made_again():
    sent = frames(tm.frame_format(4, tm.qam(256), vectors=3000, crc=True), 2, 50)
    loop = tagged(sent, llr_max=np.inf, max_nodes=None, detector="scalar", qr="plain", threads=2)
    loop.top.start()
    until(lambda: loop.detector.stats()["frames"] == 2)
    loop.top.lock()
    loop.detector.set_llr_max(5)
    loop.top.unlock()
    finish(loop.top)
    np.testing.assert_array_equal(loop.bits, sent.bits)


@pytest.mark.parametrize("iterations", [1, 4])
@pytest.mark.parametrize("mode", [{"mcs": 9}, {"mcs": 9, "ldpc": True}, {"mcs": 17}], ids=str)
def test_a_frame_that_fails_under_a_new_model_is_tried_as_it_came(mode, iterations):
    sent = tm.wifi_modulate(np.random.default_rng(0).bytes(900), **mode)
    packets = [tm.impair(sent, gap=600, snr_db=32, seed=seed) for seed in range(8)]
    for heard in packets:
        heard[:, 1800:] /= 4
    mended, plain = (
        tm.wifi_decode(np.hstack(packets), iterations, repairs=repairs) for repairs in (True, False)
    )
    assert len(good(mended)) >= len(good(plain)) >= 7
    assert max(packet["iterations"] for packet in mended) <= iterations


def test_overload_does_not_give_up_on_a_frame_whose_first_codewords_have_settled():
    fmt = tm.frame_format(4, tm.qam(16), LDPC, vectors=162, interleaver=np.arange(162 * 16))
    sent = frames(fmt, 1, 25)
    sent.y[0, 122:] += 0.8 * gaussian(np.random.default_rng(0), 40, 4)
    loop = under(1.0, sent, shortcuts=True).run()
    assert [(pdu["parity_ok"], pdu["iterations"]) for pdu in loop.pdus] == [(False, 3)]


@pytest.mark.parametrize("weak", [slice(0, 64), slice(170, 234)])
def test_quality_is_judged_on_every_tone(weak):
    sent = frames(tm.frame_format(2, tm.qam(16), vectors=468, crc=True), 1, 25)
    sent.H = sent.H[:, np.arange(468) % 234]
    sent.H[0, weak] = sent.H[0, weak.start + 234 : weak.stop + 234] = 0.01 * sent.H[0, weak]
    sent.y = np.einsum("nij,nj->ni", sent.H[0], sent.fmt.encode(sent.bits[0]))[None]
    assert first_llrs(sent, 234, 8)[1]  # a trial, wherever the fade is


@pytest.mark.parametrize("snr_db", [24, 12], ids=["linear", "ep"])
def test_shortcuts_scale_their_llrs_too(snr_db):
    sent = sent_on_tones(4, 4, tm.qam(16), snr_db, 52)
    tags = [frame_tag(sent, 0, channel=sent.H[0, :52], backlog=1.0)]
    plain, scaled = (
        llrs_of(tagged(sent, tags, shortcuts=True, **scales))[0][1]
        for scales in ({}, {"llr_scale": 0.5, "clipped_scale": 1.5})
    )
    np.testing.assert_allclose(scaled, plain * np.where(np.abs(plain) < 5, 0.5, 1.5))


def test_without_shortcuts_even_overload_searches():
    sent = frames(FMT, 3, 35)
    assert total(under(1.0, sent).run(), "nodes") == 0
    assert all(pdu["nodes"] > 0 for pdu in under(1.0, sent, shortcuts=False).run().pdus)


@pytest.mark.parametrize("evm_db", [-15, np.array([-12.0, -30, -20])])
def test_the_tag_takes_the_senders_noise(evm_db):
    points = 2 * tm.qam(4)
    sent = frames(tm.frame_format(3, points, vectors=20), 1, 20)
    ((_, llrs),) = llrs_of(
        tagged(sent, [frame_tag(sent, 0, evm_db=evm_db)], iterations=1, llr_max=np.inf)
    )
    wanted = []
    for y, H in zip(sent.y[0], sent.H[0], strict=True):
        own = H * 4 * 10 ** (np.asarray(evm_db) / 10) @ H.conj().T
        whiten = np.linalg.inv(np.linalg.cholesky(sent.noise_var * np.eye(3) + own))
        wanted.append(tm.detect([whiten @ y], whiten @ H, 1.0, points).extrinsic)
    np.testing.assert_allclose(llrs, np.ravel(wanted), rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("evm_db", [30, np.nan, "loud", np.array([-20.0, -20])])
def test_a_senders_noise_that_cannot_be_is_a_bad_tag(evm_db):
    sent = frames(FMT, 1, 20)
    assert tagged(sent, [frame_tag(sent, 0, evm_db=evm_db)]).run().detector.stats()["bad_tags"] == 1


class Retyper(gr.basic_block):
    def __init__(self, retype):
        super().__init__("retyper", None, None)
        self.retype, self.port = retype, pmt.intern("feedback")
        self.message_port_register_in(self.port)
        self.message_port_register_out(self.port)
        self.set_msg_handler(self.port, self.relay)

    def relay(self, message):
        if pmt.dict_has_key(message, key := pmt.intern("priors")):
            priors = pmt.f32vector_elements(pmt.dict_ref(message, key, pmt.PMT_NIL))
            message = pmt.dict_add(message, key, self.retype(priors))
        self.message_port_pub(self.port, message)


@pytest.mark.parametrize(
    ("retype", "usable"),
    [(lambda llrs: pmt.init_f64vector(len(llrs), llrs), True), (lambda _: pmt.PMT_T, False)],
)
def test_priors_of_another_type_never_stall_the_loop(retype, usable):
    sent = frames(FMT, 10, 10)
    loop, relay = tagged(sent, feedback=False), Retyper(retype)
    loop.top.msg_connect(loop.decoder, "feedback", relay, "feedback")
    loop.top.msg_connect(relay, "feedback", loop.detector, "feedback")
    stats = loop.run().detector.stats()
    assert (stats["feedback_timeouts"], stats["bad_messages"] == 0) == (0, usable)
    same = tagged(sent, iterations=4 if usable else 1).run()
    np.testing.assert_array_equal(loop.bits, same.bits)
