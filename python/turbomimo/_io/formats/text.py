# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples as text, a line each: I and Q in columns, or as complex numbers."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from ..._base.arguments import Array
from ..recordings import CHUNK_SAMPLES, Capture, Track, Warn, paired
from .labels import FREQUENCY, PERIOD, RATE, plain

_BATCH_ROWS = CHUNK_SAMPLES // 16
_MAX_TITLE_LINES = 200
_MAX_COLUMNS = 64
"""A table with more has its samples along the lines."""
_DELIMITERS = "\t;,| "
_I = re.compile(r"(rx|ch|ant)?\d*(i|re|real|inphase)(data|part)?\d*v?")
_Q = re.compile(r"(rx|ch|ant)?\d*(q|im|imag|imaginary|quadrature)(data|part)?\d*v?")
# Spreadsheets' typography, and what marks a cell as text or as a formula.
_TIDY = str.maketrans("\u2212\u2013", "--", " \t\u00a0\u202f\ufeff\x1a'\u2019\"=")
_UNIT = re.compile(r"(?<=[\d.nfN])\*?[iIJ](?=\)?$)", re.MULTILINE)
_GROUPED = {
    mark: re.compile(rf"(?:[-+]?(?:[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+|\d{{1,3}})\n)*")
    for mark in ",."
}

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def _open(path: Path) -> IO[str]:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
            encoding = "utf-8-sig"
        except UnicodeDecodeError:  # Western code pages agree on all that a number has
            encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def _numbers(cells: list[str]) -> Array:
    """Complex if any cell is. A comma or a point is decimal, unless all are in whole thousands."""
    text = "\n".join(cells).translate(_TIDY)
    for mark, grouped in _GROUPED.items():
        if mark in text and grouped.fullmatch(text + "\n"):
            text = text.replace(mark, "")
    if "," in text and "." in text:
        text = re.sub(r",(?=[\d,]*\.)|\.(?=[\d.]*,)", "", text)
    text = text.replace(",", ".")
    try:
        return np.array(list(map(float, text.split("\n"))))
    except ValueError:
        text = _UNIT.sub("j", text).replace("+-", "-")
        return np.array(list(map(complex, text.split("\n"))))


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at either end."""
    if delimiter == " ":
        return re.sub(r"(?<=\d) ([-+]) (?=\S+[ij]\b)", r"\1", line).split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter)) if '"' in line else None
    except csv.Error:
        cells = None
    return cells or line.strip(f"{delimiter} \n\x1a").split(delimiter)


def _trimmed(line: str, delimiter: str) -> list[str]:
    cells = _cells(line, delimiter)
    while cells and not cells[-1].strip():
        cells.pop()
    while cells and not cells[0].strip():
        cells.pop(0)
    return cells


def _delimiter_of(line: str) -> str | None:
    """That with which the line is a row of samples, if there is one."""
    for delimiter in _DELIMITERS:
        cells = _trimmed(line, delimiter)
        # A space inside a cell may group thousands, but not so that two numbers become one.
        if not cells or any(re.search(r"\d[ \t]+(?!\d{3}\b)[\d.]", cell) for cell in cells):
            continue
        try:
            if _numbers(cells).dtype.kind == "c" or len(cells) > 1:
                return delimiter
        except ValueError:
            continue
    return None


class _Table:
    def __init__(self, name: str) -> None:
        self._name = name
        self.title: list[str] = []
        with _open(Path(name)) as file:
            for line in islice(file, _MAX_TITLE_LINES):
                if delimiter := _delimiter_of(line):
                    self.delimiter, self._width = delimiter, len(_trimmed(line, delimiter))
                    return
                self.title.append(line)
        raise ValueError(
            f"{name} has no line of samples, such as 0.5,-0.25 or 0.5-0.25i, among its first "
            f"{_MAX_TITLE_LINES}. If it is binary, give --format."
        )

    def _rows(self) -> Iterator[Row]:
        with _open(Path(self._name)) as file:
            for number, line in islice(enumerate(file, 1), len(self.title), None):
                if not line.startswith(("#", "%")) and (cells := _trimmed(line, self.delimiter)):
                    yield number, cells

    def _values(self, rows: list[Row]) -> Array:
        for number, cells in rows:
            if len(cells) != self._width:
                raise ValueError(
                    f"{self._name}, line {number}: {len(cells)} value(s), where the lines before "
                    f"have {self._width}"
                )
        try:
            values = _numbers([cell for _, cells in rows for cell in cells])
        except ValueError:
            for number, cell in ((number, cell) for number, cells in rows for cell in cells):
                try:
                    _numbers([cell])
                except ValueError:
                    problem = f"{cell.strip()[:40]!r} is not a number"
                    raise ValueError(f"{self._name}, line {number}: {problem}") from None
            raise
        return values.reshape(len(rows), self._width)

    def batches(self) -> Iterator[Array]:
        """(samples, columns), all but the last with _BATCH_ROWS."""
        rows = self._rows()
        if self._width > _MAX_COLUMNS:
            values = self._values(list(islice(rows, _MAX_COLUMNS + 1))).T
            yield from (values[i : i + _BATCH_ROWS] for i in range(0, len(values), _BATCH_ROWS))
            return
        while batch := list(islice(rows, _BATCH_ROWS)):
            yield self._values(batch)

    def headings(self) -> list[str]:
        """Of the last columns, since pandas and R leave their index without one."""
        for line in reversed(self.title):
            cells = _trimmed(line, self.delimiter)
            if self._width - 1 <= len(cells) <= self._width and len(cells) > 1:
                names = [plain(re.sub(r"\(.*\)|\[.*\]", "", cell)) for cell in cells]
                return [""] * (self._width - len(cells)) + names
        return []

    def fact(self, label: re.Pattern[str]) -> float | None:
        """From a line above the table, such as "Sample rate,25e6" or "# fs = 25 MHz"."""
        line_of_fact = r'([^,;:=\t]+)[,;:=\t" ]+(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)[ ,;\t]*([kMG]?)'
        for line in self.title:
            if (match := re.match(line_of_fact, line)) and label.fullmatch(plain(match[1])):
                scale = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}[match[3]]
                value = float(match[2].replace(",", ".")) * scale
                return value if 0 < value < 1e12 else None
        return None


def _is_axis(column: Array) -> bool:
    """Whether it counts samples or time. Rounding may repeat a time."""
    steps = np.diff(column.real)
    rises = len(steps) >= 16 and np.all(steps >= 0) and np.mean(steps > 0) > 0.5
    return bool(rises and not column.imag.any())


def _rate_of(axis: Array) -> float | None:
    """If the axis is time in seconds. Rounded, since its last digit is."""
    step = float(axis[-1].real - axis[0].real) / (len(axis) - 1)
    return float(f"{1 / step:.6g}") if 1e-12 < step < 1e-5 else None


def tracks(name: str) -> list[Track]:
    table = _Table(name)
    first, headings = next(table.batches()), table.headings()
    axes = [n for n in range(first.shape[1] - 1) if _is_axis(first[:, n])]
    columns = [n for n in range(first.shape[1]) if n not in axes]
    is_complex = first.dtype.kind == "c"
    i, q = ([n for n, text in enumerate(headings) if part.fullmatch(text)] for part in (_I, _Q))
    if i and len(i) == len(q) and not is_complex:
        columns = list(chain.from_iterable(zip(i, q, strict=True)))
    if len(columns) % 2 and not is_complex:
        raise ValueError(
            f"{name} has {len(columns)} column(s) of samples, but each antenna takes two. "
            "Head those two I and Q."
        )

    def chunks(warn: Warn) -> Iterator[Array]:
        batches = table.batches()
        while parts := list(islice(batches, CHUNK_SAMPLES // _BATCH_ROWS)):
            values = np.vstack(parts)[:, columns]
            if values.dtype.kind == "c" and not is_complex:
                raise ValueError(f"{name} changes from real numbers to complex ones")
            with np.errstate(over="ignore", invalid="ignore"):
                chunk = values.T.astype(np.complex64) if is_complex else paired(values)
            yield chunk

    period, frequency = table.fact(PERIOD), table.fact(FREQUENCY)
    rates = [table.fact(RATE), period and round(1 / period, 3)]
    rate = next(filter(None, rates + [_rate_of(first[:, n]) for n in axes]), None)
    channels = len(columns) if is_complex else len(columns) // 2
    captures = [Capture(0, frequency)] if frequency else []
    return [Track(name, chunks, channels, None, rate, captures)]
