# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a fault is absent, the front end does not report it, and its repair costs nothing."""

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from recording_support import decode
from support import gaussian
from wifi_support import good

FINDINGS = {"interference_db", "image_db", "skew", "chain_cfo_hz"}
DATA = np.random.default_rng(0).bytes(400)


class Mode:
    def __init__(self, antennas, guard, streams=None, tones=(), **wifi):
        self.antennas, self.guard, self.width = antennas, guard, wifi.get("width", 20)
        self.link = None
        if wifi:
            self.sent = tm.wifi_modulate(DATA, **wifi, **({"streams": streams} if streams else {}))
        else:
            self.link = tm.frame_format(streams, tm.qam(64)), tm.ofdm_format(*tones)
            self.sent = tm.ofdm_modulate(DATA, *self.link)

    def receive(self, samples, **options):
        if self.link:
            return tm.ofdm_decode(samples, *self.link, **options)
        return tm.wifi_decode(samples, width=self.width, **options)

    def impaired(self, count, **settings):
        settings |= {"gap": 900, "sample_rate": 1e6 * self.width}
        return np.hstack(
            [tm.impair(self.sent, self.antennas, seed=n, **settings) for n in range(count)]
        )


MODES = {
    "54": Mode(1, 16, rate_mbps=54),
    "short_gi": Mode(1, 8, mcs=7, short_gi=True),
    "mcs15": Mode(2, 16, mcs=15),
    "vht8": Mode(2, 16, 2, mcs=8, vht=True),
    "beamformed": Mode(2, 16, 1, mcs=8, vht=True, smoothing=False),
    "ldpc": Mode(4, 16, mcs=29, ldpc=True),
    "40mhz": Mode(1, 32, mcs=7, width=40),
    "link": Mode(2, 16, 2),
    "long_prefix": Mode(2, 32, 2, (64, 32)),
    "fft256": Mode(2, 64, 2, (256, 64)),
}
each_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)


def findings(packets):
    return sorted(key for packet in packets for key in FINDINGS & packet.keys())


def echoing(mode, gains, cfo, rng, count=8):
    """`gains` are by delay, and each is by antenna. At 40 dB."""
    parts = []
    for _ in range(count):
        sent = np.pad(mode.sent, ((0, 0), (600 + rng.integers(16), 300)))
        heard = 0
        for delay, gain in gains.items():
            rotation = np.linalg.qr(gaussian(rng, mode.antennas, mode.antennas))[0][:, : len(sent)]
            levels = np.resize(gain, (mode.antennas, 1))
            heard = heard + levels * rotation @ np.roll(sent, delay, axis=1)
        heard = heard / np.sqrt(np.mean(np.abs(heard[:, 620:-300]) ** 2))
        heard *= np.exp(2j * np.pi * cfo * np.arange(heard.shape[1]))
        parts.append(heard + 0.01 * gaussian(rng, *heard.shape))
    return np.hstack(parts)


@each_mode
def test_with_no_noise_nothing_is_found(mode):
    for settings in ({}, {"cfo_hz": 7e4}, {"delay_spread": None}):
        packets = mode.receive(mode.impaired(12, **settings))
        assert (len(good(packets)), findings(packets)) == (12, []), settings


@each_mode
@pytest.mark.parametrize("cfo", [0, 0.004])
def test_any_channel_inside_the_guard_interval_decodes(mode, cfo):
    rng, latest = np.random.default_rng(1), mode.guard - 1
    channels = [
        {0: 1, delay: gain}
        for delay in (mode.guard // 2 + 1, 3 * mode.guard // 4, latest)
        for gain in (0.8, 1.26, 4)
    ]
    channels.append(dict.fromkeys(range(mode.guard), 1))
    channels.append({0: [1, 0.2], 3 * mode.guard // 4: [0.2, 1]})  # as if the chains were skewed
    packets = mode.receive(np.hstack([echoing(mode, gains, cfo, rng, 4) for gains in channels]))
    assert len(good(packets)) == 4 * len(channels)
    assert findings(packets) in ([], ["chain_cfo_hz"])  # that test is passed by chance in 0.3%


@each_mode
def test_faults_are_still_mended_among_long_echoes(mode):
    heard = echoing(mode, {0: 1, mode.guard // 2 + 1: 1.26}, 0, np.random.default_rng(2))
    heard += 0.1 * heard.conj()
    heard[1:] = np.roll(heard[1:], 200, axis=1)
    packets = [packet for packet in mode.receive(heard) if packet["crc_ok"]]
    assert len(packets) == 8
    assert np.median([packet["image_db"] for packet in packets]) == pytest.approx(-20, abs=1)


@pytest.mark.parametrize(
    ("mode", "snr_db", "settings"),
    [
        (Mode(1, 16, mcs=0), 2, {}),
        (Mode(2, 16, mcs=11), 11, {}),
        (Mode(2, 16, mcs=11), 11, {"delay_spread": 100e-9, "clock_ppm": 30}),
        (Mode(2, 8, mcs=15, short_gi=True), 25, {}),
        (Mode(2, 16, 2), 15, {}),
    ],
)
def test_weak_packets_lose_nothing_to_the_repairs(mode, snr_db, settings):
    heard = mode.impaired(60, snr_db=snr_db, cfo_hz=5e4, **settings)
    mended, plain = (mode.receive(heard, repairs=repairs) for repairs in (True, False))
    assert 60 > len(good(plain)) > 15
    assert len(good(mended)) >= len(good(plain)) - 1
    assert len(findings(mended)) <= 1


FAULTS = {
    "interference_db": {"tone_db": 0},
    "image_db": {"image_db": -12},
    "skew": {"skew": 300},
    "chain_cfo_hz": {"chain_offset_hz": 8e3},
    "doppler_hz": {"doppler_hz": 3000},
}


@pytest.mark.parametrize("mode", [Mode(2, 16, mcs=9), MODES["link"]], ids=["802.11", "link"])
@pytest.mark.parametrize("key", FAULTS)
def test_one_switch_turns_each_repair_off(mode, key):
    heard = mode.impaired(5, snr_db=35, **FAULTS[key])
    assert any(packet.get(key) for packet in mode.receive(heard))
    plain = mode.receive(heard, repairs=False)
    assert not any(packet.keys() & {*FAULTS, "burst_db"} for packet in plain)


def test_the_switch_reaches_wide_packets_and_the_command(tmp_path):
    mode = MODES["40mhz"]
    heard = mode.impaired(3, snr_db=35, image_db=-27)
    heard.tofile(tmp_path / "r.cf32")
    for flags, found in ([], 3), (["--no-repairs"], 0):
        packets = decode(tmp_path / "r.cf32", "--rate", 40e6, *flags).good
        assert (len(packets), len(findings(packets))) == (3, found)


@pytest.mark.parametrize("width", [20, 40])
def test_an_antenna_that_falls_exactly_silent_spoils_no_later_packet(width):
    place = {"width": width, "channel_width": 80}
    both = tm.wifi_modulate(b"payload!", 11, **place, subchannel=1)
    one = np.pad(tm.wifi_modulate(b"payload!", 3, **place), ((0, 1), (0, 2000)))
    for gap in range(600, 4000, 212):
        heard = np.hstack([both, np.zeros((2, gap)), one])
        assert len(good(tm.wifi_decode(heard, width=80))) == 2, gap
