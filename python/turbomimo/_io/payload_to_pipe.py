# SPDX-License-Identifier: GPL-3.0-or-later
"""Received pieces into a pipe, as they come.

The air keeps packets in order and nothing is sent again, so a piece that is passed over is lost,
and is never waited for. Only a transfer's first pieces are held, until it shows to be no stray.
"""

import time
from collections.abc import Callable, Iterable

from .payloads import AnyPiece, Piece, Reassembly
from .transfers import FEW, MANY, QUIET, Transfer, Transfers

_FIRST_WAIT = 0.2
"""Seconds that a live stream's first bytes are held: too short for a viewer to mind."""


class _Held:
    """A `payloads.Store` that writes nothing, and has the pieces themselves by their places."""

    def __init__(self) -> None:
        self.pieces: dict[int, AnyPiece] = {}

    def seek(self, place: int) -> None:
        pass

    def write(self, data: bytes) -> None:
        pass


class Followed:
    """The transfer that is being written. Its places count a file's pieces, or a stream's bytes."""

    def __init__(self, first: AnyPiece) -> None:
        self.unit = "piece" if isinstance(first, Piece) else "byte"
        self.start = self.place = first.span.start
        self.received = 0
        self.ended = False
        self.heard = time.monotonic()
        self._first = first

    def owns(self, piece: AnyPiece) -> bool:
        first = self._first
        if (piece.version, piece.transfer) != (first.version, first.transfer):
            return False
        if isinstance(first, Piece) and isinstance(piece, Piece):
            return first.total in (0, piece.total)
        return True


class PayloadToPipe:
    """Unless it is `live`, no choice depends on the clock.

    `began` is told of each transfer that is taken up, and `lost` of each span that is passed over.
    """

    def __init__(
        self,
        write: Callable[[list[bytes]], None],
        began: Callable[[Followed], None],
        lost: Callable[[Followed, range], None],
        live: bool,
    ) -> None:
        self._write, self._began, self._lost, self._live = write, began, lost, live
        self.transfers = Transfers(_Held, lambda held: None)
        self.followed: Followed | None = None
        self.size = 0
        self._ready: list[bytes] = []

    @property
    def done(self) -> bool:
        return self.followed is not None and self.followed.ended

    def add(self, pieces: Iterable[AnyPiece]) -> None:
        """Call it with none too, as time passes."""
        for piece in pieces:
            if self.followed and self.followed.owns(piece):
                if self._take(self.followed, piece):
                    for transfer in list(self.transfers.all):
                        self.transfers.forget(transfer)
            elif rival := self.transfers.add(piece):
                self._hold(rival, piece)
        if self._live and (rival := self.transfers.likeliest()) and self._has_waited(rival):
            self._follow(rival)
        self._flush()

    def close(self) -> None:
        rival = self.transfers.likeliest()
        if rival and (self.followed is None or rival.pieces.received > FEW):
            self._follow(rival)
        self._flush()

    def _hold(self, rival: Transfer[_Held], piece: AnyPiece) -> None:
        rival.store.pieces.setdefault(piece.span.start, piece)
        if len(rival.store.pieces) >= MANY and not self._follow(rival):
            self.transfers.forget(rival)

    def _has_waited(self, rival: Transfer[_Held]) -> bool:
        now, pieces = time.monotonic(), rival.pieces
        if self.followed:
            return pieces.received > FEW and now - self.followed.heard > QUIET
        if isinstance(pieces, Reassembly):
            return (pieces.whole or pieces.received > FEW) and now - rival.began > QUIET
        return (pieces.whole or pieces.received > 0) and now - rival.began > _FIRST_WAIT

    def _follow(self, rival: Transfer[_Held]) -> bool:
        """False where one that was no stray has come to its end already."""
        if self.followed and self.followed.ended and self.followed.received > FEW:
            return False
        pieces = [piece for _, piece in sorted(rival.store.pieces.items())]
        self.transfers.forget(rival, as_stray=False)
        self.followed = Followed(pieces[0])
        self._began(self.followed)
        for piece in pieces:
            self._take(self.followed, piece)
        return True

    def _take(self, followed: Followed, piece: AnyPiece) -> bool:
        """False for a repeat."""
        span = piece.span
        if followed.ended or span.start < followed.place:
            return False
        if span.start > followed.place:
            self._lost(followed, range(followed.place, span.start))
        followed.place, followed.ended, followed.heard = span.stop, piece.last, time.monotonic()
        followed.received += 1
        self._ready.append(piece.data)
        return True

    def _flush(self) -> None:
        ready, self._ready = self._ready, []
        if ready:
            self._write(ready)
            self.size += sum(map(len, ready))
