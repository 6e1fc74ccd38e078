# SPDX-License-Identifier: GPL-3.0-or-later
"""The cheap detectors that come before the search, and the trials that make them safe."""

import numpy as np
import pmt
import pytest
import references
from gnuradio import blocks
from gnuradio import turbomimo as tm
from support import Loop, frame_tag, frames, gaussian, json_lines, tagged
from wifi_support import good, impair, receive, with_fcs

FMT = tm.frame_format(crc=True)
THREE_QUARTERS = [1, 1, 1, 0, 0, 1]


def sent_on_tones(streams, rx, points, snr_db, tones, vectors=91, **code):
    fmt = tm.frame_format(streams, points, vectors=vectors, crc=True, **code)
    sent = frames(fmt, 1, snr_db, rx)
    sent.H = sent.H[:, np.arange(vectors) % tones]
    noise = np.sqrt(sent.noise_var) * gaussian(np.random.default_rng(5), vectors, rx)
    sent.y = (np.einsum("nij,nj->ni", sent.H[0], sent.fmt.encode(sent.bits[0])) + noise)[None]
    return sent


def first_llrs(sent, tones, llr_max, backlog=0.0):
    """With whether they were a trial."""
    tags = [frame_tag(sent, 0, channel=sent.H[0, :tones], backlog=backlog)]
    loop, sink = tagged(sent, tags, shortcuts=True, llr_max=llr_max), blocks.vector_sink_f()
    loop.top.connect(loop.detector, sink)
    loop.run()
    llrs = np.reshape(sink.data()[: sent.fmt.channel_bits], (sent.fmt.vectors, -1))
    return llrs, pmt.dict_has_key(sink.tags()[0].value, pmt.intern("trial"))


def first_two_passes(sent, tones, llr_max):
    """The priors and the LLRs of each, as (vectors, bits). A trial's are left out."""
    tags = [frame_tag(sent, 0, channel=sent.H[0, :tones])]
    loop = tagged(sent, tags, shortcuts=True, llr_max=llr_max)
    sink, answers = blocks.vector_sink_f(), blocks.message_debug()
    loop.top.connect(loop.detector, sink)
    loop.top.msg_connect(loop.decoder, "feedback", answers, "store")
    loop.run()
    llrs = np.reshape(
        sink.data(), (-1, sent.fmt.vectors, sent.fmt.channel_bits // sent.fmt.vectors)
    )
    priors = pmt.to_python(answers.get_message(0)).get("priors")
    if priors is None:  # the first was a trial
        return [(0 * llrs[0], llrs[0])]
    return [(0 * llrs[0], llrs[0]), (0.5 * priors.reshape(llrs[0].shape), llrs[1])]


def by_vector(reference, sent, priors, **options):
    return np.array(
        [
            reference(y, H, sent.noise_var, sent.fmt.points, own, **options)
            for y, H, own in zip(sent.y[0], sent.H[0], priors, strict=True)
        ]
    )


@pytest.mark.parametrize(
    ("streams", "rx", "size", "snr_db", "tones"),
    [
        (1, 1, 2, 8, 91),
        (2, 3, 4, 12, 1),
        (2, 3, 64, 20, 7),
        (3, 4, 256, 28, 52),
        (4, 4, 16, 24, 70),
        (5, 8, 1024, 32, 3),
    ],
)
def test_a_strong_frame_gets_linear_mmse(isa, streams, rx, size, snr_db, tones):
    sent = sent_on_tones(streams, rx, tm.qam(size), snr_db, tones)
    llrs, trial = first_llrs(sent, tones, 50)
    none = np.zeros(llrs.shape[1])
    wanted = np.array(
        [
            references.mmse_pic(y, H, sent.noise_var, sent.fmt.points, none)
            for y, H in zip(sent.y[0], sent.H[0], strict=True)
        ]
    ).clip(-50, 50)
    assert trial
    np.testing.assert_array_less(llrs / np.sign(wanted), np.abs(wanted) + 0.05)
    np.testing.assert_array_less(-0.05, llrs * np.sign(wanted))
    # The bit of each axis that is nearest to a boundary is max-log.
    by_axis = (-1, max(1, int(np.log2(size)) // 2))
    weakest = [np.abs(each).reshape(by_axis).min(axis=1) for each in (llrs, wanted)]
    np.testing.assert_allclose(*weakest, atol=0.05)


@pytest.mark.parametrize(
    ("streams", "rx", "size", "snr_db", "tones"),
    [
        (3, 3, 4, 3, 91),
        (4, 4, 16, 12, 52),
        (4, 5, 64, 16, 3),
        (3, 3, 256, 21, 20),
        (6, 6, 16, 12, 9),
    ],
)
def test_a_weak_frame_gets_the_layered_detector(isa, streams, rx, size, snr_db, tones):
    sent = sent_on_tones(streams, rx, tm.qam(size), snr_db, tones, puncture=THREE_QUARTERS)
    passes = first_two_passes(sent, tones, np.inf)
    assert len(passes) == (1 if streams > 4 else 2)
    for priors, llrs in passes:
        wanted = by_vector(references.layered, sent, priors)
        assert np.mean(np.abs(llrs - wanted) < 0.03 + 1e-3 * np.abs(wanted)) > 0.99  # slicers tie


@pytest.mark.parametrize(("size", "snr_db"), [(16, 13), (64, 19)])
def test_the_symbols_that_clipping_leaves_out_seldom_decide_a_weak_llr(isa, size, snr_db):
    sent = sent_on_tones(4, 4, tm.qam(size), snr_db, 52, puncture=THREE_QUARTERS)
    for priors, llrs in first_two_passes(sent, 52, 8):
        wanted = by_vector(references.layered, sent, priors)
        assert np.mean(np.abs(llrs - wanted)[np.abs(wanted) < 3] < 0.03) > 0.9
        assert np.mean(llrs * wanted > 0) > 0.99


@pytest.mark.parametrize(("streams", "size", "snr_db"), [(3, 4, 0), (4, 16, 7), (4, 64, 12)])
def test_at_rate_one_half_it_gets_expectation_propagation(isa, streams, size, snr_db):
    sent = sent_on_tones(streams, streams, tm.qam(size), snr_db, 52)
    passes = first_two_passes(sent, 52, 8)
    assert len(passes) == 2
    for priors, llrs in passes:
        wanted = by_vector(references.brief_propagation, sent, priors)
        assert np.mean(np.abs(llrs - wanted.clip(-8, 8)) < 0.02) > 0.99  # a site may be borderline


@pytest.mark.parametrize("puncture", [None, THREE_QUARTERS])
@pytest.mark.parametrize("gain", [1e-30, 1e-6, 1e4, 1e11, 1e30, np.nan])
def test_wild_tones_and_vectors_give_the_cheap_detectors_finite_llrs(isa, puncture, gain):
    sent = sent_on_tones(4, 4, tm.qam(16), 7, 52, puncture=puncture)
    with np.errstate(over="ignore"):
        sent.H[0, 3] *= gain
        sent.H[0, 9, :, 1] = sent.H[0, 9, :, 0] = gain * sent.H[0, 9, :, 0]
        sent.H[0, 12, :, 2] = 0
        sent.y[0, [3, 9, 20]] *= gain
    for _, llrs in first_two_passes(sent, 52, 8):
        assert np.all(np.abs(llrs) <= 8)


def test_streams_that_are_hard_to_separate_lose_nothing_at_rate_one_half():
    """Expectation propagation would lose them."""
    sent = frames(FMT, 60, 20)
    noise = sent.y - np.einsum("fnij,fnj->fni", sent.H, FMT.encode(sent.bits))
    sent.H[..., 2:] = sent.H[..., :2] + 0.15 * sent.H[..., 2:]
    sent.y = np.einsum("fnij,fnj->fni", sent.H, FMT.encode(sent.bits)) + noise
    soft, exact, quick = (
        sum(pdu["crc_ok"] for pdu in Loop(sent, **options).run().pdus)
        for options in ({"detector": "ep", "ep_iterations": 1}, {}, {"shortcuts": True})
    )
    assert soft + 10 < exact <= quick + 1


@pytest.mark.parametrize(
    ("mode", "snr_db"),
    [({"mcs": 11}, 10), ({"mcs": 15}, 21), ({"mcs": 27}, 10), ({"mcs": 31}, 22)],
    ids=str,
)
def test_shortcuts_deliver_no_less_and_give_up_on_the_hopeless(mode, snr_db):
    sent = tm.wifi_modulate(np.random.default_rng(0).bytes(700), **mode)
    levels = snr_db + np.linspace(-6, 3, 60)
    heard = np.hstack([tm.impair(sent, gap=500, snr_db=db, seed=n) for n, db in enumerate(levels)])
    exact, quick = (tm.wifi_decode(heard, shortcuts=on) for on in (False, True))
    assert 5 < len(good(exact)) <= len(good(quick)) + 1 < 55
    assert {p["iterations"] for p in exact if not p["crc_ok"]} == {4}
    assert np.mean([p["iterations"] for p in quick if not p["crc_ok"]]) < 3


def test_an_aggregates_short_mpdus_get_every_pass_where_one_long_would_not():
    rng = np.random.default_rng(0)
    sent = tm.wifi_modulate([rng.bytes(20) for _ in range(60)], 11)
    heard = np.hstack([tm.impair(sent, gap=500, snr_db=8, seed=n) for n in range(12)])
    exact, quick = (len(good(tm.wifi_decode(heard, shortcuts=on))) for on in (False, True))
    assert 50 < exact < 600
    assert quick > 0.97 * exact


@pytest.mark.parametrize("iterations", [1, 2])
def test_trials_lose_no_frame_and_count_as_no_pass(iterations):
    sent = frames(FMT, 300, 14)
    exact, quick = (Loop(sent, iterations=iterations, shortcuts=on).run() for on in (False, True))
    for before, now in zip(exact.pdus, quick.pdus, strict=True):
        assert now["crc_ok"] >= before["crc_ok"]
        assert now["iterations"] <= before["iterations"]
    stats = quick.detector.stats()
    assert 0 < stats["failed_trials"] < stats["trials"]
    assert stats["nodes"] < exact.detector.stats()["nodes"] * 0.7
    passes = sum(pdu["iterations"] for pdu in quick.pdus)
    assert stats["passes"] == quick.decoder.stats()["passes"] == passes


def test_four_passes_deliver_as_much_with_shortcuts_on_any_number_of_threads():
    sent = frames(FMT, 600, 9)
    exact = sum(pdu["crc_ok"] for pdu in Loop(sent).run().pdus)
    alone, shared = (Loop(sent, shortcuts=True, threads=n).run() for n in (1, 3))
    assert 200 < exact < 550
    assert sum(pdu["crc_ok"] for pdu in alone.pdus) > exact - 15
    np.testing.assert_array_equal(alone.bits, shared.bits)


@pytest.mark.parametrize(
    "points", [3 * tm.qam(16), tm.qam(16)[::-1], np.exp(2j * np.pi * np.arange(8) / 8)]
)
def test_any_constellation_of_a_strong_frame_needs_no_search(points):
    sent = frames(tm.frame_format(3, points, crc=True), 5, 35)
    loop = Loop(sent, shortcuts=True).run()
    np.testing.assert_array_equal(loop.bits, sent.bits)
    assert loop.detector.stats()["nodes"] == 0


@pytest.mark.parametrize(
    ("fmt", "options"),
    [
        (FMT, {}),
        (tm.frame_format(), {"shortcuts": True}),
        (FMT, {"shortcuts": True, "detector": "scalar"}),
        (FMT, {"shortcuts": True, "iterations": 1, "feedback": False}),
    ],
)
def test_no_shortcut_unless_asked_for_checked_and_answered(fmt, options):
    loop = Loop(frames(fmt, 3, 30), **options).run()
    assert loop.detector.stats()["trials"] == 0
    assert all(pdu["nodes"] > 0 for pdu in loop.pdus)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_bad_vector_is_still_erased_and_counted(isa, bad):
    sent = frames(FMT, 3, 30)
    sent.y[1, 5, 0] = bad
    loop = Loop(sent, shortcuts=True).run()
    np.testing.assert_array_equal(loop.bits, sent.bits)
    assert loop.detector.stats()["erased_vectors"] == 1


def outline(packets):
    return [(p["start"], p["iterations"], p["data"]) for p in packets]


@pytest.mark.parametrize("width", [20, 40])
def test_a_receiver_gives_the_same_on_any_number_of_threads(width):
    rng = np.random.default_rng(2)
    sent = [rng.bytes(200 + 50 * n) for n in range(24)]
    bands = [{"width": (20, width)[n % 2], "channel_width": width} for n in range(24)]
    packets = [tm.wifi_modulate(data, 27, **band) for data, band in zip(sent, bands, strict=True)]
    samples = np.hstack([impair(x, 4, 14 + n % 3 * 8, rng) for n, x in enumerate(packets)])
    results = [receive(samples, width=width, threads=threads) for threads in (1, 6)]
    assert good(results[0][0]) == list(map(with_fcs, sent))
    assert results[0][1] == results[1][1]
    assert outline(results[0][0]) == outline(results[1][0])


def test_a_link_receiver_gives_the_same_on_any_number_of_threads():
    rng = np.random.default_rng(2)
    sent = [rng.bytes(300) for _ in range(20)]
    samples = np.hstack([impair(tm.ofdm_modulate(data, FMT), 4, 20, rng) for data in sent])
    alone, shared = (tm.ofdm_decode(samples, FMT, threads=threads) for threads in (1, 6))
    assert good(alone) == sent
    assert outline(alone) == outline(shared)


def test_the_command_takes_shortcuts_unless_told_not_to(tmp_path):
    file = tmp_path / "packet.npy"
    np.save(file, impair(tm.wifi_modulate(bytes(500), 27), 4, 30, np.random.default_rng(0)))
    (quick,), (exact,) = json_lines("decode", file), json_lines("decode", file, "--no-shortcuts")
    assert quick["psdu"] == exact["psdu"] == with_fcs(bytes(500)).hex()
    assert quick["nodes"] == 0 < exact["nodes"]


@pytest.mark.parametrize(("rate", "k", "snr_db"), [("1/2", 2048, 8.4), ("2/3", 2720, 11.3)])
def test_shortcuts_cost_a_matched_code_nothing_near_capacity(rate, k, snr_db):
    """Many passes through a narrow tunnel need all that the search gives."""
    fmt = tm.frame_format(4, tm.qam(16), tm.ldpc_code.matched(k, rate), vectors=256, crc=True)
    sent = frames(fmt, 100, snr_db)
    exact, quick = (
        sum(pdu["crc_ok"] for pdu in Loop(sent, shortcuts=on, iterations=12, llr_max=8).run().pdus)
        for on in (False, True)
    )
    assert 50 < exact < 98
    assert quick >= exact - 2


def test_a_weak_rate_one_half_link_gains_from_scaled_priors():
    sent = frames(tm.frame_format(3, np.exp(2j * np.pi * np.arange(8) / 8), crc=True), 200, 7.5)
    exact, quick = (
        sum(pdu["crc_ok"] for pdu in Loop(sent, shortcuts=on, iterations=6).run().pdus)
        for on in (False, True)
    )
    assert quick > exact + 10
