# SPDX-License-Identifier: GPL-3.0-or-later
"""Received pieces into a file. Each transfer has a draft, and the likeliest has the name."""

import os
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .payloads import AnyPiece, Piece
from .transfers import FEW, MANY, QUIET, Transfer, Transfers
from .writing import draft_beside, open_unemptied, write_all, writing_to


class Draft:
    """In memory until it is saved, so that a stray piece touches no disk."""

    def __init__(self, output: Path) -> None:
        self.path = self.hidden = draft_beside(output)
        self._unsaved: list[tuple[int, bytearray]] = []
        self._place = self._end = -1

    def seek(self, place: int) -> None:
        self._place = place

    def write(self, data: bytes) -> None:
        if not self._unsaved or self._place != self._end:
            self._unsaved.append((self._place, bytearray()))
        self._unsaved[-1][1].extend(data)
        self._end = self._place + len(data)

    def save(self) -> None:
        """The file is open only meanwhile, since Windows cannot rename it then."""
        unsaved, self._unsaved = self._unsaved, []
        with open_unemptied(self.path) as file:
            for place, data in unsaved:
                file.seek(place)
                write_all(file, bytes(data))

    def move(self, path: Path) -> None:
        self.path = self.path.replace(path)

    def discard(self) -> None:
        self.hidden.unlink(missing_ok=True)


class PayloadToFile:
    def __init__(self, name: str) -> None:
        self._name, self._path = name, Path(os.path.realpath(name))
        self.transfers = Transfers(lambda: Draft(self._path), Draft.discard)
        self._unlabelled: Transfer[Draft] | None = None
        self._failed = False
        self.written: Transfer[Draft] | None = None
        """The one that has the name."""

    @property
    def done(self) -> bool:
        """Whether it has ended. A small file may be a stray, so the air must then be quiet too."""
        written = self.written
        if written is None or not written.pieces.ended or written is self._unlabelled:
            return False
        rivals = (t for t in self.transfers.all if t is written or t.pieces.received > FEW)
        quiet = time.monotonic() - max(transfer.heard for transfer in rivals)
        return written.pieces.received >= MANY or quiet > QUIET

    def add(self, pieces: Iterable[AnyPiece], unlabelled: Iterable[Piece]) -> None:
        """Frames with no label are a file from an early sender, or else test packets."""
        touched = {self.transfers.add(piece): None for piece in pieces}
        if not any(transfer.pieces.received > FEW for transfer in self.transfers.all):
            for piece in unlabelled:
                self._unlabelled = self._unlabelled or Transfer(piece, Draft(self._path))
                self._unlabelled.add(piece)
                touched[self._unlabelled] = None
        if not touched:
            return
        wanted = self._likeliest()
        for transfer in [*self.transfers.all, self._unlabelled]:
            is_due = transfer in touched or transfer is wanted
            if transfer and is_due and (transfer.pieces.received > FEW or transfer.pieces.whole):
                self._save(transfer, transfer is wanted)

    def close(self) -> None:
        wanted = self._likeliest()
        try:
            if wanted and not self._failed:
                self._save(wanted, True)
        finally:
            # After a failed write, a part is better than nothing, but not than an older file.
            with suppress(OSError):
                if wanted and not self._path.exists() and wanted.store.path.stat().st_size:
                    self._give_name(wanted)
            for transfer in filter(None, [*self.transfers.all, self._unlabelled]):
                transfer.store.discard()

    def _likeliest(self) -> Transfer[Draft] | None:
        labelled, other = self.transfers.likeliest(), self._unlabelled
        if labelled is None or other is None:
            return labelled or other
        return (
            other if other.pieces.whole and other.pieces.size > labelled.pieces.size else labelled
        )

    def _save(self, transfer: Transfer[Draft], is_wanted: bool) -> None:
        try:
            with writing_to(self._name):
                transfer.store.save()
                if is_wanted and transfer is not self.written:
                    self._give_name(transfer)
        except OSError:
            self._failed = True
            raise

    def _give_name(self, transfer: Transfer[Draft]) -> None:
        with suppress(OSError):
            shutil.copymode(self._path, transfer.store.path)
        before = self.written
        if before and (before in self.transfers.all or before is self._unlabelled):
            before.store.move(before.store.hidden)
        transfer.store.move(self._path)
        self.written = transfer
