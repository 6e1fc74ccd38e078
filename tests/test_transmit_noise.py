# SPDX-License-Identifier: GPL-3.0-or-later
"""Transmitters' noise and compression: on samples, in simulations, and given to `detect`."""

import itertools

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._transmit_noise import distortion_power
from support import gaussian


def power_db(x):
    return 10 * np.log10(np.mean(np.abs(x) ** 2))


def test_the_noise_has_its_level_takes_the_signals_path_and_stops_with_it():
    x = 0.3 * gaussian(np.random.default_rng(0), 1, 40000)
    clean = tm.impair(x, 3, gap=500, delay_spread=0)
    added = tm.impair(x, 3, gap=500, delay_spread=0, evm_db=-20) - clean
    assert power_db(added) - power_db(clean) == pytest.approx(-20, abs=0.1)
    assert not added[:, :500].any()
    assert not added[:, -500:].any()
    assert np.linalg.svd(np.hstack([clean, added]), compute_uv=False)[1] < 1e-3


def test_an_amplifier_is_linear_far_below_saturation_and_keeps_the_phase():
    x = np.array([0.01j, -2, 200], complex)
    heard = tm.impair(x, delay_spread=None, level=1, backoff_db=20 * np.log10(2))[0]
    assert heard == pytest.approx([0.01j, -2 / 2 ** (1 / 6), 2], rel=1e-4)


@pytest.mark.parametrize("backoff_db", [0, 4, 8])
def test_the_simulators_distortion_is_that_of_compressed_ofdm(backoff_db):
    sent = np.random.default_rng(1).choice(tm.qam(16), (400, 1024))
    heard = tm.impair(np.fft.ifft(sent).ravel(), delay_spread=None, backoff_db=backoff_db)
    tones = np.fft.fft(heard.reshape(sent.shape))
    gain = np.vdot(sent, tones) / np.vdot(sent, sent)
    expected = 10 * np.log10(distortion_power(backoff_db))
    assert power_db(tones / gain - sent) == pytest.approx(expected, abs=0.4)


def test_the_block_with_its_setters_does_what_the_function_does():
    x = (0.15 * gaussian(np.random.default_rng(2), 1, 30000)).astype(np.complex64)
    channel, sink = tm.radio_channel(1, 1), blocks.vector_sink_c()
    channel.set_evm_db(-18)
    channel.set_backoff_db(3)
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c(x[0]), channel, sink)
    flowgraph.run()
    expected = tm.impair(x, level=0.15, evm_db=-18, backoff_db=3)[0]
    assert np.allclose(sink.data()[24:20024], expected[:20000], atol=1e-5)


@pytest.mark.parametrize("evm_db", [-12, [-8, -20]])
@pytest.mark.parametrize("coloured", [False, True])
def test_detect_matches_an_exhaustive_search_under_the_stated_covariance(evm_db, coloured):
    rng = np.random.default_rng(3)
    points = [3 * tm.qam(4), tm.qam(16)]
    y, H = 2 * gaussian(rng, 20, 3), gaussian(rng, 20, 3, 2)
    N = np.diag([0.1, 0.2, 0.4] if coloured else [0.2] * 3)
    found = tm.detect(y, H, N[None] if coloured else 0.2, points, evm_db=evm_db).extrinsic
    powers = 10 ** (np.array(evm_db) / 10) * np.array([9, 1])
    sent = np.array(list(itertools.product(*points)))
    bits = np.array(list(itertools.product([False, True], repeat=6)))
    for k in range(20):
        error = y[k] - sent @ H[k].T
        inverse = np.linalg.inv(N + H[k] @ np.diag(powers) @ H[k].conj().T)
        metric = np.einsum("si,ij,sj->s", error.conj(), inverse, error).real
        expected = [metric[~one].min() - metric[one].min() for one in bits.T]
        assert found[k] == pytest.approx(expected, abs=5e-3)


def test_detect_erases_a_bad_channel_and_survives_any_noise_level():
    rng = np.random.default_rng(4)
    H = gaussian(rng, 4, 4, 2)
    y = H @ tm.qam(4)[:2]
    H[0, 0, 0] = np.nan
    found = tm.detect(y, H, [1, np.inf, 1e-30, 1], tm.qam(4), evm_db=-20)
    assert np.abs(found.extrinsic[:2]).max() < 1e-6
    assert found.labels[2:].tolist() == [[0, 1]] * 2


@pytest.mark.parametrize("evm_db", [np.nan, 21, [-20] * 3, "low"])
def test_a_bad_evm_is_named(evm_db):
    for call in (
        lambda: tm.detect(np.ones((1, 2)), np.eye(2), 1, tm.qam(4), evm_db=evm_db),
        lambda: tm.Link(evm_db=evm_db),
        lambda: tm.impair(np.ones(9), evm_db=evm_db),
    ):
        with pytest.raises((ValueError, TypeError), match="evm_db"):
            call()


@pytest.mark.parametrize("fault", [{"evm_db": -14}, {"backoff_db": 1}])
def test_a_simulated_receiver_gains_by_knowing_the_transmitters_noise(fault):
    fmt = tm.frame_format(4, tm.qam(16), puncture="3/4")

    def errors(**settings):
        link = tm.Link(fmt, "rayleigh", llr_max=8, **settings)
        return tm.simulate(30, link, [1], frames=64)[0]["frame_errors"]

    assert errors() == 0
    assert errors(**fault) < 0.5 * errors(**fault, evm_known=False)


def test_a_sweep_does_not_resume_under_other_transmitters(tmp_path):
    file = tmp_path / "sweep.jsonl"
    tm.simulate(20, tm.Link(llr_max=4, evm_db=-20), 1, frames=2, file=file)
    with pytest.raises(ValueError, match="evm_known"):
        tm.simulate(20, tm.Link(llr_max=4, evm_db=-20, evm_known=False), 1, frames=2, file=file)
