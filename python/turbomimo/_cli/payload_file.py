# SPDX-License-Identifier: GPL-3.0-or-later
"""`--payload` for `rx` and `decode`: the file that `tx --payload` sent, written back."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from .._blocks.streaming import Packet
from .._io import wifi_frames
from .._io.payloads import Reassembly
from .output import check_outputs, counted, note
from .own_link import link_piece_in

_MOST_RUNS_NAMED = 200


def add_payload_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--payload", metavar="FILE", help="write the file that tx --payload sent")
    add("--overwrite", action="store_true", help="replace output files that exist")


def check_payload(options: argparse.Namespace) -> None:
    """Refuses, before any work, to replace a file: it may be the original."""
    check_outputs([getattr(options, "pcap", None), options.payload], (), options.overwrite)
    if options.payload is None:
        return
    path = Path(options.payload)
    if options.payload == "-" or (path.exists() and not path.is_file()):
        raise ValueError("--payload needs an ordinary file, since pieces may come in any order")
    if path.exists() and not options.overwrite:
        raise FileExistsError(f"{path} exists; name another file, or give --overwrite")


class PayloadFile:
    """A sink for PacketReport, which does nothing without --payload.

    The file is made when its first piece comes.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        stack: ExitStack,
        own_link: bool = False,
    ) -> None:
        check_payload(options)
        self._name, self._stack = options.payload, stack
        self._piece_in = link_piece_in if own_link else wifi_frames.piece_in
        self._unlabelled = wifi_frames.UnlabelledPieces()
        self._file: IO[bytes] | None = None
        self._pieces: Reassembly | None = None
        self._labelled = False

    @property
    def whole(self) -> bool:
        return self._labelled and self._pieces is not None and self._pieces.whole

    def __call__(self, packets: list[Packet]) -> None:
        if self._name is None:
            return
        for data in (packet["data"] for packet in packets if packet["crc_ok"]):
            piece = self._piece_in(data)
            if piece and not self._labelled:  # what came before it was test packets
                self._labelled, self._pieces = True, None
            if not self._labelled:
                piece = self._unlabelled.piece_in(data)
            if piece:
                self._pieces = self._pieces or Reassembly(self._empty_file())
                self._pieces.add(piece)

    def _empty_file(self) -> IO[bytes]:
        if self._file is None:
            self._file = self._stack.enter_context(Path(self._name).open("wb"))  # noqa: SIM115
        self._file.truncate(0)
        return self._file

    def summarise(self) -> int:
        """Says what is missing, and returns the exit status. Call it once the stack has closed."""
        if self._name is None:
            return 0
        pieces = self._pieces
        if pieces is None:
            note(f"No piece of a file arrived, so {self._name} was not written.")
            return 1
        if pieces.foreign:
            note(f"Ignored {counted(pieces.foreign, 'piece')} of other files.")
        if pieces.whole:
            size = counted(Path(self._name).stat().st_size, "byte")
            note(f"Wrote {self._name} whole: {size} in {counted(pieces.total, 'piece')}.")
            return 0
        if missing := pieces.missing():
            names = [_describe(run, pieces) for run in missing[:_MOST_RUNS_NAMED]]
            if len(missing) > len(names):
                names.append(f"and {sum(map(len, missing[len(names) :]))} more")
            known = f" of {pieces.total}" if pieces.total else ""
            note(
                f"{self._name} is incomplete, missing {sum(map(len, missing))}{known} pieces, "
                f"counted from 0: {', '.join(names)}. Zeros stand for those before its end."
            )
        if not pieces.total:
            note(
                f"{self._name} may be missing its end: {counted(pieces.received, 'piece')} "
                "came, and none said how many there are."
            )
        return 1


def _describe(run: range, pieces: Reassembly) -> str:
    numbers = str(run.start) if len(run) == 1 else f"{run.start}-{run.stop - 1}"
    if not pieces.piece_size:
        return numbers
    end = "the end" if run.stop == pieces.total else run.stop * pieces.piece_size - 1
    return f"{numbers} (bytes {run.start * pieces.piece_size} to {end})"
