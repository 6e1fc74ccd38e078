# SPDX-License-Identifier: GPL-3.0-or-later
"""Measurements of (antennas, samples) that hold for any waveform."""

import math

import numpy as np
from scipy import fft

from .._base.arguments import Array

_FULL_SCALES = np.array([1, 127.5, 2047.5, 8191.5, 32767.5, 2**23, 2**31])
_CACHED_BLOCKS = 16


def _components(samples: Array) -> Array:
    return np.abs(np.ascontiguousarray(samples).view(np.float32))


def clipped_share(samples: Array) -> float:
    """Of the I and Q values in bursts, those at the peak, on the worst antenna."""
    shares = [0.0]
    for values in _components(samples):
        peak = values.max(initial=0)
        at_peak = np.count_nonzero(values >= 0.99 * peak)
        blocks = values[: len(values) // 128 * 128].reshape(-1, 128)
        in_bursts = 128 * np.count_nonzero(blocks.max(axis=1, initial=0) > peak / 2)
        if at_peak >= 32 and in_bursts:
            shares.append(min(1, at_peak / in_bursts))
    return max(shares)


def reaches_full_scale(samples: Array) -> bool:
    return bool(np.any(np.abs(_components(samples).max(initial=0) / _FULL_SCALES - 1) < 0.01))


def levels(samples: Array) -> int:
    """How many different values I and Q take."""
    return len(np.unique(np.ascontiguousarray(samples).view(np.float32)))


def burst_db(samples: Array) -> float:
    """How far the loudest stretch is above the quiet ones. Steady noise gives about 1.5."""
    count = samples.shape[1] // 256
    if count < 2:
        return 0
    blocks = samples[:, : 256 * count].reshape(len(samples), count, 256)
    power = np.full(count, 1e-300)
    for first in range(0, count, _CACHED_BLOCKS):
        part = blocks[:, first : first + _CACHED_BLOCKS].astype(np.complex128, order="C")
        part -= part.mean(axis=2, keepdims=True)
        power[first : first + _CACHED_BLOCKS] += np.einsum("abn,abn->b", *[part.view(float)] * 2)
    return float(10 * (np.log10(power.max()) - np.log10(np.quantile(power, 0.1))))


def repeat_lags(samples: Array, shortest: int, longest: int, count: int) -> list[float]:
    """The delays at which the signal is most like itself. In OFDM, one is the FFT's span."""
    centred = samples - samples.mean(axis=1, keepdims=True)
    spectra = fft.fft(centred, fft.next_fast_len(samples.shape[1] + longest + 2))
    likeness = np.abs(fft.ifft(np.sum(np.abs(spectra) ** 2, axis=0))[: longest + 2])
    lags = np.arange(shortest, longest + 1)
    peaks = lags[(likeness[lags] > likeness[lags - 1]) & (likeness[lags] >= likeness[lags + 1])]
    peaks = peaks[np.argsort(-likeness[peaks])[:count]]
    before, at, after = (likeness[peaks + step].astype(float) for step in (-1, 0, 1))
    return list(peaks + (before - after) / (before - 2 * at + after) / 2)


def symbol_period(samples: Array, size: float) -> float | None:
    """From one OFDM symbol to the next, by how often the samples repeat those `size` before.

    None unless that stands out. A prefix may be as long as its symbol.
    """
    lag = round(size)
    likeness = np.sum(samples[:, lag:] * samples[:, :-lag].conj(), axis=0, dtype=np.complex128)
    length = fft.next_fast_len(4 * len(likeness))
    spectrum = np.abs(fft.fft(likeness, length))
    bins = np.arange(math.floor(length / (2.02 * size)), math.ceil(length / (1.01 * size)))
    if len(bins) < 16 or spectrum[bins].max() < 5 * np.median(spectrum[bins]):
        return None
    return float(length / bins[np.argmax(spectrum[bins])])
