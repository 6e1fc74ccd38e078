# SPDX-License-Identifier: GPL-3.0-or-later
"""Sample files, read a chunk at a time."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arguments import Array

RAW_FORMATS = {"cf32": "<f4", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}
_SUFFIXES = {"cfile": "cf32", "fc32": "cf32", "cs16": "ci16", "sc16": "ci16", "cs8": "ci8"}
CHUNK_SAMPLES = 1 << 17

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Recording:
    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    component: np.dtype[Any]
    """Of I and of Q."""
    channels: int
    size: int | None
    """In bytes, up to the last sample. None for a pipe."""
    rate: float | None = None
    bandwidth: float | None = None
    frequency: float | None = None
    headers: dict[int, int] = field(default_factory=dict)
    """The number of bytes to skip before a sample, by its index."""

    @property
    def sample_bytes(self) -> int:
        return 2 * self.component.itemsize * self.channels

    @property
    def samples(self) -> int | None:
        if self.size is None:
            return None
        return max(0, self.size - sum(self.headers.values())) // self.sample_bytes

    def chunks(self, warn: Warn) -> Iterator[Array]:
        """Chunks as `ChunkSource` takes them, all but the last of CHUNK_SAMPLES."""
        with self.open() as file:
            done = position = 0
            while True:
                parts = []
                end = done + CHUNK_SAMPLES
                for stop in [*sorted(i for i in self.headers if done < i < end), end]:
                    position += len(file.read(self.headers.get(done, 0)))
                    wanted = (stop - done) * self.sample_bytes
                    if self.size is not None:
                        wanted = max(0, min(wanted, self.size - position))
                    parts.append(file.read(wanted))
                    position += len(parts[-1])
                    done = stop
                data = b"".join(parts)
                count, rest = divmod(len(data), self.sample_bytes)
                if rest:
                    warn(f"{self.name}: ignored {rest} trailing byte(s), less than a whole sample")
                if count:
                    yield self._convert(data, count)
                if count < CHUNK_SAMPLES:
                    return

    def _convert(self, data: bytes, count: int) -> Array:
        values: Array = np.frombuffer(data, self.component, 2 * count * self.channels)
        if self.component.kind == "u":
            values = values - np.float32(np.iinfo(self.component).max / 2)
        if self.channels > 1 or self.component.itemsize == 8:
            # One antenna's pairs are too short a stride to convert quickly later.
            with np.errstate(over="ignore", invalid="ignore"):
                samples = values.astype(np.float32, copy=False).view(np.complex64)
            return samples.reshape(count, self.channels).T
        return values.reshape(1, count, 2)


def raw_recording(name: str, sample_format: str | None, channels: int) -> Recording:
    path = Path(name)
    suffix = path.suffix.lower().lstrip(".")
    sample_format = sample_format or _SUFFIXES.get(suffix, suffix)
    if name != "-" and (path.is_dir() or not path.exists()):
        raise FileNotFoundError(f"{name}: {'is a folder' if path.is_dir() else 'no such file'}")
    if sample_format not in RAW_FORMATS:
        raise ValueError(f"{name}: its name does not tell the format; give --format")
    return Recording(
        name,
        lambda: sys.stdin.buffer if name == "-" else path.open("rb"),
        np.dtype(RAW_FORMATS[sample_format]),
        channels,
        path.stat().st_size if name != "-" and path.is_file() else None,
    )


def _extended(samples: Array, length: int) -> Array:
    return np.concatenate(
        [samples, np.zeros((length - len(samples), *samples.shape[1:]), samples.dtype)]
    )


def side_by_side(recordings: Sequence[Recording], warn: Warn) -> Iterator[list[Array]]:
    """A list of every antenna's samples for each chunk. Zeros extend the shorter files."""
    sources = [recording.chunks(warn) for recording in recordings]
    while True:
        parts = [
            next(source, np.empty((recording.channels, 0), np.complex64))
            for source, recording in zip(sources, recordings, strict=True)
        ]
        length = max(part.shape[1] for part in parts)
        if length == 0:
            return
        yield [
            antenna if len(antenna) == length else _extended(antenna, length)
            for part in parts
            for antenna in part
        ]
