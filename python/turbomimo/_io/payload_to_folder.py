# SPDX-License-Identifier: GPL-3.0-or-later
"""Received pieces into a folder, with a file for each transfer."""

import time
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

from .payload_to_file import Draft
from .payloads import AnyPiece, Reassembly, StreamReassembly
from .transfers import FEW, QUIET, Transfer, Transfers
from .writing import writing_to

_ENDED_KEPT = 32
"""Whole files that are still known if they come again. They leave room for unfinished ones."""


class PayloadToFolder:
    def __init__(self, name: str, overwrite: bool) -> None:
        self._folder, self._overwrite = Path(name), overwrite
        with writing_to(name):
            self._folder.mkdir(exist_ok=True)
        self.transfers = Transfers(lambda: Draft(self._folder / "draft"), Draft.discard)
        self.written: dict[Path, Reassembly | StreamReassembly] = {}
        self._failed = False

    @property
    def done(self) -> bool:
        """Whether every file that is no stray has ended, and the air has been quiet since."""
        wanted = [each for each in self.transfers.all if _is_wanted(each)]
        if not (wanted and all(each.pieces.ended for each in wanted)):
            return False
        return time.monotonic() - max(each.heard for each in self.transfers.all) > QUIET

    @property
    def strays(self) -> int:
        """The pieces that there was no room for."""
        return self.transfers.strays() - sum(each.pieces.received for each in self.transfers.all)

    def add(self, pieces: Iterable[AnyPiece]) -> None:
        touched = {self.transfers.add(piece): None for piece in pieces}
        if not touched:
            return
        for transfer in self.transfers.all:
            if transfer in touched and _is_wanted(transfer):
                self._save(transfer)
        ended = [each for each in self.transfers.all if each.pieces.whole]
        for transfer in ended[:-_ENDED_KEPT]:
            self.transfers.forget(transfer, as_stray=False)

    def close(self) -> None:
        try:
            for transfer in self.transfers.all:
                if not (_is_wanted(transfer) or self._failed):
                    self._save(transfer)
        finally:
            for transfer in self.transfers.all:
                transfer.store.discard()

    def _paths(self, name: str) -> Iterator[Path]:
        yield self._folder / name
        yield from (self._folder / f"{name}-{number}" for number in count(2))

    def _is_free(self, path: Path) -> bool:
        replaceable = self._overwrite and path.is_file() and path not in self.written
        return replaceable or not (path.exists() or path.is_symlink())

    def _save(self, transfer: Transfer[Draft]) -> None:
        draft, self._failed = transfer.store, True
        with writing_to(self._folder):
            draft.save()
            if draft.path == draft.hidden:
                draft.move(next(filter(self._is_free, self._paths(transfer.name))))
                self.written[draft.path] = transfer.pieces
        self._failed = False


def _is_wanted(transfer: Transfer[Draft]) -> bool:
    """The others may be strays, so they are neither waited for nor saved before the end."""
    return transfer.pieces.received > FEW or transfer.pieces.whole
