# SPDX-License-Identifier: GPL-3.0-or-later
"""Each impairment against its definition, and the block against the function."""

import numpy as np
import pmt
import pytest
import scipy.special
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import gaussian

RATE = 20e6
ONES = np.ones((1, 40000), complex)


def power_db(x):
    return 10 * np.log10(np.mean(np.abs(x) ** 2))


def hertz(x):
    return np.angle(x[..., 1:] * x[..., :-1].conj()) * RATE / (2 * np.pi)


def cabled(x, rx=2, **settings):
    return tm.impair(x, rx, delay_spread=None, **settings)


def test_cables_change_nothing_and_skew_delays_every_second_chain():
    x = gaussian(np.random.default_rng(0), 4, 20000).astype(np.complex64)
    expected = np.pad(x, ((0, 0), (30, 30)))
    assert np.array_equal(cabled(x, 4, gap=30), expected)
    expected[1::2] = np.roll(expected[1::2], 20, axis=1)
    assert np.array_equal(cabled(x, 4, gap=30, skew=20), expected)


@pytest.mark.parametrize("name", ["snr_db", "tone_db", "gfsk_db", "wideband_db"])
def test_levels_are_relative_to_the_signal_at_one_antenna(name):
    x = 0.3 * gaussian(np.random.default_rng(0), 3, 40000)
    wanted = tm.impair(x, 4, gap=9000)
    added = tm.impair(x, 4, gap=9000, **{name: 7}) - wanted
    level = power_db(added) - power_db(wanted[:, 9000:-9000])
    assert level == pytest.approx(-7 if name == "snr_db" else 7, abs=0.15)


def test_multipath_has_the_exponential_profile_and_jakes_correlation():
    taps = tm.impair(np.ones((8, 1)), 64, gap=9, normalise=False, sample_rate=50e6)
    profile = 10 * np.log10(np.mean(np.abs(taps[:, 9:15]) ** 2, axis=0))
    assert np.polyfit(range(6), profile, 1)[0] == pytest.approx(-4.343 * 20 / 30, abs=0.4)
    settings = {"delay_spread": 0, "normalise": False, "doppler_hz": 100, "sample_rate": 1e5}
    gains = np.vstack([tm.impair(ONES[:, :1000], 64, seed=k, **settings) for k in range(20)])
    lags = np.arange(1000) / 1e5
    correlation = np.mean(gains * gains[:, :1].conj(), axis=0)
    assert np.abs(correlation - scipy.special.j0(2 * np.pi * 100 * lags)).max() < 0.1


def test_offsets():
    heard = cabled(ONES, 3, cfo_hz=-5e4, chain_offset_hz=1e3)
    assert hertz(heard).mean(axis=1) == pytest.approx([-5e4, -4.9e4, -4.8e4], abs=1)
    time = np.arange(40000)
    for ppm in (-900, 40):
        heard = cabled(np.exp(2.7j * time), 1, clock_ppm=ppm)[0]
        # The clocks agree at the start of the resampler's delay.
        exact = np.exp(2.7j * (time + (time + 24) * ppm * 1e-6))
        assert power_db((heard - exact)[100:-100]) < -60


def test_linewidth_and_image():
    steps = hertz(cabled(ONES, linewidth_hz=200)) * 2 * np.pi / RATE
    assert np.cov(steps) * RATE / (2 * np.pi) == pytest.approx(200 * np.eye(2), abs=6)
    spectrum = np.abs(np.fft.fft(cabled(ONES, cfo_hz=RATE / 40, image_db=-22)))
    assert 20 * np.log10(spectrum[:, -1000] / spectrum[:, 1000]) == pytest.approx([-22, -22])


def test_interferers_have_their_form_and_timing():
    silence = np.zeros((1, 40000))
    swing = hertz(tm.impair(silence, level=1, gfsk_db=0, gfsk_hz=3e6))[0] - 3e6
    assert np.abs(swing).max() == pytest.approx(160e3, rel=0.01)
    assert set(np.diff(np.flatnonzero(np.diff(swing[3:] > 0))) % 20) <= {19, 0, 1}
    timing = {"interference_start": 1e-4, "interference_length": 2e-4, "interference_period": 5e-4}
    tone = tm.impair(silence, level=1, tone_db=0, tone_hz=-2e6, **timing)[0]
    edges = np.flatnonzero(np.diff(tone != 0))[:3]
    assert edges == pytest.approx([2000, 6000, 12000], abs=1)
    assert hertz(tone[2010:5990]) == pytest.approx(-2e6, abs=10)
    wide = tm.impair(silence, 3, level=1, wideband_db=0, delay_spread=0)
    assert np.linalg.matrix_rank(np.cov(wide), 1e-4) == 1


def through_block(x, block, rx, tags=()):
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(rx)]
    for port, samples in enumerate(x):
        flowgraph.connect(blocks.vector_source_c(samples, tags=tags), (block, port))
    for port, sink in enumerate(sinks):
        flowgraph.connect((block, port), sink)
    flowgraph.run(777)
    return np.array([sink.data() for sink in sinks])


def test_the_block_does_not_depend_on_how_the_stream_is_cut():
    x = gaussian(np.random.default_rng(0), 2, 20000)
    settings = {
        "level": 1,
        "snr_db": 20,
        "doppler_hz": 900,
        "cfo_hz": 1e4,
        "clock_ppm": -700,
        "tone_db": 0,
    }
    settings |= {
        "gfsk_db": -3,
        "wideband_db": -5,
        "chain_offset_hz": 50,
        "linewidth_hz": 99,
        "skew": 1000,
    }
    block = tm.radio_channel(2, 3)
    for name, value in settings.items():
        getattr(block, f"set_{name}")(value)
    heard = through_block(x, block, 3)
    assert heard.shape[1] == pytest.approx(20014, abs=1)
    whole = tm.radio_channel(2, 3, **settings)._path.run(x.astype(np.complex64))
    assert power_db(heard - whole) < -60


def test_a_tag_draws_new_multipath_and_bad_samples_pass():
    x = ONES[:, :9000].copy()
    x[0, 100] = np.nan
    tags = [gr.python_to_tag((5000, pmt.intern("tx_sob"), pmt.PMT_T, pmt.PMT_F))]
    heard = through_block(x, tm.radio_channel(1, 2, redraw_tag="tx_sob"), 2, tags)
    changes = np.abs(np.diff(heard[:, 200:])).max(axis=0)
    assert np.isfinite(changes).all()
    assert list(np.flatnonzero(changes > 1e-4) + 201) == [5000]


@pytest.mark.parametrize(
    "settings",
    [{"doppler_hz": -1}, {"snr_db": np.nan}, {"skew": 0.5}, {"dopler": 1}, {"cfo_hz": None}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        tm.impair(ONES, **settings)
