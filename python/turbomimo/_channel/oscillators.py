# SPDX-License-Identifier: GPL-3.0-or-later
"""Oscillators and modulations. Each keeps its state, so a stream may be cut anywhere.

Frequencies are in cycles a sample.
"""

import math

import numpy as np

from .._base.arguments import Array


def phasors(cycles: Array) -> Array:
    radians = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    out = np.empty(radians.shape, np.complex64)
    out.real, out.imag = np.cos(radians), np.sin(radians)
    return out


class Oscillator:
    def __init__(self, count: int = 1) -> None:
        self._cycles = np.zeros((count, 1))

    def run(self, frequencies: Array) -> Array:
        """(count, n) phasors, for the frequency at each sample."""
        cycles = self._cycles + np.cumsum(frequencies, axis=-1)
        self._cycles = cycles[:, -1:] % 1
        return phasors(cycles)


class Gfsk:
    """The frequency of Bluetooth's basic rate: 1 Mb/s, BT = 0.5, a modulation index of 0.32."""

    _BIT_RATE = 1e6
    _INDEX = 0.32
    _SIGMA = math.sqrt(math.log(2)) / (2 * math.pi * 0.5)  # of the Gaussian filter, in bits

    def __init__(self, rng: np.random.Generator) -> None:
        self._bits = 2 * rng.integers(2, size=1 << 15, dtype=np.int8) - 1

    def hertz(self, seconds: Array) -> Array:
        from scipy.special import ndtr  # noqa: PLC0415  (0.1 s that no command should wait for)

        index, into = np.divmod(seconds * self._BIT_RATE, 1)
        last, this, following = (
            self._bits[(index.astype(int) + k) % len(self._bits)] for k in (-1, 0, 1)
        )
        shape: Array = (
            last
            + (this - last) * ndtr(into / self._SIGMA)
            + (following - this) * ndtr((into - 1) / self._SIGMA)
        )
        return shape * (self._INDEX / 2 * self._BIT_RATE)
