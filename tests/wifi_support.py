# SPDX-License-Identifier: GPL-3.0-or-later
"""802.11 signals for the tests, with an impairment model of their own."""

import zlib

import numpy as np
import references
import scipy.signal
from gnuradio import turbomimo as tm
from support import gaussian

DATA_TONES = np.setdiff1d(np.arange(-26, 27), [-21, -7, 0, 7, 21])


def with_fcs(payload):
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def foreign(data, mcs):
    folder = data / "wifi-ht-waveforms"
    chains = [
        np.fromfile(folder / f"mcs{mcs:02}_tx{n}.cf32", np.complex64) for n in range(mcs // 8 + 1)
    ]
    return np.array(chains), (folder / f"mcs{mcs:02}.psdu").read_bytes()


def impair(chains, rx, snr_db, rng, cfo_hz=0, ppm=0, echoes=(1, 0.4, 0, 0.2)):
    """A well-conditioned first path with echoes, offsets and noise."""
    samples = np.pad(chains, ((0, 0), (200 + rng.integers(16), 200)))
    taps = gaussian(rng, len(echoes), rx, len(chains)) * np.reshape(echoes, (-1, 1, 1)) / 2
    taps[0] = np.linalg.qr(gaussian(rng, rx, rx))[0][:, : len(chains)]
    heard = sum(tap @ np.roll(samples, delay, axis=1) for delay, tap in enumerate(taps))
    time = np.arange(heard.shape[1])
    if ppm:
        dense = scipy.signal.resample(heard, 32 * len(time), axis=1)
        heard = np.array(
            [np.interp(32 * time * (1 + ppm * 1e-6), np.arange(len(d)), d) for d in dense]
        )
    noise = np.sqrt(np.mean(np.abs(heard[:, 220:-200]) ** 2) / 10 ** (snr_db / 10))
    heard = heard * np.exp(2j * np.pi * cfo_hz / 20e6 * time) + noise * gaussian(rng, *heard.shape)
    return heard.astype(np.complex64)


def good(packets):
    return [packet["data"] for packet in packets if packet["crc_ok"]]


def ht_signal(mcs=0, length=100, wide=0, stbc=0, ldpc=0, break_crc=False):
    fields = [(mcs, 7), (wide, 1), (length, 16), (7, 3), (0, 1), (stbc, 2), (ldpc, 1), (0, 3)]
    bits = [(value >> i) & 1 for value, width in fields for i in range(width)]
    register = 0xFF
    for bit in bits:
        register = ((register << 1) & 0xFF) ^ (0x07 if (register >> 7) ^ bit else 0)
    return bits + [1 ^ break_crc ^ (register >> i) & 1 for i in range(7, -1, -1)] + [0] * 6


def with_header(bits, axes=(1j, 1j)):
    """A one-stream HT packet whose two HT-SIG symbols are replaced."""
    packet = tm.wifi_modulate(bytes(96), 0)
    coded = references.convolve(bits, (0o133, 0o171)).reshape(2, 48)
    for n, axis in enumerate(axes):
        tones = np.zeros(64, complex)
        tones[DATA_TONES[3 * (np.arange(48) % 16) + np.arange(48) // 16]] = axis * (
            2 * coded[n] - 1
        )
        tones[[-21, -7, 7, 21]] = 1, 1, 1, -1
        body = np.fft.ifft(tones) * 64 / np.sqrt(52) * 0.15
        packet[0, 400 + 80 * n : 480 + 80 * n] = np.r_[body[-16:], body]
    return packet
