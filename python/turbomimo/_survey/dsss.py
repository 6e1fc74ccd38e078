# SPDX-License-Identifier: GPL-3.0-or-later
"""Recognising 802.11b, whose every preamble spreads a bit a microsecond with one Barker code."""

import numpy as np
from scipy import fft

from .._base.arguments import Array

_BARKER = np.repeat([1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1], 2)
_RATE, _PERIOD = 22e6, len(_BARKER)
_BITS = 32  # two such stretches fit in the short preamble
_THRESHOLD = 3.0  # of the strongest phase over the mean; noise stays under 2.2


def _centres(spectrum: Array, rate: float) -> set[float]:
    """The middle of the band, and each half megahertz near the strongest signal."""
    power = np.abs(spectrum) ** 2
    megahertz = np.round(fft.fftfreq(len(spectrum), 1e6 / rate)).astype(int)
    profile = np.bincount(megahertz - megahertz.min(), power)
    peak = int(np.argmax(np.convolve(profile, np.hanning(15)))) - 7 + megahertz.min()
    return {0.0, *(1e6 * (peak + np.arange(-4, 5) / 2))}


def has_dsss(samples: Array, rate: float) -> bool:
    antenna = samples[np.argmax(samples.var(axis=1))]
    size = fft.next_fast_len(len(antenna))
    length = round(size * _RATE / rate)
    stretches = length // (_PERIOD * _BITS)
    if rate < 11e6 or stretches == 0:
        return False
    spectrum = fft.fft(antenna - antenna.mean(), size)
    half = min(size, length) // 2
    bins = np.arange(-half, half)
    matched = fft.fft(_BARKER.astype(np.float32), length).conj()
    for centre in _centres(spectrum, rate):
        channel = np.zeros(length, np.complex64)
        channel[bins] = spectrum[(bins + round(centre * size / rate)) % size]
        power = np.abs(fft.ifft(channel * matched)[: stretches * _PERIOD * _BITS]) ** 2
        bits = power.reshape(stretches, _BITS, _PERIOD)
        # Each bit has one vote, so a lone pulse counts for little, and silence for nothing.
        votes = bits / (bits.mean(axis=2, keepdims=True) + 1e-3 * power.mean() + 1e-30)
        if votes.mean(axis=1).max() > _THRESHOLD:
            return True
    return False
