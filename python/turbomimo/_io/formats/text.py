# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples as text, a line each: I and Q in columns, or as complex numbers."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from ..._base.arguments import Array
from ..recordings import CHUNK_SAMPLES, Capture, Given, Track, Warn, paired
from .arrays import array_track
from .labels import FREQUENCY, PERIOD, RATE, plain

_BATCH_ROWS = CHUNK_SAMPLES // 16
_MAX_TITLE_LINES = 200
_MAX_COLUMNS = 64
"""A table with more has its samples along the lines."""
_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_T = re.compile(r"t|time|times|seconds")
_I = re.compile(r"(rx|ch|ant)?\d*(i|re|real|inphase)(data|part)?\d*v?")
_Q = re.compile(r"(rx|ch|ant)?\d*(q|im|imag|imaginary|quadrature)(data|part)?\d*v?")
# Spreadsheets' typography, and what marks a cell as text or as a formula.
_TIDY = str.maketrans("\u2212\u2013", "--", " \r\t\u00a0\u202f\ufeff\x1a'\u2019\"=")
_UNIT = re.compile(r"(?<=[\d.nfN])\*?[iIJ](?=\)?$)", re.MULTILINE)
_BRACKETED = re.compile(r"^\(([\d.,]+(?:[eE][-+]?\d+)?)\)$", re.MULTILINE)  # as accounts have it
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
    text = "\0".join(cells).replace("\n", "").replace("\0", "\n").translate(_TIDY)
    if "(" in text:
        text = _BRACKETED.sub(r"-\1", text)
    if text.count("\n") != len(cells) - 1:
        raise ValueError("a cell has a NUL")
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
    """Without the empty ones at the end."""
    if delimiter == " ":
        return re.sub(r"(?<=\d) ([-+]) (?=\S+[ij]\b)", r"\1", line).split()
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    while cells and not cells[-1].strip(" \n\x1a"):
        cells.pop()
    return cells


def _trimmed(line: str, delimiter: str) -> list[str]:
    cells = _cells(line, delimiter)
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


def _headed_columns(line: str, delimiter: str) -> list[int]:
    """If the line heads I and Q: any column of times, then those two for each antenna."""
    names = [plain(re.sub(r"\(.*\)|\[.*\]", "", cell)) for cell in _cells(line, delimiter)]
    times, i, q = ([n for n, x in enumerate(names) if part.fullmatch(x)] for part in (_T, _I, _Q))
    is_prose = delimiter == " " and len(names) > len(i + q) + 1
    if not i or len(i) != len(q) or is_prose:
        return []
    return times[:1] + list(chain.from_iterable(zip(i, q, strict=True)))


def _is_number(cell: str) -> bool:
    try:
        _numbers([cell])
    except ValueError:
        return False
    return True


class _Table:
    def __init__(self, name: str, captures: str | None = None) -> None:
        self._name, self._captures = name, captures
        self._title: list[str] = []
        self.headed: list[int] = []
        """The columns that headings chose. Without any, all are read."""
        self._delimiter, headings = ",", 0
        with _open(Path(name)) as file:
            for line in islice(file, _MAX_TITLE_LINES):
                if self.headed:
                    cells = _cells(line, self._delimiter)
                    if any(_is_number(cell) for cell in cells):
                        if len(cells) == headings + 1:  # R gives its index no heading
                            self.headed = [column + 1 for column in self.headed]
                        self._width, self._widest = len(self.headed), headings + 1
                        return
                elif delimiter := _delimiter_of(line):
                    self._delimiter, self._width = delimiter, len(_trimmed(line, delimiter))
                    return
                for delimiter in _DELIMITERS:
                    if columns := _headed_columns(line.lstrip("#% "), delimiter):
                        self.headed, self._delimiter = columns, delimiter
                        headings = len(_cells(line.lstrip("#% "), delimiter))
                        break
                self._title.append(line)
        raise ValueError(
            f"{name} has no line of samples, such as 0.5,-0.25 or 0.5-0.25i, among its first "
            f"{_MAX_TITLE_LINES}. Beside other columns, head them I and Q. If it is binary, give "
            "--format."
        )

    def doubtful_line(self) -> int | None:
        """The title's last line, if it may be a damaged sample instead."""
        cells = _trimmed(self._title[-1], self._delimiter) if self._title else []
        is_fact = any(self.fact(label) for label in (RATE, PERIOD, FREQUENCY))
        return len(self._title) if any(map(_is_number, cells)) and not is_fact else None

    def _rows(self) -> Iterator[Row]:
        split = _cells if self.headed else _trimmed
        with _open(Path(self._name)) as file:
            for number, line in islice(enumerate(file, 1), len(self._title), None):
                if _COMMENT.match(line) or not (cells := split(line, self._delimiter)):
                    continue
                if self.headed and len(cells) <= self._widest:
                    cells = [cells[n] if n < len(cells) else "" for n in self.headed]
                yield number, cells

    def _values(self, rows: list[Row]) -> Array:
        for number, cells in rows:
            if len(cells) != self._width:
                raise ValueError(
                    f"{self._name}, line {number}: {len(cells)} value(s), where "
                    f"{self._width} were expected"
                )
        try:
            values = _numbers([cell for _, cells in rows for cell in cells])
        except ValueError:
            number, cell = next((n, c) for n, cells in rows for c in cells if not _is_number(c))
            problem = f"{cell.strip()[:40]!r} is not a number"
            raise ValueError(f"{self._name}, line {number}: {problem}") from None
        return values.reshape(len(rows), self._width)

    def batches(self) -> Iterator[Array]:
        """(samples, columns), all but the last with _BATCH_ROWS."""
        rows = self._rows()
        if self._captures == "rows" or (self._width > _MAX_COLUMNS and not self._captures):
            values = self._values(
                list(islice(rows, None if self._captures else _MAX_COLUMNS + 1))
            ).T
            yield from (values[i : i + _BATCH_ROWS] for i in range(0, len(values), _BATCH_ROWS))
            return
        while batch := list(islice(rows, _BATCH_ROWS)):
            yield self._values(batch)

    def fact(self, label: re.Pattern[str]) -> float | None:
        """From a line above the table, such as "Sample rate,25e6" or "# fs = 25 MHz"."""
        line_of_fact = r'([^,;:=\t]+)[,;:=\t" ]+(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)[ ,;\t]*([kMG]?)'
        for line in self._title:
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


def holds_samples(name: str) -> bool:
    try:
        _Table(name)
    except ValueError:
        return False
    return True


def tracks(name: str, given: Given) -> list[Track]:
    table = _Table(name, given.captures)
    first = next(table.batches(), None)
    if first is None:
        raise ValueError(f"{name} is empty: it does not hold one whole sample")
    if table.headed:
        columns = list(range(first.shape[1] % 2, first.shape[1]))
        axes = [0] * (columns[0] == 1 and _is_axis(first[:, 0]))
    else:
        axes = [n for n in range(first.shape[1] - 1) if _is_axis(first[:, n])]
        columns = [n for n in range(first.shape[1]) if n not in axes]
    is_complex = first.dtype.kind == "c"
    if len(columns) % 2 and not is_complex:
        raise ValueError(
            f"{name} has {len(columns)} column(s) of samples, but each antenna takes two. "
            "Head those two I and Q."
        )

    def every_chunk(warn: Warn) -> Iterator[Array]:
        if line := table.doubtful_line():
            warn(f"{name}: line {line} is not all numbers, and is taken as a title")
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
    track = Track(name, lambda warn, skip: islice(every_chunk(warn), skip, None), channels, None)
    if given.captures:  # which each reach through the whole file
        track = array_track(name, [np.hstack(list(every_chunk(given.warn)))], "rows")
    return [replace(track, rate=rate, captures=captures)]
