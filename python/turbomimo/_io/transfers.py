# SPDX-License-Identifier: GPL-3.0-or-later
"""Sorting pieces by the file that they belong to, and telling the wanted file from strays."""

import time
from collections.abc import Callable
from typing import Generic, TypeVar

from .payloads import AnyPiece, Piece, Reassembly, Store, StreamReassembly, name_of

# These three are judgements, not measurements.
FEW = 4
"""Pieces. No more than this of an unfinished file are taken for strays."""
MANY = 32
"""Pieces. This many are no accident."""
QUIET = 1.0
"""Seconds without a piece after which a sender is taken to have stopped."""
_MOST_TRANSFERS = 64

S = TypeVar("S", bound=Store)


class Transfer(Generic[S]):
    def __init__(self, first: AnyPiece, store: S) -> None:
        self.store, self.name = store, name_of(first)
        self.pieces = (Reassembly if isinstance(first, Piece) else StreamReassembly)(store)
        self.began = self.heard = time.monotonic()
        """`heard` is when the latest new piece came."""

    def add(self, piece: AnyPiece) -> bool:
        before = self.pieces.received
        belongs = self.pieces.add(piece)
        if self.pieces.received > before:
            self.heard = time.monotonic()
        return belongs


class Transfers(Generic[S]):
    """A bounded number of them. The one with the fewest pieces makes room, and is `discard`ed."""

    def __init__(self, new_store: Callable[[], S], discard: Callable[[S], None]) -> None:
        self.all: list[Transfer[S]] = []
        self._new_store, self._discard = new_store, discard
        self._latest: Transfer[S] | None = None
        self._forgotten = 0

    def add(self, piece: AnyPiece) -> Transfer[S] | None:
        """None for a piece that contradicts itself."""
        if self._latest and self._latest.add(piece):
            return self._latest
        found = next((transfer for transfer in self.all if transfer.add(piece)), None)
        if found is None:
            found = Transfer(piece, self._new_store())
            if not found.add(piece):
                self._forgotten += 1
                return None
            if len(self.all) == _MOST_TRANSFERS:
                self.forget(min(self.all, key=lambda transfer: transfer.pieces.received))
            self.all.append(found)
        self._latest = found
        return found

    def forget(self, transfer: Transfer[S], as_stray: bool = True) -> None:
        self.all.remove(transfer)
        self._latest = None
        self._forgotten += transfer.pieces.received * as_stray
        self._discard(transfer.store)

    def strays(self, wanted: Transfer[S] | None = None) -> int:
        """The pieces of all others."""
        return self._forgotten + sum(t.pieces.received for t in self.all if t is not wanted)

    def likeliest(self) -> Transfer[S] | None:
        """The largest whole file, unless far more came of another. Of equals, the first."""
        wholes = (transfer for transfer in self.all if transfer.pieces.whole)
        whole = max(wholes, key=lambda transfer: transfer.pieces.size, default=None)
        parts = (transfer for transfer in self.all if not transfer.pieces.whole)
        part = max(parts, key=lambda transfer: transfer.pieces.received, default=None)
        if whole and part and part.pieces.received > max(FEW, 2 * whole.pieces.received):
            return part
        return whole or part
