# SPDX-License-Identifier: GPL-3.0-or-later
"""Re-estimation finds the transmitters' noise, and takes nothing else for it."""

import importlib

import numpy as np
import pmt
import pytest
from gnuradio import blocks
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.findings import Findings
from support import ROOT, dictionary, frame_tag, frames, gaussian, json_lines, tagged, turbomimo
from test_reestimation import Frame


def noisy(evm_db, **shape):
    frame = Frame(**{"snr_db": 30} | shape)
    errors = 10 ** (evm_db / 20) * gaussian(frame.rng, frame.fmt.vectors, frame.fmt.streams)
    frame.extra = np.einsum("nij,nj->ni", frame.H[frame.time, frame.tone], errors)
    return frame


@pytest.fixture
def powder(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("powder")


def test_real_transmitters_cost_little_more_than_if_their_noise_were_given(data, powder):
    def delivered(names, noise, again):
        bursts = [powder.Burst(data / "powder-8x2", n, r) for n in names for r in ("1/2", "3/4")]
        return [m for b in bursts for m in b.receive(powder.SUBSETS, noise, again, iterations=4)]

    qam = ["qam16_a", "qam16_b"]
    found = delivered(qam, "residual", True)
    assert len(found) >= 0.93 * len(delivered(qam, "covariance", True)) > 100
    # The data's own README gives -12 to -16 dB.
    assert -17 < np.median([meta["evm_db"] for meta in found if "evm_db" in meta]) < -12
    assert sum("burst_db" in meta for meta in found) <= 2
    assert len(delivered(["qpsk"], "residual", True)) == 2 * len(powder.SUBSETS)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ({}, {}),
        ({"rx": 5}, {"gain": 1e-9}),
        ({"symbols": 300}, {"threads": 3}),
        ({"streams": 4, "rx": 4, "tones": 234, "symbols": 12}, {"detector": "ep"}),
        ({"snr_db": 60}, {}),
    ],
)
def test_it_is_measured_and_is_neither_motion_nor_a_burst(shape, options):
    found = noisy(-15, **shape).receive({"from_pass": 1}, **options)
    assert found["errors"] == 0
    assert found["evm_db"] == pytest.approx(-15, abs=1.5)
    assert found["doppler_hz"] == 0
    assert "burst_db" not in found


def test_it_saves_a_frame_with_no_tone_numbers_and_under_a_given_covariance():
    frame = noisy(-11.5)
    covariance = pmt.init_c32vector(4, frame.noise_var * np.array([1, 0.2, 0.2, 1]))
    assert frame.receive(None)["errors"] > 0
    assert frame.receive(pmt.PMT_T)["errors"] == 0
    assert frame.receive({}, noise=covariance)["errors"] == 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fault", ["none", "weak", "motion", "burst", "phase"])
def test_other_faults_do_not_pass_for_it(fault, seed):
    snr_db, doppler = 11 if fault == "weak" else 25, 400 * (fault == "motion")
    frame = Frame(symbols=60, rx=3, snr_db=snr_db, doppler=doppler, seed=seed)
    if fault == "burst":
        on = frame.time >= 15
        frame.extra = np.outer(on * gaussian(frame.rng, len(on)), gaussian(frame.rng, 3))
    if fault == "phase":
        frame.H *= np.exp(0.1j * frame.rng.standard_normal((60, 1, 1, 1)))
    found = frame.receive({"from_pass": 1})
    assert found["errors"] == 0
    assert "evm_db" not in found


def test_it_is_told_from_motion_and_a_burst_in_one_frame():
    frame = noisy(-16, symbols=90, rx=4, doppler=300)
    on = (frame.time >= 40) & (frame.time < 60)
    frame.extra += np.outer(on * gaussian(frame.rng, len(on)), np.sqrt(2) * 1j ** np.arange(4))
    frame.extra[77, 0] = np.nan
    found = frame.receive({})
    assert found["errors"] == 0
    assert found["evm_db"] == pytest.approx(-16, abs=2)
    assert found["doppler_hz"] == pytest.approx(300, rel=0.45)
    assert -8 < found["burst_db"] < 3  # doubtful vectors count less, so it reads low


@pytest.mark.parametrize(("mcs", "evm_db", "ldpc"), [(31, -21, False), (31, -20, True)])
def test_the_command_names_a_noisy_sender(mcs, evm_db, ldpc, tmp_path):
    sent = tm.wifi_modulate(np.random.default_rng(0).bytes(996), mcs, ldpc=ldpc)
    heard = [tm.impair(sent, gap=750, snr_db=36, evm_db=evm_db, seed=n) for n in range(12)]
    np.save(tmp_path / "heard.npy", np.hstack(heard))
    good = [p for p in json_lines("decode", tmp_path / "heard.npy") if p["fcs_ok"]]
    assert len(good) >= 10
    levels = [packet["evm_db"] for packet in good if "evm_db" in packet]
    assert np.median(levels) == pytest.approx(evm_db, abs=2)
    summary = turbomimo("decode", tmp_path / "heard.npy").stderr
    assert "with an EVM of" in summary
    assert "Interference" not in summary


@pytest.mark.parametrize(("level", "lines"), [(-14, 1), (5, 2)])
def test_the_summary_does_not_count_it_again_as_interference(level, lines):
    findings = Findings(20e6)
    packet = {"crc_ok": True, "cfo_hz": 0, "evm_db": -15, "interference_db": level}
    findings.add([packet], packet.keys())
    assert len(findings.lines(1)) == lines
    assert "EVM of -15 dB" in findings.lines(1)[-1]


@pytest.mark.parametrize("evm_db", [-16.0, np.array([-15.0, -19.0])])
def test_the_tag_means_what_the_argument_of_detect_means(evm_db):
    sent = frames(tm.frame_format(2, 2 * tm.qam(16), crc=True), 1, 20, rx=3)
    loop = tagged(sent, [frame_tag(sent, 0, evm_db=evm_db)], iterations=1, llr_max=50)
    llrs = blocks.vector_sink_f()
    loop.top.connect(loop.detector, llrs)
    assert np.array_equal(loop.run().bits, sent.bits)
    arguments = sent.y[0], sent.H[0], sent.noise_var, sent.fmt.points, None, 50
    expected = tm.detect(*arguments, evm_db=evm_db).extrinsic
    assert llrs.data() == pytest.approx(expected.ravel(), abs=0.02)


def test_an_evm_from_the_tag_stays_in_the_pdu_when_more_is_found():
    sent = frames(tm.frame_format(2, tm.qam(16), vectors=512, crc=True), 1, 40, rx=3)
    H = sent.H[0, :64]
    symbols = sent.fmt.encode(sent.bits)[0] + 0.15 * gaussian(np.random.default_rng(0), 512, 2)
    sent.y = np.einsum("kij,nkj->nki", H, symbols.reshape(8, 64, 2)).reshape(1, 512, 3)
    sent.y += 0.01 * gaussian(np.random.default_rng(1), *sent.y.shape)
    asked = {"channel": H, "reestimate": dictionary(from_pass=1)}
    (estimated,) = tagged(sent, [frame_tag(sent, 0, **asked)]).run().pdus
    (given,) = tagged(sent, [frame_tag(sent, 0, evm_db=-30.0, **asked)]).run().pdus
    assert estimated["evm_db"] == pytest.approx(-16.5, abs=1.5)
    assert given["crc_ok"]
    assert given["evm_db"] == -30
