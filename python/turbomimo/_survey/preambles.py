# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding 802.11's OFDM preamble anywhere in a band.

The short training field is a comb of 12 lines, which a spectrogram shows whatever its neighbours
send. A comb one line further along fits nearly as well, so the long training field has the last
word. Lengths are in samples of the channel, whose rate is its width.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._base.arguments import Array

SPAN = 512
"""A preamble is found if the samples hold this many around it."""
SAME_CHANNEL = 1 / 64
"""Of the width: a carrier offset that the receiver removes by itself."""

_WINDOW = 128
_LINES = np.r_[-6:0, 1:7]
_LONG_TRAINING = np.array(
    [{"+": 1, "-": -1, "0": 0}[s] for s in "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"],
    np.float32,
)
_COMB_NOISE, _COMB_MARGIN = 4.0, 4.2  # of 12; one antenna's noise has a deviation of 0.8
_MATCH_THRESHOLD = 0.56  # noise passes one try in 10^7
_MAX_CHECKS = 24
_PREAMBLE_WINDOWS = 11
_IN_CACHE = 1 << 14


class Preamble(NamedTuple):
    offset: float
    """Hertz from the centre."""
    match: float
    """With the long training field, up to 1."""


def _comb_scores(samples: Array, size: int, spacing: float) -> Array:
    """(windows, bins): how far a comb centred there stands above the bins between its lines."""
    taper = np.hanning(size + 2)[1:-1].astype(np.float32)
    windows = sliding_window_view(samples, size, axis=1)[:, :: size // 2]
    half, edge = round(spacing / 2), round(6 * spacing)
    margin, shifts = edge + half, edge + np.round(_LINES * spacing).astype(int)
    scores = np.zeros((windows.shape[1], size + 2 * margin), np.float32)
    step = 1 + _IN_CACHE // size
    for first in range(0, len(scores), step):
        power: Array = np.full((1, 1), 1e-30, np.float32)
        for antenna in windows[:, first : first + step]:
            squares = np.square(fft.fft(antenna * taper, overwrite_x=True).view(np.float32))
            power = power + squares[:, ::2] + squares[:, 1::2]
        # With each spectrum wrapped round at its ends, a shift of them all is one contiguous run.
        run = np.hstack([power[:, -margin:], power, power[:, :margin]]).ravel()
        line = run[half:-half]
        contrast = line / (line + run[: -2 * half] + run[2 * half :])
        total = scores[first : first + step].ravel()[: -2 * margin]
        for shift in shifts:
            total += contrast[shift : shift + len(total)]
    return scores[:, :size]


def _checked(samples: Array, centre: int, offset: float, rate: float, width: float) -> Preamble:
    """The best match with a long training field after `centre`, and near `offset`.

    Neighbouring tones are compared, so neither the timing nor echoes matter.
    """
    ratio = rate / width
    length = round(_WINDOW * ratio)
    starts = centre + np.round(np.arange(32, 193, 32) * ratio).astype(int)
    starts = starts[starts + length <= samples.shape[1]]
    if len(starts) == 0:
        return Preamble(offset, 0)
    size = fft.next_fast_len(3 * length, real=True)
    spectra = fft.fft(np.stack([samples[:, start : start + length] for start in starts], 1), size)
    tries = offset + width / 64 * np.add.outer(4 * np.arange(-2, 3), np.arange(-2, 3) / 6).ravel()
    bins = np.round(np.add.outer(tries, np.arange(-26, 27) * width / 64) * size / rate).astype(int)
    tones = spectra[..., bins % size].astype(np.complex128) * _LONG_TRAINING
    steps = np.delete(np.sum(tones[..., 1:] * tones[..., :-1].conj(), axis=0), (25, 26), axis=-1)
    sizes = np.abs(steps)
    # Each step has one vote, so neither a spur nor half a channel decides.
    match = np.abs(np.mean(steps / (sizes + 1e-300), axis=-1))
    strength = np.nan_to_num(match**4 * np.partition(sizes, 25, axis=-1)[..., 25])
    window, best = np.unravel_index(np.argmax(strength), match.shape)
    centred = (tries[best] + rate / 2) % rate - rate / 2
    return Preamble(float(centred), float(match[window, best]))


def find_preambles(
    samples: Array, rate: float, width: float, known: Sequence[float] = ()
) -> list[Preamble]:
    """The clearest few in (antennas, samples), of channels `width` wide, but not at `known`."""
    ratio = rate / width
    size = fft.next_fast_len(round(_WINDOW * ratio), real=True)
    if samples.shape[1] < size:
        return []
    found, checks = [], 0
    with np.errstate(all="ignore"):  # bad samples spoil only their own windows
        scores = _comb_scores(samples.astype(np.complex64, copy=False), size, size / ratio / 16)
        threshold = _COMB_NOISE + _COMB_MARGIN / len(samples) ** 0.25
        windows, bins = np.divmod(np.flatnonzero(scores > threshold), size)
        order = np.argsort(-scores[windows, bins])
        windows, offsets = windows[order], fft.fftfreq(size, 1 / rate)[bins[order]]
        while len(windows) and checks < _MAX_CHECKS:
            window, offset = windows[0], offsets[0]
            is_known = any(abs(offset - other) <= 0.7 * SAME_CHANNEL * width for other in known)
            if not is_known:
                checks += 1
                preamble = _checked(samples, (window + 1) * (size // 2), offset, rate, width)
                if preamble.match > _MATCH_THRESHOLD:
                    found.append(preamble)
            # The rest of a known channel's preamble has more combs, which need no checking.
            other_time = (windows < window - 2) | (
                windows > window + (_PREAMBLE_WINDOWS if is_known else 2)
            )
            apart = other_time | (np.abs(offsets - offset) > 0.45 * width)
            windows, offsets = windows[apart], offsets[apart]
    return found


def channel_centre(offset: float, width: float, frequency: float | None) -> float:
    """The offset of the nearest whole megahertz, where channels lie, if that is near enough."""
    base = frequency or 0
    nominal = round(base + offset, -6) - base
    return nominal if abs(nominal - offset) <= SAME_CHANNEL * width else round(offset, -4)


class ChannelSearch:
    """Reports each occupied channel once, as the samples go by."""

    def __init__(self, rate: float, width: float) -> None:
        self._rate, self._width = rate, width
        self._tail: Array | None = None

    def __call__(
        self, chunk: Array, known: Sequence[float], frequency: float | None
    ) -> list[float]:
        samples = chunk if self._tail is None else np.hstack([self._tail, chunk])
        self._tail = samples[:, -round(SPAN * self._rate / self._width) :]
        new: list[float] = []
        for preamble in find_preambles(samples, self._rate, self._width, known):
            inside = abs(preamble.offset) <= self._rate / 2 - 0.35 * self._width
            distance = min((abs(preamble.offset - o) for o in [*known, *new]), default=np.inf)
            if inside and distance > SAME_CHANNEL * self._width:
                new.append(channel_centre(preamble.offset, self._width, frequency))
        return new
