# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables and notes for people."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path


def note(text: str) -> None:
    print(text, file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for line in lines:
        print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
    sys.stdout.flush()


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None] = ()) -> None:
    """Refuses, before any work, an output that cannot be written or would replace another file."""
    taken = {Path(name).resolve() for name in inputs if name}
    for name in outputs:
        if name in (None, "-"):
            continue
        path = Path(str(name)).resolve()
        if path in taken:
            raise ValueError(f"{name} is named twice, and would be overwritten")
        if path.is_dir() or not path.parent.is_dir():
            raise OSError(f"cannot write {name}: it is a folder, or its folder does not exist")
        taken.add(path)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
