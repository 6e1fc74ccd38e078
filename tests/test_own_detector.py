# SPDX-License-Identifier: GPL-3.0-or-later
"""A Python function as the detector, in blocks, packet receivers and `detect`."""

import itertools
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import ROOT, Loop, frame_tag, frames, gaussian, iterate, run, source, tagged, vectors
from test_reestimation import Frame

FMT = tm.frame_format(4, tm.qam(16), vectors=64)


def ours(y, H, noise_var, points, priors):
    return tm.detect(y, H, noise_var, points, priors, 8.0)


class Watched:
    def __init__(self):
        self.calls = []

    def __call__(self, *arguments):
        self.calls.append(arguments)
        return ours(*arguments)


def exhaustive(y, H, noise_var, points, priors):
    width = priors.shape[1]
    bits = np.array(list(itertools.product((0, 1), repeat=width)))
    each = width // H.shape[2]
    symbols = points[bits.reshape(len(bits), -1, each) @ (1 << np.arange(each))[::-1]]
    distance = np.sum(np.abs(y[..., None] - H @ symbols.T) ** 2, axis=1)
    score = (priors @ bits.T - distance / noise_var)[..., None]
    best = [np.where(bits == bit, score, -np.inf).max(axis=1) for bit in (0, 1)]
    return best[1] - best[0] - priors


def test_numpy_decides_as_the_search_does():
    sent = frames(tm.frame_format(2, tm.qam(4), vectors=50), 20, 3)
    expected = iterate(sent, 3, 5.0)
    assert np.count_nonzero(expected[0] != expected[2]) > 20
    assert np.array_equal(Loop(sent, iterations=3, detector=exhaustive).run().bits, expected[2])


@pytest.mark.parametrize(
    ("fmt", "options"),
    [
        (FMT, {"llr_scale": 0.7, "clipped_scale": 0.9}),
        (tm.frame_format(4, tm.qam(16), vectors=700), {"threads": 3}),
        (tm.frame_format(2, [tm.qam(64), tm.qam(4)], vectors=33, crc=True), {"threads": 2}),
        (tm.frame_format(4, tm.qam(16), tm.ldpc_code.wifi(648, "1/2"), vectors=41), {}),
    ],
)
def test_calling_detect_changes_nothing(fmt, options):
    sent = frames(fmt, 12, 10)
    found = [
        Loop(sent, iterations=3, llr_max=5, detector=detector, **options).run()
        for detector in ("sphere", lambda *frame: tm.detect(*frame, 5).extrinsic.astype(float))
    ]
    assert np.array_equal(found[0].bits, found[1].bits)
    assert found[1].detector.stats()["detector_errors"] == 0


def test_what_the_function_is_given():
    sent, watched = frames(FMT, 1, 9), Watched()
    tones = sent.H[0, :5]
    tagged(sent, [frame_tag(sent, 0, channel=tones)], iterations=2, detector=watched).run()
    (y, H, noise_var, points, first), second = watched.calls
    assert np.array_equal(y, sent.y[0])
    assert np.array_equal(H, tones[np.arange(64) % 5])
    assert (type(noise_var), noise_var) == (float, pytest.approx(sent.noise_var))
    assert np.array_equal(points, tm.qam(16))
    assert first.shape == second[4].shape == (64, 16)
    assert not first.any()
    assert second[4].any()


def test_it_may_spoil_its_arguments():
    def careless(*arguments):
        llrs = ours(*arguments)
        for array in (arguments[index] for index in (0, 1, 3, 4)):
            array[...] = np.nan
        return llrs

    sent = frames(FMT, 6, 10)
    assert np.array_equal(Loop(sent, detector=careless).run().bits, iterate(sent, 4, 5.0)[3])


@pytest.mark.parametrize("noise", ["per-vector", "covariance"])
def test_each_vector_may_have_its_own_noise(noise):
    sent, watched = frames(FMT, 4, 16), Watched()
    levels = sent.noise_var * np.linspace(0.8, 1.2, 4 * 64)
    receiver = tm.turbo_receiver(FMT, 4, noise=noise, detector=watched, iterations=1)
    top, sink = gr.top_block(), blocks.vector_sink_b()
    third = blocks.vector_source_f(levels.tolist())
    if noise == "covariance":
        levels = levels[:, None, None] * np.eye(4)
        third = source(levels, 16)
    for port, block in enumerate((source(sent.y, 4), source(sent.H, 16), third)):
        top.connect(block, (receiver, port))
    top.connect(receiver, sink)
    run(top)
    assert np.array_equal(sink.data(), sent.bits.ravel())
    assert np.allclose(np.concatenate([call[2] for call in watched.calls]), levels)


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda llrs: 1 / 0, "ZeroDivisionError"),
        (lambda llrs: sys.exit(3), "SystemExit"),
        (lambda llrs: llrs.T, "(vectors, bits of a vector) = (64, 16), not (16, 64)"),
        (lambda llrs: llrs * 1j, "must hold real numbers, not complex"),
        (lambda llrs: None, "is None: it has to return"),
    ],
)
def test_a_mistake_is_shown_once_and_counted(mistake, said, capsys):
    sent = frames(FMT, 9, 20)

    def faulty(y, *rest):
        llrs = ours(y, *rest).extrinsic
        return mistake(llrs) if y[0, 0] in sent.y[::3, 0, 0] else llrs

    loop = Loop(sent, iterations=2, threads=2, detector=faulty).run()
    assert np.all(loop.bits == sent.bits, axis=1).tolist() == [False, True, True] * 3
    assert loop.detector.stats()["detector_errors"] == 6
    printed = capsys.readouterr().err
    assert printed.count("Traceback") == printed.count("the detector faulty failed") == 1
    assert said in printed


def test_bad_numbers_do_not_spread():
    sent = frames(FMT, 3, 20)
    sent.y[1, 7] = np.nan

    def wild(y, *rest):
        llrs = ours(y, *rest).extrinsic.astype(float) * 1e300
        llrs[3] = np.nan
        return llrs if np.isfinite(y).all() else None

    assert np.array_equal(Loop(sent, detector=wild).run().bits, sent.bits)


@pytest.mark.parametrize(
    ("detector", "said"),
    [
        (3, "must be a name or a function"),
        (lambda y, H: y, r"function of \(y, H, noise_var, points, priors\)"),
        ("math:nothing", "cannot load math:nothing"),
        ("math:pi", "not float"),
        ("mine.py", "'module:function'"),
    ],
)
def test_what_is_no_detector_is_refused_at_once(detector, said):
    for make in (tm.Link, lambda **given: tm.wifi_receiver(2, **given)):
        with pytest.raises((TypeError, ValueError), match=said):
            make(detector=detector)


def test_detect_takes_a_function():
    rng = np.random.default_rng(0)
    y, H, noise_var, _ = vectors(rng, 300, 2, 2, tm.qam(16), 12)
    given = (y, H, noise_var, tm.qam(16), rng.normal(size=(300, 8)), 6)
    theirs, expected = (
        tm.detect(*given, detector=detector, soft_symbols=True)
        for detector in (exhaustive, "sphere")
    )
    assert np.allclose(theirs.extrinsic, expected.extrinsic, atol=1e-3)
    assert np.allclose(theirs.symbol_mean, expected.symbol_mean, atol=1e-3)
    assert np.array_equal(theirs.labels, expected.labels)
    with pytest.raises(ZeroDivisionError):
        tm.detect(*given, detector=lambda *_: 1 / 0)


def test_detect_checks_arguments_that_need_no_conversion_as_it_does_others():
    rng = np.random.default_rng(0)

    def outcome(*arguments):
        try:
            return tm.detect(*arguments, 4.0, max_nodes=200).extrinsic.tolist()
        except ValueError as error:
            return str(error)

    outcomes = []
    for _ in range(300):
        sizes = [3, 2, 3, 2, 2, 4, 3, 4]
        sizes[rng.integers(8)] = rng.choice([0, 1, 2, 3, 4, 9, 65])
        y, H, points = (
            gaussian(rng, *shape).astype("F") for shape in (sizes[:2], sizes[2:5], sizes[5:6])
        )
        given = (H, float(rng.choice([0.1, 0.1, 0.1, 0, np.nan])), points)
        priors = rng.normal(size=sizes[6:]).astype("f")
        outcomes.append(outcome(y, *given, priors))
        assert outcomes[-1] == outcome(y.astype(complex), *given, priors)
    assert {type(each) for each in outcomes} == {list, str}


def heard(chains, antennas, snr_db, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.eye(antennas, len(chains)) + 0.3 * gaussian(rng, antennas, len(chains))
    signal = np.pad(mixing @ chains, ((0, 0), (900, 900)))
    return signal + 0.15 * 10 ** (-snr_db / 20) * gaussian(rng, *signal.shape)


@pytest.mark.parametrize(
    "mode",
    [
        {"rate_mbps": 24},
        {"mcs": 11, "ldpc": True},
        {"mcs": 3, "stbc": 1},
        {"mcs": 32, "width": 40},
        {"mcs": 5, "vht": True, "streams": 2, "width": 80},
    ],
)
@pytest.mark.parametrize("live", [False, True])
def test_wifi(mode, live):
    data, watched = bytes(range(250)) * 4, Watched()
    samples = heard(tm.wifi_modulate(data, **mode), 2, 28)
    width = mode.get("width", 20)
    (packet,) = tm.wifi_decode(samples, width=width, detector=watched, threads=2, live=live)
    assert packet["crc_ok"]
    assert packet["data"][:-4] == data
    assert watched.calls


def test_more_streams_than_antennas_on_the_own_link():
    fmt, watched = tm.frame_format(3, tm.qam(4), vectors=104, crc=True), Watched()
    chains = tm.ofdm_modulate(b"hello" * 20, fmt)
    samples = heard(gaussian(np.random.default_rng(2), 3, 3) @ chains, 2, 30)
    (packet,) = tm.ofdm_decode(samples, fmt, detector=watched)
    assert (packet["crc_ok"], packet["data"]) == (True, b"hello" * 20)
    assert watched.calls[0][1].shape[1:] == (2, 3)


def test_estimating_again_gives_it_parts_of_frames_and_covariances():
    frame, watched = Frame(rx=3, snr_db=24, doppler=2000), Watched()
    neighbour = gaussian(frame.rng, frame.fmt.vectors, 1) * gaussian(frame.rng, 3)
    frame.extra = 0.3 * neighbour
    assert frame.receive(None, detector=ours)["errors"] > 0
    assert frame.receive({}, detector=watched)["errors"] == 0
    assert frame.stats["detector_errors"] == 0
    assert any(np.ndim(call[2]) == 3 for call in watched.calls)
    assert any(len(call[0]) < frame.fmt.vectors for call in watched.calls)


def test_under_overload():
    sent, watched = frames(FMT, 6, 20), Watched()
    values = [frame_tag(sent, n, backlog=0.99) for n in range(6)]
    loop = tagged(sent, values, detector=watched, shortcuts=True).run()
    assert np.array_equal(loop.bits, sent.bits)
    assert loop.detector.stats()["reduced_passes"] > 0
    assert len(watched.calls) == loop.detector.stats()["passes"]


ENDLESS = """
import gc, sys, threading, time
from gnuradio import turbomimo as tm
from support import Loop, frames, until

calls = []
def detector(*frame):
    calls.append(1)
    if collecting:
        gc.collect()
    return tm.detect(*frame, 5)

collecting = False
gc.disable()
sent = frames(tm.frame_format(vectors=600), 2, 12)
loop = Loop(sent, repeat=True, threads=2, detector=detector)
loop.top.start()
until(lambda: len(calls) > 20)
def has_stopped():
    before = len(calls)
    time.sleep(0.3)
    return len(calls) == before
"""


@pytest.mark.parametrize(
    "ending",
    [
        "pass",
        "del loop; until(has_stopped)",
        "loop.cycle = loop; del loop; collecting = True; until(has_stopped)",
        """
        for _ in range(3):
            loop.top.lock(); loop.top.unlock()
            loop.top.stop(); loop.top.wait(); loop.top.start()
            goal = len(calls) + 5
            until(lambda: len(calls) > goal)
        loop.top.stop()
        """,
    ],
    ids=["exit", "dropped", "collected by its own thread", "restarted"],
)
def test_a_running_flowgraph_ends_cleanly(ending):
    program = ENDLESS + textwrap.dedent(ending)
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
