# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV, RF64 and Wave64 through libsndfile, with a pair of channels for each antenna.

libsndfile does not show the "auxi" chunk of SDR programs, and it believes a length that a
recorder never filled in or that wrapped round at 4 GiB. So the chunks are also walked here.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import IO, Any

from ..._base.arguments import Array
from ..._base.optional import from_distribution
from ..recordings import CHUNK_SAMPLES, Capture, Track, Warn, paired
from .names import nanoseconds

_AUXI = struct.Struct("<8H16xI")  # the start as Windows' SYSTEMTIME, the end, and the frequency


class _Tail(io.FileIO):
    """A file from `start` on."""

    def __init__(self, path: Path, start: int) -> None:
        super().__init__(path)
        self._start = start
        self.seek(0)

    def seek(self, offset: int, whence: int = 0) -> int:
        return super().seek(offset + self._start * (whence == 0), whence) - self._start

    def tell(self) -> int:
        return self.seek(0, 1)


def _chunks(file: IO[bytes]) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, start and stated length."""
    position = 12
    while file.seek(position) and len(head := file.read(8)) == 8:
        kind, length = struct.unpack("<4sI", head)
        if not all(32 <= letter < 127 for letter in kind):
            return
        yield kind, position + 8, length
        position += 8 + length + length % 2


def _capture(auxi: bytes) -> list[Capture]:
    with suppress(ValueError, struct.error):  # SDR Console keeps XML under the same name
        year, month, _, day, hour, minute, second, ms, frequency = _AUXI.unpack(auxi)
        moment = datetime(year, month, day, hour, minute, second, 1000 * ms, timezone.utc)
        return [Capture(0, float(frequency) or None, nanoseconds(moment))]
    return []


def _survey(path: Path) -> tuple[list[Capture], int | None]:
    """What "auxi" says, and where the samples start if they run past their stated end."""
    captures, data, end = [], None, 0
    size = path.stat().st_size
    with path.open("rb") as file:
        container = file.read(4)
        for kind, start, length in _chunks(file) if container in (b"RIFF", b"RF64") else ():
            if data is not None and start + length > size:
                break
            end = start + length
            if kind == b"auxi":
                captures = _capture(file.read(min(length, _AUXI.size)))
            elif kind == b"data":
                data = start
                if length == 0 or (container == b"RIFF" and size - start >= 2**32):
                    return captures, data
                if container == b"RF64":
                    return captures, None
    return captures, data if size - end > 1024 else None


def tracks(name: str) -> list[Track]:
    soundfile = from_distribution("soundfile", "Reading a WAV file")
    path = Path(name)
    captures, overrun = _survey(path)

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            with soundfile.SoundFile(bytes(path)) as wav:
                if overrun is None:
                    yield wav
                    return
                layout = (wav.samplerate, wav.channels, wav.subtype, "LITTLE", "RAW")
            with _Tail(path, overrun) as tail, soundfile.SoundFile(tail, "r", *layout) as rest:
                yield rest
        except RuntimeError as error:
            reason = getattr(error, "error_string", error)
            raise ValueError(f"{name} is not a readable WAV file: {reason}") from error

    def chunks(warn: Warn) -> Iterator[Array]:
        if overrun is not None:
            warn(f"{name} is longer than its header says, and is read to its end.")
        with opened() as wav:
            while len(frames := wav.read(CHUNK_SAMPLES, "float32")):
                yield paired(frames)

    with opened() as wav:
        if wav.channels % 2:
            raise ValueError(
                f"{name} has {wav.channels} channel(s), but each antenna takes two, I and Q. "
                "Record the baseband, not the audio."
            )
        return [Track(name, chunks, wav.channels // 2, wav.frames, float(wav.samplerate), captures)]
