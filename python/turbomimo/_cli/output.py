# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables and notes for people, and the checks on what a command is told to write."""

import argparse
import os
import sys
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from .._base.user_code import is_reference
from .._io.formats import split_variable
from .._io.formats.recognition import recording_in

SIGN_ADVICE = (
    "Check the sign of your own detector's or code's LLRs: here a positive one means that the "
    "bit is 1."
)


def names_own_pieces(options: argparse.Namespace) -> bool:
    return any(map(is_reference, [str(options.detector), *(options.code or ())]))


def note(text: str) -> None:
    print(text, file=sys.stderr)


def table_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    lines = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    return ["  ".join(map(str.rjust, line, widths)) for line in lines]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(*table_lines(header, rows), sep="\n", flush=True)


def add_overwrite_option(parser: argparse.ArgumentParser, what: str = "a recording") -> None:
    parser.add_argument("--overwrite", action="store_true", help=f"let an output replace {what}")


def link_files(options: argparse.Namespace) -> list[str]:
    """Those of the flags that describe a link which name a file."""
    names = [getattr(options, "channel", ""), *(options.constellation or ()), *(options.code or ())]
    return [name for name in names if split_variable(name)[0].is_file()]


def _identity(name: str) -> Hashable:
    """The same for all of a file's names and links. "-" is standard input."""
    with suppress(OSError):
        status = os.fstat(0) if name == "-" else os.stat(name)
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(name)


def check_outputs(
    outputs: Iterable[str | None], inputs: Iterable[str | None] = (), overwrite: bool = True
) -> None:
    """Refuses, before any work, an output that cannot be written or would replace another file.

    An input is never replaced, and a recording only with `overwrite`.
    """
    taken = {_identity(str(split_variable(name)[0])) for name in inputs if name}
    names = [name for name in outputs if name is not None]
    if names.count("-") > 1:
        raise ValueError("only one output can be -, which is standard output")
    for name in names:
        if name == "-":
            continue
        path = Path(os.path.realpath(name))
        if _identity(name) in taken and not path.is_char_device():
            raise ValueError(f"{name} is named twice, and would be overwritten")
        taken.add(_identity(name))
        if path.is_dir() or not path.parent.is_dir():
            raise OSError(f"cannot write {name}: it is a folder, or its folder does not exist")
        if not os.access(name if os.path.exists(name) else path.parent, os.W_OK):
            raise PermissionError(f"cannot write {name}: it, or its folder, is read-only")
        if not overwrite and (what := recording_in(path)):
            raise FileExistsError(f"{name} is {what}; name another file, or give --overwrite")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
