# SPDX-License-Identifier: GPL-3.0-or-later
"""A file or a stream as labelled pieces, and back. Each waveform has its place for labels."""

import os
import stat
import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from itertools import count, pairwise
from typing import IO, NamedTuple, Protocol

LABEL = struct.Struct(">HII")
"""Version 1: the first three fields of a Piece."""
_STREAM_LABEL = struct.Struct(">HQ")
"""Version 2, of the same size: a StreamPiece's transfer, then `last` in a bit and its offset."""


class Piece(NamedTuple):
    transfer: int
    """Tells files apart. It is the same whenever one file is sent in pieces of one size."""
    number: int
    total: int
    """The file's pieces, or 0 if the sender could not know yet. The last piece always says."""
    data: bytes

    @classmethod
    def labelled(cls, label: bytes, data: bytes) -> "Piece":
        transfer, number, total = LABEL.unpack(label)
        return cls(transfer, number, total, data)

    @property
    def label(self) -> bytes:
        return LABEL.pack(self.transfer, self.number, self.total)

    @property
    def version(self) -> int:
        return 1

    @property
    def span(self) -> range:
        """Its place among the pieces."""
        return range(self.number, self.number + 1)

    @property
    def last(self) -> bool:
        return self.number + 1 == self.total


class StreamPiece(NamedTuple):
    """Of any size, since a live stream cannot wait to fill one."""

    transfer: int
    """Tells streams apart, at random."""
    offset: int
    last: bool
    data: bytes

    @classmethod
    def labelled(cls, label: bytes, data: bytes) -> "StreamPiece":
        transfer, place = _STREAM_LABEL.unpack(label)
        return cls(transfer, place % 2**63, bool(place >> 63), data)

    @property
    def label(self) -> bytes:
        return _STREAM_LABEL.pack(self.transfer, self.last << 63 | self.offset)

    @property
    def version(self) -> int:
        return 2

    @property
    def span(self) -> range:
        """Its place among the bytes."""
        return range(self.offset, self.offset + len(self.data))


AnyPiece = Piece | StreamPiece
PIECE_KINDS: dict[int, type[Piece] | type[StreamPiece]] = {1: Piece, 2: StreamPiece}
"""By the label's version."""


class Origin(NamedTuple):
    """What a packet tells of its sender."""

    name: str | None
    number: int = 0
    modulus: int = 0
    """Of the sender's numbers; 0 if they are not followed."""
    total: int = 0
    """The packets that it sends in all; 0 if not known."""

    @classmethod
    def carrying(cls, piece: AnyPiece | None, number: int, modulus: int) -> "Origin":
        total = piece.total if isinstance(piece, Piece) else 0
        return cls(piece and name_of(piece), number, modulus, total)


def name_of(piece: AnyPiece) -> str:
    """For its transfer, as a sender and as a file."""
    return f"{'file' if isinstance(piece, Piece) else 'stream'}-{piece.transfer:04x}"


def cut(file: IO[bytes], size: int) -> Iterator[Piece]:
    """All pieces but the last have `size` bytes. An empty file is one empty piece."""
    transfer, total = int.from_bytes(os.urandom(2), "big"), 0
    status = os.fstat(file.fileno())
    if stat.S_ISREG(status.st_mode) and status.st_size:
        total = -(-status.st_size // size)
        if total >> 32:
            raise ValueError(f"the payload needs {total} packets; 2^32 are too many")
        transfer = size
        for block in iter(lambda: file.read(1 << 20), b""):
            transfer = zlib.crc32(block, transfer)
        file.seek(0)
    data = file.read(size)
    for number in count():
        following = b"" if number + 1 == total else file.read(size)
        yield Piece(transfer & 0xFFFF, number, total if following else number + 1, data)
        if not following:
            return
        data = following


class Store(Protocol):
    def seek(self, place: int, /) -> object: ...
    def write(self, data: bytes, /) -> object: ...


class _Assembly:
    """Writes one transfer's pieces, in any order. Missing ones are left as zeros."""

    def __init__(self, file: Store) -> None:
        self.received = self.duplicates = self.foreign = self.size = 0
        self.total = 0
        """The end of the last piece's span; 0 until a piece tells."""
        self._file = file
        self._transfer: int | None = None
        self._runs: list[range] = []

    def missing(self) -> list[range]:
        """Spans. While `total` is 0, more may be missing after them."""
        runs = [range(0), *self._runs, range(self.total, self.total)]
        return [gap for a, b in pairwise(runs) if (gap := range(a.stop, b.start))]

    @property
    def _end(self) -> int:
        return self._runs[-1].stop if self._runs else 0

    def _is_new(self, piece: AnyPiece) -> bool:
        """Counts it, and marks its span as there."""
        runs, start, stop = self._runs, piece.span.start, piece.span.stop
        first = after = bisect_right(runs, start, key=lambda run: run.start)
        if (after and runs[after - 1].stop > start) or (
            after < len(runs) and runs[after].start < stop
        ):
            self.duplicates += 1
            return False
        if after and runs[after - 1].stop == start:
            first -= 1
            start = runs[first].start
        if after < len(runs) and runs[after].start == stop:
            stop = runs[after].stop
            after += 1
        runs[first:after] = [range(start, stop)]
        self.received += 1
        self.size += len(piece.data)
        return True

    def _write(self, place: int, data: bytes) -> None:
        self._file.seek(place)
        self._file.write(data)


class Reassembly(_Assembly):
    """Of a file: the first that it meets."""

    def __init__(self, file: Store) -> None:
        super().__init__(file)
        self.piece_size = 0
        """0 until a piece tells."""
        self._last: Piece | None = None

    @property
    def whole(self) -> bool:
        return 0 < self.total == self.received

    @property
    def ended(self) -> bool:
        """Whether no more can come. A file may be sent again, which fills its holes."""
        return self.whole

    def add(self, piece: AnyPiece) -> bool:
        """False if it is another transfer's."""
        if not isinstance(piece, Piece) or not self._belongs(piece):
            self.foreign += 1
            return False
        self._transfer, self.total = piece.transfer, self.total or piece.total
        if not self._is_new(piece):
            return True
        if piece.number + 1 == self.total:
            self._last = piece
        else:
            self.piece_size = len(piece.data)
            self._write(piece.number * self.piece_size, piece.data)
        if self._last and (self.piece_size or self.total == 1):  # only then is its place known
            self._write(self._last.number * self.piece_size, self._last.data)
            self._last = None
        return True

    def _belongs(self, piece: Piece) -> bool:
        total = self.total or piece.total
        if self._transfer not in (None, piece.transfer) or piece.total not in (0, total):
            return False
        if total and max(piece.number + 1, self._end) > total:
            return False
        size = len(piece.data)
        if piece.number + 1 == total:
            return not self.piece_size or size <= self.piece_size
        return size > 0 and self.piece_size in (0, size)


class StreamReassembly(_Assembly):
    """Of a stream: the first that it meets."""

    ended = False
    """Whether no more can come."""

    @property
    def whole(self) -> bool:
        return self.ended and self.size == self.total

    def add(self, piece: AnyPiece) -> bool:
        """False if it is another transfer's."""
        if not isinstance(piece, StreamPiece) or not self._belongs(piece):
            self.foreign += 1
            return False
        self._transfer = piece.transfer
        if piece.last:
            self.ended, self.total = True, piece.span.stop
        if piece.data and self._is_new(piece):
            self._write(piece.offset, piece.data)
        return True

    def _belongs(self, piece: StreamPiece) -> bool:
        end = piece.span.stop
        if self._transfer not in (None, piece.transfer) or end >> 63:
            return False
        if self.ended:
            return end == self.total if piece.last else end <= self.total
        return not piece.last or end >= self._end
