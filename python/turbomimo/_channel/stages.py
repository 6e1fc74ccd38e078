# SPDX-License-Identifier: GPL-3.0-or-later
"""The stages of a radio path. Each keeps its state, so a stream may be cut anywhere.

Samples are (antennas, n). Times are in samples, and frequencies in cycles a sample.
"""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.arguments import Array
from .models import complex_normal


def phasors(cycles: Array) -> Array:
    radians = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    out = np.empty(radians.shape, np.complex64)
    out.real, out.imag = np.cos(radians), np.sin(radians)
    return out


class History:
    """Puts the samples that came before in front of each piece."""

    def __init__(self, antennas: int) -> None:
        self._kept: Array = np.zeros((antennas, 0), np.complex64)

    def extend(self, samples: Array, before: int) -> Array:
        kept = self._kept[:, max(0, self._kept.shape[1] - before) :]
        silence = np.zeros((len(samples), before - kept.shape[1]), np.complex64)
        self._kept = np.concatenate([silence, kept, samples], axis=1)
        return self._kept


class Oscillator:
    def __init__(self, count: int = 1) -> None:
        self._cycles = np.zeros((count, 1))

    def run(self, frequencies: Array) -> Array:
        """(count, n) phasors, for the frequency at each sample."""
        cycles = self._cycles + np.cumsum(frequencies, axis=-1)
        self._cycles = cycles[:, -1:] % 1
        return phasors(cycles)


@cache
def _sinc_kernels(delay: int, phases: int) -> Array:
    """Made at first use, since it would slow the start of every command."""
    offsets = np.arange(1 - delay, delay + 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(7 * np.sqrt(1 - (offsets / delay) ** 2)) / np.i0(7)
    kernels: Array = (np.sinc(offsets) * window).astype(np.complex64)
    return kernels


class Clock:
    """Resamples by a ratio near 1, with a windowed sinc that is flat over 90% of the band."""

    DELAY = 24
    _PHASES = 2048

    def __init__(self, antennas: int) -> None:
        self._history = History(antennas)
        self._time = 0.0  # of the next output, from the next input

    def run(self, samples: Array, ppm: float) -> Array:
        count, step = samples.shape[1], 1 + ppm * 1e-6
        extended = self._history.extend(samples, 2 * self.DELAY - 1)
        if step == 1 and self._time == 0:
            return extended[:, self.DELAY - 1 : self.DELAY - 1 + count]
        times = self._time + step * np.arange(math.ceil(count / step) + 2)
        made = int(np.searchsorted(times, count))
        self._time = times[made] - count
        index, fraction = np.divmod(times[:made], 1)
        kernels = _sinc_kernels(self.DELAY, self._PHASES)[
            np.rint(fraction * self._PHASES).astype(int)
        ]
        windows = sliding_window_view(extended, 2 * self.DELAY, axis=1)
        return np.array([np.einsum("nk,nk->n", w[index.astype(int)], kernels) for w in windows])


class Multipath:
    """Rayleigh taps a sample apart, whose powers fall exponentially and add up to 1.

    Each tap is a sum of rays from all round, which gives it Jakes's spectrum.
    """

    _RAYS = 16

    def __init__(self, rx: int, tx: int, rng: np.random.Generator) -> None:
        self._shape, self._rng = (rx, tx), rng
        self._history = History(tx)
        self.redraw()

    def redraw(self) -> None:
        self._seed = self._rng.integers(2**63)
        self._profile: tuple[float, bool] | None = None
        self._travelled = 0.0  # in wavelengths
        self._count = 0

    def _draw(self, spread: float, normalise: bool) -> None:
        """From the same seed each time, so that a new spread keeps the first taps."""
        taps = 1 + math.floor(10 * spread)
        powers = np.exp(-np.arange(taps) / max(spread, 0.1))
        shape = (taps, *self._shape, self._RAYS)
        weights = complex_normal(np.random.default_rng([self._seed, 0]), shape, 1 / self._RAYS)
        weights *= np.sqrt(powers / powers.sum())[:, None, None, None]
        if normalise:
            weights /= np.sqrt(np.sum(np.abs(weights.sum(-1)) ** 2) / math.prod(self._shape))
        turn = np.random.default_rng([self._seed, 1]).random((*shape[:3], 1))
        self._cosines = np.cos(np.pi * (np.arange(self._RAYS) + turn) / self._RAYS)
        self._weights, self._profile = weights, (spread, normalise)

    def _gains(self, travelled: Array) -> Array:
        """(taps, times, rx, tx)"""
        gains = [(self._weights * phasors(self._cosines * at)).sum(-1) for at in travelled]
        return np.stack(gains, axis=1)

    def run(self, samples: Array, spread: float, normalise: bool, doppler: float) -> Array:
        if self._profile != (spread, normalise):
            self._draw(spread, normalise)
        taps, count = len(self._weights), samples.shape[1]
        extended = self._history.extend(samples, taps - 1)
        # Gains are exact every hundredth of a wavelength, and linear between: right to -66 dB.
        step = max(1, int(min(0.01 / doppler, 4096))) if doppler else count
        skip = self._count % step if doppler else 0
        pieces = math.ceil((skip + count) / step)
        knots = step * np.arange(pieces + (doppler > 0)) - skip
        gains = self._gains(self._travelled + doppler * knots)
        self._travelled += doppler * count
        self._count += count
        padded = np.pad(extended, ((0, 0), (skip, pieces * step - skip - count)))

        def filtered(by: Array) -> Array:
            out = np.zeros((pieces, self._shape[0], step), np.complex64)
            for tap, gain in enumerate(by):
                late = padded[:, taps - 1 - tap :][:, : pieces * step]
                out += gain @ late.reshape(-1, pieces, step).swapaxes(0, 1)
            return out

        heard = filtered(gains[:, :pieces])
        if doppler:
            heard += filtered(np.diff(gains, axis=1)) * (np.arange(step, dtype=np.float32) / step)
        return heard.swapaxes(0, 1).reshape(self._shape[0], -1)[:, skip : skip + count]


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
