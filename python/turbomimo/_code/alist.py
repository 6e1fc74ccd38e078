# SPDX-License-Identifier: GPL-3.0-or-later
"""MacKay's alist files: the sizes, the largest degrees, every degree, then both adjacency lists.

Real files differ in whether they pad the lists with zeros, in their line ends, and in whether
bits or checks come first.
"""

import os
import re

import numpy as np

from .._base.arguments import Array

_MAX_BYTES = 2**25


def _numbers(path: str | os.PathLike[str]) -> Array:
    with open(path, "rb") as file:
        text = file.read(_MAX_BYTES + 1)
    if len(text) > _MAX_BYTES:
        raise ValueError(f"it is larger than {_MAX_BYTES >> 20} MiB")
    text = re.sub(rb"#[^\r\n]*", b"", text.removeprefix(b"\xef\xbb\xbf"))
    if stray := re.search(rb"[^\d\s]\S{0,20}|\d{10}", text):
        line = text.count(b"\n", 0, stray.start()) + 1
        word = stray[0].decode(errors="replace")
        raise ValueError(f"line {line} has {word!r} where a count or an index should be")
    return np.fromstring(text.strip(), np.int64, sep=" ")


def _pairs(degrees: Array, indices: Array, limit: int) -> Array:
    """Each one's list and its index in that list, from 0."""
    if indices.max(initial=0) > limit:
        raise ValueError(f"it has the index {indices.max()} where the largest is {limit}")
    return np.column_stack([np.repeat(np.arange(len(degrees)), degrees), indices - 1])


def _parse(numbers: Array, max_side: int, max_ones: int) -> tuple[int, int, Array]:
    if len(numbers) < 4:
        raise ValueError("it must start with the two sizes and the two largest degrees")
    first, second = map(int, numbers[:2])
    if not (1 <= first <= max_side and 1 <= second <= max_side):
        raise ValueError(f"its sizes must be from 1 to {max_side}, not {first} and {second}")
    degrees, lists = np.split(numbers[4:], [first + second])
    if len(degrees) < first + second:
        raise ValueError(f"it ends before its {first} + {second} degrees do")
    ones, again = int(degrees[:first].sum()), int(degrees[first:].sum())
    if ones != again:
        raise ValueError(f"its two lists of degrees add up to {ones} and {again}")
    if ones > max_ones:
        raise ValueError(f"it has {ones} ones, and the limit is {max_ones}")
    indices = lists[lists != 0]
    if len(indices) != 2 * ones:
        raise ValueError(f"its degrees call for {2 * ones} indices, but it has {len(indices)}")
    by_first = _pairs(degrees[:first], indices[:ones], second)
    by_second = _pairs(degrees[first:], indices[ones:], first)
    if not np.array_equal(np.sort(by_first @ [second, 1]), np.sort(by_second @ [1, second])):
        raise ValueError("its lists by column and by row describe different matrices")
    if first < second:  # a code has more bits than checks
        return first, second, by_first
    return second, first, by_second


def read_alist(
    path: str | os.PathLike[str], max_side: int, max_ones: int
) -> tuple[int, int, Array]:
    """The matrix's rows, its columns, and the (row, column) of each one."""
    try:
        return _parse(_numbers(path), max_side, max_ones)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)} is not a usable alist file: {error}") from None
