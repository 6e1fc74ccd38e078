# SPDX-License-Identifier: GPL-3.0-or-later
"""What every kind of sample file is opened as, and several of them as one set of antennas."""

import math
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import Array, whole
from .excerpt import as_complex

CHUNK_SAMPLES = 1 << 17
_EARLY_SAMPLES = 64  # a fraction of any preamble

Warn = Callable[[str], None]


def python_warning(text: str) -> None:
    warnings.warn(text, stacklevel=2)


@dataclass(frozen=True)
class Capture:
    """From sample `start` on, the tuning and the clock. Times count from 1970."""

    start: int = 0
    frequency: float | None = None
    time_ns: int | None = None
    lost: int = 0
    """Samples that passed unrecorded just before `start`."""


@dataclass(frozen=True)
class Given:
    """What the user says of a file, as `open_recording`'s arguments."""

    format: str | None = None
    channels: int | None = None
    rate: float | None = None
    frequency: float | None = None
    captures: str | None = None
    warn: Warn = python_warning


@dataclass(frozen=True)
class Track:
    """One file's antennas."""

    name: str
    chunks: Callable[[Warn, int], Iterator[Array]]
    """Skips some, and gives (channels, n) complex or (channels, n, 2) real; n is CHUNK_SAMPLES in
    all but the last."""
    channels: int
    samples: int | None
    """None where only reading to the end would tell."""
    rate: float | None = None
    captures: Sequence[Capture] = ()
    extension: Mapping[str, Any] = field(default_factory=dict)
    """What SigMF stores under "turbomimo:", without that prefix."""
    files: Sequence[Path] = ()
    """Those that it reads, beside the one that was named."""
    doubt: Callable[[], str | None] = lambda: None
    """After reading: what shows that the bytes are not of the type that they were read as."""
    described: bool = True
    """Whether the file itself gives the type of its samples and their channels."""
    capture_samples: int | None = None
    """Of each capture, where an array's are laid end to end."""
    full_scale: float = 1
    """The size of I or Q that is 0 dBFS."""
    seekable: bool = False
    """Whether skipping chunks costs nothing, and several threads may read at once."""


def paired(columns: Array) -> Array:
    """(samples, 2 * channels) of I and Q in turn, as a chunk."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(columns, np.float32).view(np.complex64).T


def rechunked(pieces: Iterable[Array]) -> Iterator[Array]:
    """(channels, any number) as chunks."""
    parts, held = [], 0
    for piece in pieces:
        parts.append(piece)
        held += piece.shape[1]
        while held >= CHUNK_SAMPLES:
            joined = np.hstack(parts)
            yield joined[:, :CHUNK_SAMPLES]
            parts, held = [joined[:, CHUNK_SAMPLES:]], held - CHUNK_SAMPLES
    if held:
        yield np.hstack(parts)


def _extended(samples: Array, length: int) -> Array:
    return np.concatenate(
        [samples, np.zeros((length - len(samples), *samples.shape[1:]), samples.dtype)]
    )


def _swapped(samples: Array) -> Array:
    return 1j * samples.conj() if samples.ndim == 1 else samples[:, ::-1]


class Recording:
    """Samples on disk, read a chunk at a time.

    Attributes:
        antennas: how many there are, in all its files.
        samples: of each antenna; None for text and pipes.
        rate: samples per second, or None if nothing says.
        frequency: the centre at the first sample, in hertz, or None.
        bandwidth: the transmitter's sample rate, in a recording of this project's, or None.
    """

    def __init__(self, tracks: Sequence[Track], given: Given, swap_iq: bool) -> None:
        rate, warn = given.rate, given.warn
        self._tracks, self._swap_iq, self._warn = tracks, swap_iq, warn
        for track in tracks:
            if track.samples == 0:
                raise ValueError(f"{track.name} is empty: it does not hold one whole sample")
        rates = [track.rate for track in tracks if track.rate is not None]
        if len(set(rates)) > 1 and rate is None:
            raise ValueError(f"the recordings' sample rates differ: {rates}")
        if len(sizes := {track.capture_samples for track in tracks}) > 1:
            raise ValueError(f"the files' captures differ in length: {sizes}")
        lengths = {track.samples for track in tracks if track.samples}
        if len(lengths) > 1:
            listed = ", ".join(f"{t.name} has {t.samples} samples" for t in tracks if t.samples)
            warn(f"The files differ in length ({listed}); zeros extend the shorter.")
        frequencies = {t.captures[0].frequency for t in tracks if t.captures} - {None}
        if len(frequencies) > 1 and given.frequency is None:
            warn("The files' frequencies differ, yet they are taken as antennas of one receiver.")
        self._captures = next((track.captures for track in tracks if track.captures), [Capture()])
        if given.frequency is not None:
            self._captures = [replace(c, frequency=given.frequency) for c in self._captures]
        self._extension = {k: v for track in tracks[::-1] for k, v in track.extension.items()}
        self._full_scale = max(track.full_scale for track in tracks)
        self._seekable = all(track.seekable for track in tracks)
        self.antennas = sum(track.channels for track in tracks)
        self.samples = max(lengths, default=None)
        self.rate = next(iter(rates), None) if rate is None else rate
        self.frequency = self._captures[0].frequency
        self.bandwidth: float | None = self._extension.get("bandwidth")

    def __repr__(self) -> str:
        facts = (f"{k}={getattr(self, k)}" for k in ("antennas", "samples", "rate", "frequency"))
        return f"<recording {', '.join([*(t.name for t in self._tracks), *facts])}>"

    def _number_captures(self, packets: list[dict[str, Any]]) -> None:
        """Says in which of an array's captures each packet's preamble lies."""
        if length := self._tracks[0].capture_samples:
            for packet in packets:  # one that opens a capture may be timed a little early
                packet["capture"] = (packet["start"] + _EARLY_SAMPLES) // length

    def _stored_chunks(self, skip: int = 0, warn: Warn | None = None) -> Iterator[list[Array]]:
        """Every antenna's samples as `chunk_source` takes them. Zeros extend the shorter files."""
        sources = [track.chunks(warn or self._warn, skip) for track in self._tracks]
        while True:
            parts = [
                next(source, np.empty((track.channels, 0), np.complex64))
                for source, track in zip(sources, self._tracks, strict=True)
            ]
            length = max(part.shape[1] for part in parts)
            if length == 0:
                return
            chunk = [a if len(a) == length else _extended(a, length) for p in parts for a in p]
            yield [_swapped(samples) for samples in chunk] if self._swap_iq else chunk

    def chunks(self) -> Iterator[Array]:
        """All the samples in turn, as complex64 (antennas, n), in constant memory."""
        return self._complex_chunks(0)

    def _complex_chunks(self, skip: int) -> Iterator[Array]:
        for chunk in self._stored_chunks(skip):
            yield np.array([as_complex(samples) for samples in chunk], np.complex64)

    def read(self, start: int = 0, count: int | None = None) -> Array:
        """`count` samples from `start`, or all the rest, as complex64 (antennas, samples)."""
        start = whole("start", start, 0, 2**62)
        end = start + (2**62 if count is None else whole("count", count, 0, 2**62))
        skip = min(start, self.samples or 0) // CHUNK_SAMPLES
        parts, position = [np.empty((self.antennas, 0), np.complex64)], skip * CHUNK_SAMPLES
        for chunk in self._complex_chunks(skip):
            if position + chunk.shape[1] > start:
                parts.append(chunk[:, max(0, start - position) : end - position])
            position += chunk.shape[1]
            if position >= end:
                break
        return np.hstack(parts)


class CaptureTimeline:
    """Each sample's frequency and time. A capture with no time follows on from the one before."""

    def __init__(self, captures: Sequence[Capture], rate: float) -> None:
        self._rate = rate
        self._starts = [capture.start for capture in captures]
        self._ends = [*self._starts[1:], math.inf]
        self._frequencies = [capture.frequency for capture in captures]
        ticks, lost = [], 0
        for capture in captures:
            lost += capture.lost
            ticks.append(round(1e9 * (capture.start + lost) / rate))
        origins = [
            None if capture.time_ns is None else capture.time_ns - tick
            for capture, tick in zip(captures, ticks, strict=True)
        ]
        origin = next((known for known in origins if known is not None), None)
        self.timed = origin is not None or lost > 0
        self.says_anything = self.timed or any(f is not None for f in self._frequencies)
        self._times = []
        for own, tick in zip(origins, ticks, strict=True):
            origin = origin if own is None else own
            self._times.append((origin or 0) + tick)

    def _index(self, sample: int) -> int:
        return max(0, bisect_right(self._starts, sample) - 1)

    def frequency_at(self, sample: int) -> float | None:
        return self._frequencies[self._index(sample)]

    def stamp(self, packets: list[dict[str, Any]]) -> None:
        """Gives them "frequency_hz" and "time_ns" where those are known."""
        rate, timed = self._rate, self.timed
        first = end = 0.0
        for packet in packets if self.says_anything else ():
            if not first <= (start := packet["start"]) < end:  # most are in the last one's capture
                index = self._index(start)
                first, end = self._starts[index], self._ends[index]
                frequency, time_ns = self._frequencies[index], self._times[index]
            if frequency is not None:
                packet["frequency_hz"] = frequency + packet.get("offset_hz", 0)
            if timed:
                packet["time_ns"] = time_ns + round(1e9 * (start - first) / rate)
