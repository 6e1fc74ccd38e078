# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV, RF64 and Wave64 through libsndfile, with a pair of channels for each antenna.

libsndfile does not show the "auxi" chunk of SDR programs, refuses a rate that a recorder never
filled in, and believes such a length, or one that wrapped round at 4 GiB. So the chunks are also
walked here.
"""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from itertools import islice
from pathlib import Path
from typing import IO, Any

from ..._base.arguments import Array
from ..._base.optional import from_distribution
from ..recordings import CHUNK_SAMPLES, Capture, Given, Track, Warn, paired
from .names import nanoseconds

_AUXI = struct.Struct("<8H16xI")  # the start as Windows' SYSTEMTIME, the end, and the frequency
_MOST_CHUNKS, _LONGEST_HEADER = 64, 1 << 20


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


def _header_with_a_rate(path: Path) -> bytes | None:
    """All before the samples, if its rate was 0, as hackrf_transfer's is until it ends cleanly."""
    with path.open("rb") as file:
        starts = {kind: start for kind, start, _ in islice(_chunks(file), _MOST_CHUNKS)}
        rate, data = starts.get(b"fmt ", 0) + 4, starts.get(b"data", 0)
        if not 4 < rate < data - 4 < _LONGEST_HEADER:
            return None
        file.seek(0)
        header = file.read(data)
    if any(header[rate : rate + 4]):
        return None
    return header[:rate] + struct.pack("<I", 1) + header[rate + 4 :]


def tracks(name: str, given: Given) -> list[Track]:
    soundfile = from_distribution("soundfile", "Reading a WAV file")
    path = Path(name)
    captures, overrun = _survey(path)
    if header := _header_with_a_rate(path):
        if given.rate is None:
            raise ValueError(
                f"{name} has a sample rate of 0, as when its recorder was stopped before it could "
                "finish the header. Give --rate."
            )
        overrun = len(header)

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            with soundfile.SoundFile(io.BytesIO(header) if header else bytes(path)) as wav:
                if overrun is None:
                    yield wav
                    return
                layout = (wav.samplerate, wav.channels, wav.subtype, "LITTLE", "RAW")
            with _Tail(path, overrun) as tail, soundfile.SoundFile(tail, "r", *layout) as rest:
                yield rest
        except RuntimeError as error:
            reason = str(getattr(error, "error_string", error))
            if re.search("internal error", reason, re.IGNORECASE):  # its words for a bad field
                reason = "its header is damaged"
            raise ValueError(f"{name} is not a readable WAV file: {reason}") from error

    def chunks(warn: Warn, skip: int) -> Iterator[Array]:
        if overrun is not None:
            warn(f"{name} is longer than its header says, and is read to its end.")
        with opened() as wav:
            if skip and wav.seekable():
                wav.seek(min(skip * CHUNK_SAMPLES, wav.frames))
            else:
                for _ in range(skip):
                    wav.read(CHUNK_SAMPLES, "float32")
            while len(frames := wav.read(CHUNK_SAMPLES, "float32")):
                yield paired(frames)

    with opened() as wav:
        if wav.channels % 2:
            raise ValueError(
                f"{name} has {wav.channels} channel(s), but each antenna takes two, I and Q. "
                "Record the baseband, not the audio."
            )
        rate = None if header else float(wav.samplerate)
        channels = wav.channels // 2
        return [Track(name, chunks, channels, wav.frames, rate, captures, seekable=wav.seekable())]
