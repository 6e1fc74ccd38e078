# SPDX-License-Identifier: GPL-3.0-or-later
"""The front end gives the same on every instruction set, and with any number of helpers."""

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._base.streaming import decode_chunks
from support import gaussian

FMT = tm.frame_format(1, tm.qam(16))
DATA = np.random.default_rng(0).bytes(200)


@pytest.mark.parametrize(("size", "antennas"), [(64, 1), (90, 3), (128, 2), (256, 3)])
def test_the_channel_estimate_is_numpys_transform_of_the_taps(isa, size, antennas):
    rng = np.random.default_rng(size)
    ofdm = tm.ofdm_format(size)
    taps = 0.3 * gaussian(rng, antennas, 3) + [1, 0, 0]
    sent = np.pad(tm.ofdm_modulate(DATA, FMT, ofdm)[0], 701)
    heard = np.array([np.convolve(sent, row) for row in taps])
    heard *= np.exp(0.01j * np.arange(heard.shape[1]))
    heard += 3e-4 * gaussian(rng, *heard.shape) + 0.05
    (packet,) = tm.ofdm_decode(heard, FMT, ofdm)
    assert packet["data"] == DATA
    estimate = np.abs(packet["channel_estimate"]).reshape(-1, antennas)
    expected = np.abs(np.fft.fft(taps, size)[:, ofdm.data_tones].T)
    # Each antenna is scaled by its own noise.
    assert np.allclose(estimate / estimate.mean(0), expected / expected.mean(0), atol=0.02)


def test_just_the_unusable_samples_are_counted_wherever_they_lie(isa):
    samples = 0.1 * gaussian(np.random.default_rng(1), 1, 9003)
    places = [0, 15, 16, 1100, 1663, 5000, 8999, 9002]
    samples[0, places] = [np.nan, np.inf, 1e15, -2e15j, 1.1e15, complex(0, np.nan), 3e38, -np.inf]
    samples[0, 3008:3024] = 1.1e15  # a whole block, in which nothing varies
    samples[0, [7000, 7100]] = 9e14
    receiver = tm.wifi_receiver(1)
    decode_chunks([samples.astype(np.complex64)], receiver, list)
    assert receiver.stats()["front_end"]["bad_samples"] == len(places) + 16


@pytest.mark.parametrize("wifi", [True, False])
def test_helpers_change_nothing_as_faults_come_and_go(wifi):
    sent = tm.wifi_modulate(DATA, mcs=3) if wifi else tm.ofdm_modulate(DATA, FMT)
    faults = [{}, {"tone_db": -5}, {}, {"skew": 40}, {}, {"image_db": -22}, {"snr_db": 0}, {}] * 2
    parts = [
        tm.impair(sent, 2, gap=250, seed=seed, **{"snr_db": 28} | fault)
        for seed, fault in enumerate(fault for fault in faults for _ in range(3))
    ]

    def receive(threads):
        receiver = (
            tm.wifi_receiver(2, threads=threads)
            if wifi
            else tm.ofdm_receiver(FMT, antennas=2, threads=threads)
        )
        packets = []
        decode_chunks([np.hstack(parts)], receiver, packets.extend)
        return [p | {"arrived": 0} for p in packets], receiver.stats()["front_end"]

    alone = receive(1)
    assert {"interference_db", "skew", "image_db"} <= {key for p in alone[0] for key in p}
    np.testing.assert_equal(receive(6), alone)
