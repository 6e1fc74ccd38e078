# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding a waveform's preamble anywhere in a band.

The short training field is a comb of up to 12 lines, which a spectrogram shows whatever its
neighbours send. A comb one line further along fits nearly as well, so the long training field has
the last word. Lengths are in samples of the channel, whose rate is its width.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._base.arguments import Array
from .waveforms import PERIOD, WIFI, Waveform

SAME_CHANNEL = 1 / 64
"""Of the width: a carrier offset that keeps every tone inside a resampler's flat part."""

_WINDOW_UNITS = 8
_COMB_MARGIN = 4.2  # for 12 lines, to which one antenna's noise gives 4 with a deviation of 0.8
_MATCH_THRESHOLD = 0.56  # noise passes one try in 10^7 with 50 steps from tone to tone
_MAX_CHECKS = 24
_PREAMBLE_WINDOWS = 11
_IN_CACHE = 1 << 14


class Preamble(NamedTuple):
    offset: float
    """Hertz from the centre."""
    match: float
    """With the long training field, up to 1."""
    before: int
    """A sample shortly before it."""


def _comb_scores(samples: Array, size: int, spacing: float, lines: Array) -> Array:
    """(windows, bins): how far a comb centred there stands above the bins between its lines."""
    taper = np.hanning(size + 2)[1:-1].astype(np.float32)
    windows = sliding_window_view(samples, size, axis=1)[:, :: size // 2]
    half, edge = round(spacing / 2), round(6 * spacing)
    margin, shifts = edge + half, edge + np.round(lines * spacing).astype(int)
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


def _checked(
    samples: Array, centre: int, offset: float, rate: float, width: float, waveform: Waveform
) -> Preamble:
    """The best match with a long training field after `centre`, and near `offset`.

    Neighbouring tones are compared, so neither the timing nor echoes matter.
    """
    ratio, spacing = rate / width, width / waveform.size
    length = round(2 * waveform.size * ratio)
    delays = np.arange(1, 7) * waveform.long_start / 6
    starts = centre + np.round(delays * ratio).astype(int)
    starts = starts[starts + length <= samples.shape[1]]
    if len(starts) == 0:
        return Preamble(offset, 0, 0)
    size = fft.next_fast_len(3 * length, real=True)
    spectra = fft.fft(np.stack([samples[:, start : start + length] for start in starts], 1), size)
    nearby = np.arange(-2, 3)
    tries = offset + np.add.outer(nearby * width / PERIOD, nearby * spacing / 6).ravel()
    bins = np.round(np.add.outer(tries, waveform.tones * spacing) * size / rate).astype(int)
    tones = spectra[..., bins % size].astype(np.complex128) * waveform.values.conj()
    steps = np.sum(tones[..., 1:] * tones[..., :-1].conj(), axis=0)
    steps = steps[..., np.diff(waveform.tones) == 1]
    sizes, middle = np.abs(steps), steps.shape[-1] // 2
    # Each step has one vote, so neither a spur nor half a channel decides.
    match = np.abs(np.mean(steps / (sizes + 1e-300), axis=-1))
    strength = np.nan_to_num(match**4 * np.partition(sizes, middle, axis=-1)[..., middle])
    window, best = np.unravel_index(np.argmax(strength), match.shape)
    centred = (tries[best] + rate / 2) % rate - rate / 2
    # The comb may have been seen at the end of its field.
    before = centre - round((waveform.long_start - waveform.unit) * ratio)
    return Preamble(float(centred), float(match[window, best]), before)


def find_preambles(
    samples: Array,
    rate: float,
    width: float,
    waveform: Waveform = WIFI,
    known: Sequence[float] = (),
    preferred: float | None = None,
) -> list[Preamble]:
    """The clearest few in (antennas, samples), of channels `width` wide, but not at `known`.

    Those that overlap a channel at the offset `preferred` are checked first.
    """
    ratio = rate / width
    size = fft.next_fast_len(round(_WINDOW_UNITS * waveform.unit * ratio), real=True)
    steps = np.count_nonzero(np.diff(waveform.tones) == 1)
    if samples.shape[1] < size or steps == 0:
        return []
    least_match = min(_MATCH_THRESHOLD * math.sqrt(max(50 / steps, 1)), 0.95)
    lines = len(waveform.lines)
    margin = _COMB_MARGIN * math.sqrt(lines / 12) / len(samples) ** 0.25
    found, checks = [], 0
    with np.errstate(all="ignore"):  # bad samples spoil only their own windows
        samples = samples.astype(np.complex64, copy=False)
        scores = _comb_scores(samples, size, size / ratio / PERIOD, waveform.lines)
        passing = np.flatnonzero(scores > min(lines / 3 + margin, 0.85 * lines))
        windows, bins = np.divmod(passing, size)
        offsets, ranks = fft.fftfreq(size, 1 / rate)[bins], -scores[windows, bins]
        if preferred is not None:
            ranks += lines * (np.abs(offsets - preferred) > width / 2)
        order = np.argsort(ranks)
        windows, offsets, clarity = windows[order], offsets[order], scores[windows, bins][order]
        while len(windows) and checks < _MAX_CHECKS:
            window, offset = windows[0], offsets[0]
            is_known = any(abs(offset - other) <= 0.7 * SAME_CHANNEL * width for other in known)
            in_vain = False
            if not is_known:
                checks += 1
                centre = int(window + 1) * (size // 2)
                preamble = _checked(samples, centre, offset, rate, width, waveform)
                if preamble.match > least_match:
                    found.append(preamble)
                else:
                    in_vain = True
            # The rest of a known channel's preamble has more combs, which need no checking.
            other_time = (windows < window - 2) | (
                windows > window + (_PREAMBLE_WINDOWS if is_known else 2)
            )
            apart = other_time | (np.abs(offsets - offset) > 0.45 * width)
            if in_vain:  # a comb that was preferred may be a part of a clearer one further out
                apart |= clarity > clarity[0]
            windows, offsets, clarity = windows[apart], offsets[apart], clarity[apart]
    return found


def lies_inside(offset: float, rate: float, width: float) -> bool:
    """Whether the samples hold enough of a channel there."""
    return abs(offset) <= rate / 2 - 0.35 * width


def channel_centre(offset: float, width: float, frequency: float | None) -> float:
    """The offset of the nearest whole megahertz, where channels lie, if that is near enough."""
    base = frequency or 0
    nominal = round(base + offset, -6) - base
    if abs(nominal - offset) <= SAME_CHANNEL * width:
        return nominal
    return round(offset, 3 - math.floor(math.log10(width)))


class ChannelSearch:
    """Reports each occupied channel once, as the samples go by."""

    def __init__(self, rate: float, width: float, waveform: Waveform = WIFI) -> None:
        self._rate, self._width, self._waveform = rate, width, waveform
        self._tail: Array | None = None

    def __call__(
        self, chunk: Array, known: Sequence[float], frequency: float | None
    ) -> list[float]:
        rate, width = self._rate, self._width
        samples = chunk if self._tail is None else np.hstack([self._tail, chunk])
        self._tail = samples[:, -round(self._waveform.span * rate / width) :]
        new: list[float] = []
        for preamble in find_preambles(samples, rate, width, self._waveform, known):
            distance = min((abs(preamble.offset - o) for o in [*known, *new]), default=np.inf)
            if lies_inside(preamble.offset, rate, width) and distance > SAME_CHANNEL * width:
                new.append(channel_centre(preamble.offset, width, frequency))
        return new
