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
    path = tm.radio_channel(2, 3, **settings)._path.native
    whole = path.receive(path.transmit(x))
    assert power_db(heard - whole) < -60


def test_a_seed_gives_numpys_noise_and_the_released_multipath():
    noise = tm.impair(np.zeros((2, 300_000)), level=1, snr_db=0, delay_spread=None, seed=7)
    normals = np.random.default_rng([7, 2]).standard_normal((300_000, 2, 2), np.float32)
    np.testing.assert_allclose(noise.T, normals.view(np.complex64)[..., 0] / 2**0.5, atol=1e-5)
    assert tm.impair(ONES[:, :9], 2, seed=7)[:, -1] == pytest.approx(
        [0.6311 - 0.6145j, 0.4609 - 0.4913j], abs=1e-4
    )


@pytest.mark.parametrize("shape", [(1, 3, 2), (40, 3, 2), (3, 2), (5,)])
def test_taps_are_convolved_as_they_are_and_the_snr_follows_them(shape):
    rng = np.random.default_rng(0)
    x, taps = gaussian(rng, 2, 20001), 0.1 * gaussian(rng, *shape)
    full = taps[:, None, None] * np.eye(2) if len(shape) == 1 else taps.reshape(-1, 3, 2)
    expected = np.array([sum(map(np.convolve, x, row))[:20001] for row in full.transpose(1, 2, 0)])
    assert power_db(tm.impair(x, taps=taps) - expected) < -100
    noise = tm.impair(x, taps=taps, snr_db=10) - expected
    assert power_db(expected) - power_db(noise) == pytest.approx(10, abs=0.15)
    block = tm.radio_channel(2, len(expected), channel="tgn-b")
    block.set_taps(taps)
    block.set_channel(None)
    assert power_db(through_block(x, block, len(expected))[:, 24:] - expected[:, :-24]) < -100


@pytest.mark.parametrize("los", [False, True])
def test_tgn_has_the_models_correlation_over_tones_and_antennas(los):
    model, impulse = tm.channel_model("tgn-e", 2, 1, spacing=0.3, los=los), np.ones((1, 1))
    heard = [tm.impair(impulse, channel=model, gap=64, normalise=False, seed=k) for k in range(500)]
    taps = np.fft.ifftshift(np.array(heard)[..., :128], axes=-1)
    H = np.fft.fft(taps)[..., :50:8].swapaxes(1, 2).reshape(500, -1)
    expected = model.draw(np.random.default_rng(0), 5000, 64)[:, :25:4].reshape(5000, -1)
    assert np.abs(H.T @ H.conj() / 500 - expected.T @ expected.conj() / 5000).max() < 0.15
    moving = tm.impair(ONES, channel=model, doppler_hz=2000)[:, 100:-100]
    assert np.abs(np.diff(moving)).max() < 0.01 < 0.3 < np.abs(moving - moving[:, :1]).max()


def test_each_tag_plays_another_measured_packet():
    measured = np.arange(1, 5).reshape(4, 1, 1, 1) * np.ones((4, 52, 1, 1))
    key = pmt.intern("tx_sob")
    tags = [gr.python_to_tag((at, key, pmt.PMT_T, pmt.PMT_F)) for at in range(0, 9000, 300)]
    block = tm.radio_channel(1, 1, channel=measured, normalise=False, redraw_tag="tx_sob")
    with pytest.raises(ValueError, match="cannot move"):
        block.set_doppler_hz(10)
    heard = through_block(ONES[:, :9000], block, 1, tags)[0, 150::300]
    assert set(np.round(heard * 7.5**0.5, 1)) == {1, 2, 3, 4}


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
    [
        {"doppler_hz": -1},
        {"snr_db": np.nan},
        {"skew": 0.5},
        {"dopler": 1},
        {"cfo_hz": None},
        *(
            {"taps": taps}
            for taps in ([], [np.nan], np.ones((2, 2)), np.ones(1025), np.ones((65, 1)))
        ),
        *({"channel": name} for name in ("rayleigh", "tgn-g", [1, 0.5])),
        {"taps": [1], "channel": "tgn-c"},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        tm.impair(ONES, **settings)
