# SPDX-License-Identifier: GPL-3.0-or-later
"""Matrices written out row by row: zeros and ones, or the shifts of a quasi-cyclic matrix.

AFF3CT's .qc files start with the columns, the rows and the lifting size, and may end in a row
with 0 for each column that is punctured. Other tables have less, or only the shifts.
"""

import re

import numpy as np

from .._base.arguments import Array
from .matrix import MAX_ONES, MAX_SIDE, Matrix

_DASH = re.compile(r"(?<!\S)-(?!\S)")  # the standards' mark for no block
_Line = tuple[int, Array]


def _line(number: int, text: str) -> _Line:
    words = _DASH.sub("-1", text).split(maxsplit=MAX_SIDE)
    if len(words) > MAX_SIDE:
        raise ValueError(f"line {number} has more than {MAX_SIDE} entries")
    try:
        values = np.array(words, float)
        if np.all((values >= -1) & (values < 2**31) & (values == np.floor(values))):
            return number, values.astype(np.int32)
    except ValueError:
        pass
    if len(words) > 1:
        for word in words:
            _line(number, word)
    raise ValueError(f"line {number} has {words[0][:20]!r} where 0, 1, a shift or -1 should be")


def _lines(text: str) -> list[_Line]:
    """The numbers in each row, which may be in MATLAB's or Python's brackets."""
    text = re.sub(r"\A(\s*)\w+ *=", r"\1", re.sub(r"(%|//).*", "", text))
    if gap := re.search(
        r"[\d-] *[,;] *[,;][ ,;]*[\d-]", text
    ):  # which may stand for 0, or for none
        number = text.count("\n", 0, gap.start()) + 1
        raise ValueError(f"line {number} has an empty cell")
    if "[" not in text and re.search(r"\d,\d.*[;\t] *-?\d|\d *[;\t].*\d,\d", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # a spreadsheet's decimal commas
    text = text.translate(str.maketrans('\u2212\u2013,"', "--  "))
    row = r"[^\n]+"
    if "[" in text:
        row = r"[^][;]+" if text.count("[") > 1 else r"[^][;\n]+"
    written, number, counted = [], 1, 0
    for match in re.finditer(row, text):
        if words := match[0].replace(";", " ").strip():
            number, counted = number + text.count("\n", counted, match.start()), match.start()
            written.append((number, words))
        if len(written) > MAX_SIDE + 2:
            raise ValueError(f"it has more than {MAX_SIDE} rows")
    if not written:
        raise ValueError("it is empty")
    packed = [bool(re.fullmatch(r"[01]{2,}", words)) for _, words in written]  # like 0110
    if not all(packed[1:]) or not packed[-1]:
        return [_line(*each) for each in written]
    return [
        (number, np.frombuffer(words.encode(), np.int8) - ord("0"))
        if bits
        else _line(number, words)
        for (number, words), bits in zip(written, packed, strict=True)
    ]


def _header(lines: list[_Line]) -> list[int]:
    """The lifting size, the two sizes, all three, or nothing."""
    first: list[int] = lines[0][1].tolist()
    if len(lines) == 1 or len(first) > 3:
        return []
    width = len(lines[1][1])
    fits = width == first[0] == 3 and len(lines) - 1 - first[1] in (0, 1) if first[2:] else False
    return first if width != len(first) or fits else []


def _table(lines: list[_Line], sizes: list[int]) -> tuple[Array, Array]:
    """The entries, and whether each column is sent."""
    columns = len(lines[0][1])
    for number, values in lines:
        if len(values) != columns:
            raise ValueError(
                f"line {number} has {len(values)} entries, and line {lines[0][0]} has {columns}"
            )
    rows = sum(sizes) - columns if sizes else len(lines)
    if sizes and (columns not in sizes or rows < 1 or len(lines) - rows not in (0, 1)):
        raise ValueError(
            f"it starts with the sizes {sizes[0]} and {sizes[1]}, but has {len(lines)} rows of "
            f"{columns} entries"
        )
    sent = lines[rows][1] if rows < len(lines) else np.ones(columns, int)
    if not np.isin(sent, (0, 1)).all():
        raise ValueError(
            f"line {lines[rows][0]} is past its {rows} rows, and a puncturing row has only 0 and 1"
        )
    return np.array([values for _, values in lines[:rows]]), sent == 1


def lifted(shifts: Array, sent: Array, lifting: int) -> Matrix:
    """Row i of a block has its one in column (i + shift) mod lifting."""
    if not 1 <= lifting * max(shifts.shape) <= MAX_SIDE:
        raise ValueError(f"the lifting size {lifting} does not give sides from 1 to {MAX_SIDE}")
    if (count := np.count_nonzero(shifts >= 0) * lifting) > MAX_ONES:
        raise ValueError(f"it has {count} ones, and the limit is {MAX_ONES}")
    row, column = (each[:, None] for each in np.nonzero(shifts >= 0))
    i = np.arange(lifting)
    ones = row * lifting + i, column * lifting + (i + shifts[row, column]) % lifting
    rows, columns = (side * lifting for side in shifts.shape)
    return Matrix(
        rows, columns, np.stack(ones, -1).reshape(-1, 2), np.flatnonzero(~sent.repeat(lifting))
    )


def parse_table(text: str, lifting: int | None) -> Matrix:
    lines = _lines(text)
    header = _header(lines)
    entries, sent = _table(lines[bool(header) :], header[:2] if len(header) > 1 else [])
    if len(header) in (1, 3):
        if lifting not in (None, header[-1]):
            raise ValueError(f"its lifting size is {header[-1]}, not {lifting}")
        lifting = header[-1]
    if lifting is not None:
        return lifted(entries, sent, lifting)
    advice = "give its lifting size, as lifting=27"
    if entries.min() < 0:
        raise ValueError(f"it is a table of shifts, so {advice}")
    if entries.max() > 1:
        number, _ = lines[bool(header) + entries.max(1).argmax()]
        raise ValueError(
            f"it has entries up to {entries.max()}, in line {number}. A non-binary code cannot be "
            f"decoded here; if it is a table of shifts, {advice}"
        )
    if len(entries) + bool(header) < len(lines):
        raise ValueError(f"it has one row more than the {len(entries)} that it starts with")
    return lifted(entries - 1, sent, 1)
