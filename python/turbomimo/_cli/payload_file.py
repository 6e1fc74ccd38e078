# SPDX-License-Identifier: GPL-3.0-or-later
"""`--payload` for `rx` and `decode`: what `tx --payload` sent, written back."""

import argparse
import math
import os
import time
from contextlib import ExitStack, closing
from pathlib import Path

from .._base.streaming import Packet
from .._io import wifi_frames
from .._io.payload_to_file import PayloadToFile
from .._io.payload_to_folder import PayloadToFolder
from .._io.payload_to_pipe import Followed, PayloadToPipe
from .._io.payloads import Reassembly, StreamReassembly
from .._io.writing import RecordFile
from .output import add_overwrite_option, check_outputs, counted, note
from .own_link import link_piece_in

_MOST_RUNS_NAMED = 200
_LOSSES_NAMED_AT_ONCE = 20
"""After these, a stream's losses get a line a second at most."""


def add_payload_options(parser: argparse.ArgumentParser) -> None:
    sent = (
        "write the file that tx --payload sent; FOLDER/ takes every sender's, and - streams one to "
        "standard output"
    )
    parser.add_argument("--payload", metavar="FILE", help=sent)
    add_overwrite_option(parser, "a recording, and --payload any file")


def _names_folder(name: str | None) -> bool:
    return name not in (None, "-") and (
        str(name).endswith(("/", os.sep)) or os.path.isdir(str(name))
    )


def payload_output(options: argparse.Namespace) -> str | None:
    """What `check_outputs` has to know of. A folder's files get names that are free."""
    return None if _names_folder(options.payload) else options.payload


def _check_folder(name: str) -> None:
    path = Path(os.path.realpath(name))
    inside = path if path.exists() else path.parent
    if not inside.is_dir():
        raise OSError(f"cannot write into {name}: it is a file, or its folder does not exist")
    if not os.access(inside, os.W_OK):
        raise PermissionError(f"cannot write into {name}: it, or its folder, is read-only")


def check_payload(options: argparse.Namespace) -> None:
    """Refuses, before any work, to replace a file that may be the original, or a recording."""
    if _names_folder(options.payload):
        _check_folder(options.payload)
    elif options.payload not in (None, "-"):
        path = Path(options.payload)
        if path.exists() and not path.is_file():
            raise ValueError(
                f"--payload needs an ordinary file, which {path} is not, since pieces may come in "
                "any order; a folder; or - for standard output"
            )
        if path.exists() and not options.overwrite:
            raise FileExistsError(f"{path} exists; name another file, or give --overwrite")
    check_outputs([getattr(options, "pcap", None), payload_output(options)], (), options.overwrite)


class PayloadFile:
    """A sink for PacketReport, which does nothing without --payload.

    `live` says that packets come as they are sent, so that waiting for more takes time.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        stack: ExitStack,
        own_link: bool = False,
        live: bool = True,
    ) -> None:
        check_payload(options)
        self._name = options.payload
        self._piece_in = link_piece_in if own_link else wifi_frames.piece_in
        self._unlabelled = wifi_frames.UnlabelledPieces()
        self._output: PayloadToFile | PayloadToFolder | PayloadToPipe | None = None
        self._stream = _StreamNotes()
        if self._name == "-":
            write = stack.enter_context(closing(RecordFile("-"))).write
            self._output = PayloadToPipe(write, self._stream.began, self._stream.lost, live)
        elif _names_folder(self._name):
            self._output = PayloadToFolder(self._name, options.overwrite)
        elif self._name is not None:
            self._output = PayloadToFile(self._name)
        if self._output:
            stack.callback(self._output.close)

    @property
    def whole(self) -> bool:
        """Whether there is nothing left to listen for."""
        return self._output is not None and self._output.done

    def __call__(self, packets: list[Packet]) -> None:
        if self._output is None:
            return
        frames = [packet["data"] for packet in packets if packet["crc_ok"]]
        pieces = filter(None, map(self._piece_in, frames))
        if isinstance(self._output, PayloadToFile):
            self._output.add(pieces, filter(None, map(self._unlabelled.piece_in, frames)))
        else:
            self._output.add(pieces)

    def summarise(self) -> int:
        """Says what is missing, and returns the exit status. Call it once the stack has closed."""
        output = self._output
        if output is None:
            return 0
        if isinstance(output, PayloadToPipe):
            _note_strays(output.transfers.strays())
            return self._stream.summarise(output)
        if isinstance(output, PayloadToFolder):
            _note_strays(output.strays)
            if not output.written:
                note(f"No file arrived, so nothing was written into {self._name}.")
            statuses = [_summarise_file(str(path), each) for path, each in output.written.items()]
            return max(statuses, default=1)
        if output.written is None:
            note(f"No piece of a file arrived, so {self._name} was not written.")
            return 1
        _note_strays(output.transfers.strays(output.written))
        others = [t.pieces for t in output.transfers.all if t is not output.written]
        if sizes := [counted(pieces.size, "byte") for pieces in others if pieces.whole]:
            note(
                f"Whole among them: {', '.join(sizes)}. To keep them all, give --payload a folder."
            )
        return _summarise_file(self._name, output.written.pieces)


def _note_strays(count: int) -> None:
    if count:
        note(f"Ignored {counted(count, 'piece')} of other files.")


def _summarise_file(name: str, pieces: Reassembly | StreamReassembly) -> int:
    received = counted(pieces.received, "piece")
    if pieces.whole:
        note(f"Wrote {name} whole: {counted(pieces.size, 'byte')} in {received}.")
        return 0
    if missing := pieces.missing():
        names = [_describe(run, pieces) for run in missing[:_MOST_RUNS_NAMED]]
        if len(missing) > len(names):
            names.append(f"and {sum(map(len, missing[len(names) :]))} more")
        known = f" of {pieces.total}" if pieces.total else ""
        unit = "pieces" if isinstance(pieces, Reassembly) else "bytes"
        note(
            f"{name} is incomplete, missing {sum(map(len, missing))}{known} {unit}, "
            f"counted from 0: {', '.join(names)}. Zeros stand for those before its end."
        )
    if not pieces.total:
        note(f"{name} may be missing its end: {received} came, and none said how many there are.")
    return 1


def _numbers(run: range) -> str:
    return str(run.start) if len(run) == 1 else f"{run.start}-{run.stop - 1}"


def _describe(run: range, pieces: Reassembly | StreamReassembly) -> str:
    if not isinstance(pieces, Reassembly) or not pieces.piece_size:
        return _numbers(run)
    end = "the end" if run.stop == pieces.total else run.stop * pieces.piece_size - 1
    return f"{_numbers(run)} (bytes {run.start * pieces.piece_size} to {end})"


class _StreamNotes:
    """What is said of a payload on standard output, as it happens and at the end."""

    def __init__(self) -> None:
        self._senders = self._gaps = 0
        self._lost = {"piece": 0, "byte": 0}
        self._joined_late = False
        self._said = -math.inf

    def began(self, followed: Followed) -> None:
        self._senders += 1
        if self._senders > 1:
            note("The payload stopped, and another one follows it in the output.")
        if followed.start:
            self._joined_late = True
            note(f"Joined the payload at {followed.unit} {followed.start}, missing all before it.")

    def lost(self, followed: Followed, span: range) -> None:
        self._gaps += 1
        self._lost[followed.unit] += len(span)
        if self._gaps <= _LOSSES_NAMED_AT_ONCE or time.monotonic() - self._said > 1:
            self._said = time.monotonic()
            lost = counted(len(span), followed.unit)
            note(f"Lost {lost} of the payload: {_numbers(span)} (gap {self._gaps}).")

    def summarise(self, output: PayloadToPipe) -> int:
        if output.followed is None:
            note("No piece of a file arrived, so nothing was written.")
            return 1
        flaws = ["without its start"] * self._joined_late
        if self._gaps:
            lost = " and ".join(counted(count, unit) for unit, count in self._lost.items() if count)
            flaws.append(f"missing {lost} in {counted(self._gaps, 'gap')}")
        flaws += ["without its end"] * (not output.done)
        flaws += [f"from {self._senders} payloads"] * (self._senders > 1)
        size = counted(output.size, "byte")
        note(f"Wrote {size} to standard output, {', '.join(flaws) or 'whole'}.")
        return int(bool(flaws))
