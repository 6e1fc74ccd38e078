# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as labelled pieces, and back. Each waveform carries the labels in its own way."""

import os
import stat
import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from itertools import count, pairwise
from typing import IO, NamedTuple

LABEL = struct.Struct(">HII")
"""Version 1: the first three fields of a Piece."""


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


class Reassembly:
    """Writes the first transfer that it meets, in any order. Missing pieces are left as zeros."""

    def __init__(self, file: IO[bytes]) -> None:
        self.received = self.duplicates = self.foreign = 0
        self.total = self.piece_size = 0
        """0 until a piece tells."""
        self._file = file
        self._transfer: int | None = None
        self._runs: list[range] = []
        self._last: Piece | None = None

    @property
    def whole(self) -> bool:
        return 0 < self.total == self.received

    def add(self, piece: Piece) -> None:
        if not self._belongs(piece):
            self.foreign += 1
            return
        self._transfer, self.total = piece.transfer, self.total or piece.total
        if not self._mark(piece.number):
            self.duplicates += 1
            return
        self.received += 1
        if piece.number + 1 == self.total:
            self._last = piece
        else:
            self.piece_size = len(piece.data)
            self._write(piece)
        if self._last and (self.piece_size or self.total == 1):  # only then is its place known
            self._write(self._last)
            self._last = None

    def missing(self) -> list[range]:
        """Runs of piece numbers. While `total` is 0, more may be missing after them."""
        runs = [range(0), *self._runs, range(self.total, self.total)]
        return [gap for a, b in pairwise(runs) if (gap := range(a.stop, b.start))]

    def _belongs(self, piece: Piece) -> bool:
        total = self.total or piece.total
        end = max(piece.number + 1, self._runs[-1].stop if self._runs else 0)
        if self._transfer not in (None, piece.transfer) or piece.total not in (0, total):
            return False
        if total and end > total:
            return False
        size = len(piece.data)
        if piece.number + 1 == total:
            return not self.piece_size or size <= self.piece_size
        return size > 0 and self.piece_size in (0, size)

    def _mark(self, number: int) -> bool:
        """False if it was there already."""
        runs = self._runs
        first = after = bisect_right(runs, number, key=lambda run: run.start)
        start, stop = number, number + 1
        if after and runs[after - 1].stop > number:
            return False
        if after and runs[after - 1].stop == number:
            first -= 1
            start = runs[first].start
        if after < len(runs) and runs[after].start == stop:
            stop = runs[after].stop
            after += 1
        runs[first:after] = [range(start, stop)]
        return True

    def _write(self, piece: Piece) -> None:
        place = piece.number * self.piece_size
        if self._file.tell() != place:
            self._file.seek(place)
        self._file.write(piece.data)
