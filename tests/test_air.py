# SPDX-License-Identifier: GPL-3.0-or-later
"""The front end under interference and the faults of radios, which are modelled here afresh."""

import json

import numpy as np
import pytest
import scipy.ndimage
from gnuradio import turbomimo as tm
from support import gaussian, turbomimo
from test_wifi_receiver import receive
from wifi_support import good, impair, with_fcs

RATE = 20e6


class Scene:
    """Packets of unit power, `gap` samples apart, before any noise."""

    def __init__(self, mcs, antennas, count=6, gap=1500, length=600, cfo_hz=None, seed=0):
        self.rng = rng = np.random.default_rng([mcs, antennas, seed])
        payloads = [rng.bytes(length) for _ in range(count)]
        parts = []
        for payload in payloads:
            sent = tm.wifi_modulate(payload, mcs)
            offset = rng.uniform(-1e5, 1e5) if cfo_hz is None else cfo_hz
            heard = impair(sent, antennas, 200, rng, offset)[:, 200:][:, : sent.shape[1] + 20]
            parts.append(np.pad(heard / np.sqrt(np.mean(np.abs(heard) ** 2)), [(0, 0), (gap, 0)]))
        self.period, self.gap = parts[0].shape[1], gap
        self.signal = np.pad(np.hstack(parts), [(0, 0), (0, 1100)])
        self.time = np.arange(self.signal.shape[1])
        self.sent = list(map(with_fcs, payloads))

    def noise(self, snr_db):
        return 10 ** (-snr_db / 20) * gaussian(self.rng, *self.signal.shape)

    def from_one_place(self, wave):
        return np.exp(2j * np.pi * self.rng.random((len(self.signal), 1))) * wave

    def tone(self, hertz):
        return self.from_one_place(np.exp(2j * np.pi * hertz / RATE * self.time))

    def gfsk(self, hertz):
        bits = self.rng.choice([-1.0, 1.0], len(self.time) // 20 + 1).repeat(20)[self.time]
        swing = 160e3 * scipy.ndimage.gaussian_filter1d(bits, 5.3)
        return self.from_one_place(np.exp(2j * np.pi * np.cumsum(hertz + swing) / RATE))

    def wideband(self, _=None):
        return self.from_one_place(gaussian(self.rng, len(self.time)))

    def delivered(self, samples):
        packets = tm.wifi_decode(samples)
        assert [data for data in good(packets) if data in self.sent] == self.sent
        return [packet for packet in packets if packet["data"] in self.sent]


def median(packets, key):
    return np.median([packet[key] for packet in packets], axis=0)


@pytest.mark.parametrize("gap", [1500, 300])
@pytest.mark.parametrize(
    ("kind", "level_db", "mcs", "antennas"),
    [
        ("tone", 0, 4, 1),
        ("tone", 10, 11, 2),
        ("gfsk", 0, 4, 1),
        ("gfsk", 0, 27, 4),
        ("wideband", 0, 11, 4),
        ("wideband", 15, 3, 4),
    ],
)
def test_interference_is_removed_and_measured(kind, level_db, mcs, antennas, gap):
    scene = Scene(mcs, antennas, gap=gap)
    wave = 10 ** (level_db / 20) * getattr(scene, kind)(-3.3e6)
    packets = scene.delivered(scene.signal + wave + scene.noise(27))
    if level_db <= 10:
        assert median(packets, "interference_db") == pytest.approx(level_db, abs=2)


@pytest.mark.parametrize("hertz", [2.5e6, 312.5e3, 3e4, -8.7e6, 9.7e6])
def test_tones_that_repeat_as_the_preamble_does_or_lie_at_the_edges(hertz):
    scene = Scene(4, 1, cfo_hz=0)
    scene.delivered(scene.signal + scene.tone(hertz) + 0.3 + scene.noise(27))


@pytest.mark.parametrize("kind", ["tone", "wideband"])
def test_an_interferer_that_starts_in_the_data_is_learnt_afterwards(kind):
    scene = Scene(3, 2)
    phase = (scene.time - 400) % scene.period
    wave = getattr(scene, kind)(4.5e6) * (phase > scene.gap + 900)
    packets = scene.delivered(scene.signal + wave + scene.noise(25))
    assert median(packets, "interference_db") == pytest.approx(0, abs=3)


@pytest.mark.parametrize("kind", ["tone", "wideband"])
def test_an_interferer_that_stops_before_the_packet_costs_nothing(kind):
    scene = Scene(15, 2)
    wave = getattr(scene, kind)(4.5e6) * (scene.time % scene.period < scene.gap - 5)
    packets = scene.delivered(scene.signal + wave + scene.noise(30))
    assert median(packets, "snr_db") > 29


@pytest.mark.parametrize("lead", [100, 1000, -1000])
def test_the_stronger_of_two_colliding_packets_comes_through(lead):
    scene, other = Scene(11, 4), Scene(2, 4, seed=1, length=310)
    weaker = np.zeros_like(scene.signal)
    for n in range(len(scene.sent)):
        packet = other.signal[:, n * other.period + other.gap : (n + 1) * other.period]
        start = n * scene.period + scene.gap - lead
        weaker[:, start : start + packet.shape[1]] = packet[:, : weaker.shape[1] - start]
    scene.delivered(scene.signal + 0.6 * weaker + scene.noise(25))


@pytest.mark.parametrize(
    "skew", [(0, 20), (20, 0), (0, 64), (0, 130), (700, 0), (0, 1024), (0, 300, 45, 610)]
)
def test_chains_are_aligned(skew):
    scene = Scene(15 if len(skew) == 2 else 28, len(skew))
    late = np.array([np.roll(row, n) for row, n in zip(scene.signal, skew, strict=True)])
    packets = scene.delivered(late + scene.noise(32))
    assert median(packets, "skew") == pytest.approx(skew, abs=3)
    assert packets[0]["start"] == pytest.approx(scene.gap + 8, abs=14)


def test_packets_that_only_one_antenna_hears_are_not_taken_for_skew():
    first, second = Scene(4, 1, count=1), Scene(4, 1, count=1, length=590, seed=1)
    heard = np.zeros((2, first.signal.shape[1]), complex)
    heard[0] = first.signal[0]
    heard[1, 400:] = second.signal[0, : heard.shape[1] - 400]
    packets = tm.wifi_decode(heard + 0.03 * gaussian(first.rng, *heard.shape))
    assert first.sent[0] in good(packets)
    assert not any("skew" in packet for packet in packets)


@pytest.mark.parametrize("cfo_hz", [0, 78e3, -2e5])
def test_the_image_is_removed_and_measured(cfo_hz):
    scene = Scene(15, 2, cfo_hz=cfo_hz)
    heard = scene.signal + scene.noise(32)
    packets = scene.delivered(heard + np.array([[0.1j], [-0.07]]) * heard.conj())
    assert median(packets, "image_db") == pytest.approx(-20, abs=0.7)


@pytest.mark.parametrize("step_hz", [1e3, -12e3])
def test_each_chain_has_its_own_carrier(step_hz):
    scene = Scene(28, 4, length=2000)
    offsets = step_hz * np.arange(4)
    turns = np.exp(2j * np.pi * np.outer(offsets, scene.time) / RATE)
    packets = scene.delivered(scene.signal * turns + scene.noise(26))
    assert median(packets, "chain_cfo_hz") == pytest.approx(offsets, abs=100)


def test_each_chain_has_its_own_phase_noise():
    scene = Scene(12, 2, length=4000)
    steps = np.sqrt(2 * np.pi * 200 / RATE) * scene.rng.standard_normal(scene.signal.shape)
    scene.delivered(scene.signal * np.exp(1j * np.cumsum(steps, axis=1)) + scene.noise(26))


def test_the_clock_offset_holds_while_the_channel_moves():
    rng = np.random.default_rng(0)
    sent, estimates = tm.wifi_modulate(bytes(9000), 9), []
    for _ in range(5):
        # Flat fading turns all tones alike, so none of it is drift.
        shifts = 300 * np.cos(2 * np.pi * rng.random((8, 2, 2, 1)))
        paths = np.exp(2j * np.pi * shifts * np.arange(sent.shape[1]) / RATE)
        faded = (np.sum(gaussian(rng, 8, 2, 2, 1) * paths, axis=0) * sent).sum(axis=1)
        heard = impair(faded, 2, 30, rng, ppm=20, echoes=(1,))
        estimates.append(tm.wifi_decode(heard, 1)[0]["clock_ppm"])
    assert np.median(np.abs(np.array(estimates) - 20)) < 12


def test_clean_packets_have_no_findings():
    scene = Scene(11, 2, count=40, length=200, gap=300)
    packets = scene.delivered(scene.signal + scene.noise(22))
    keys = {"interference_db", "image_db", "skew", "chain_cfo_hz"}
    assert sum(len(keys & packet.keys()) for packet in packets) <= 1


def test_the_result_does_not_depend_on_how_the_samples_are_cut_up():
    scene = Scene(11, 2)
    heard = scene.signal + scene.tone(5e6) + scene.noise(25)
    heard[1] = np.roll(heard[1], 500)
    whole, pieces = (receive(heard.astype(np.complex64), chunk)[0] for chunk in (None, 97))
    assert good(whole) == scene.sent
    assert [(p["start"], p["snr_db"]) for p in pieces] == [(p["start"], p["snr_db"]) for p in whole]


def test_decode_says_what_was_found(tmp_path):
    scene = Scene(11, 2)
    heard = scene.signal + scene.noise(30)
    heard += 0.1 * heard.conj()
    heard[1] = np.roll(heard[1], 200)
    heard.T.astype(np.complex64).tofile(tmp_path / "late.cf32")
    done = turbomimo("decode", tmp_path / "late.cf32", "--channels", 2, "--json")
    said = done.stderr
    assert json.loads(done.stdout.splitlines()[0])["skew"] == pytest.approx([0, 200], abs=3)
    assert "samples late showed in 6 of 6" in said
    assert "I/Q image at -20 dB" in said


def test_a_tone_on_chains_with_their_own_carriers():
    scene = Scene(11, 2, length=1500)
    turns = np.exp(2j * np.pi * np.outer([0, 1e3], scene.time) / RATE)
    scene.delivered((scene.signal + scene.tone(-5e6)) * turns + scene.noise(27))


@pytest.mark.parametrize(
    "fault", [{"tone_db": 5}, {"gfsk_db": 0}, {"skew": 300}, {"image_db": -15}], ids=str
)
def test_wide_packets_gain_too(fault):
    sent = tm.wifi_modulate(bytes(1000), 13, width=40)
    settings = {"sample_rate": 40e6, "snr_db": 30, "cfo_hz": 5e4, **fault}
    heard = np.hstack([tm.impair(sent, gap=2000, seed=seed, **settings) for seed in range(5)])
    assert good(tm.wifi_decode(heard, width=40)) == [with_fcs(bytes(1000))] * 5


@pytest.mark.parametrize(
    ("size", "cp", "antennas", "snr_db"), [(32, 8, 3, 24), (1024, 72, 3, 24), (128, 16, 16, 12)]
)
@pytest.mark.parametrize(
    ("fault", "key"),
    [
        ({"tone_db": 10}, "interference_db"),
        ({"wideband_db": 0}, "interference_db"),
        ({"skew": 300}, "skew"),
        ({"chain_offset_hz": 2e3}, "chain_cfo_hz"),
    ],
    ids=str,
)
def test_a_link_of_ones_own_gains_too(size, cp, antennas, snr_db, fault, key):
    fmt, ofdm = tm.frame_format(2, tm.qam(16), vectors=250, crc=True), tm.ofdm_format(size, cp)
    sent = tm.ofdm_modulate(bytes(700), fmt, ofdm)
    heard = [tm.impair(sent, antennas, gap=700, seed=n, snr_db=snr_db, **fault) for n in range(2)]
    packets = tm.ofdm_decode(np.hstack(heard), fmt, ofdm)
    assert good(packets) == [bytes(700)] * 2
    assert all(key in packet for packet in packets)


def test_a_tone_beyond_the_preambles_tones_but_not_the_datas():
    scene = Scene(11, 2, cfo_hz=-9e4)
    scene.delivered(scene.signal + 3 * scene.tone(8.75e6) + scene.noise(24))


def test_a_tone_that_comes_while_a_packet_seems_to_go_on():
    scene = Scene(4, 1)
    heard = scene.signal + 2 * scene.tone(3e6)
    cut_off = 7 * tm.wifi_modulate(bytes(4000), 0)[:, :1500]
    scene.delivered(np.hstack([cut_off, heard + scene.noise(27)]))
