# SPDX-License-Identifier: GPL-3.0-or-later
"""MacKay's alist files: the sizes, the largest degrees, every degree, then both adjacency lists.

Real files differ in whether they pad the lists with zeros, in their line ends, and in whether
bits or checks come first.
"""

import re

import numpy as np

from .._base.arguments import Array
from .matrix import MAX_ONES, MAX_SIDE, Matrix


class NonBinary(ValueError):
    """The file gives a value for each entry."""


def _numbers(text: str) -> Array:
    if stray := re.search(r"[^\d\s]\S{0,20}|\d{10}", text, re.ASCII):
        line = text.count("\n", 0, stray.start()) + 1
        raise ValueError(f"line {line} has {stray[0]!r} where a count or an index should be")
    return np.fromstring(text.strip(), np.int64, sep=" ")


def _has_values(numbers: Array, header: int) -> bool:
    """Whether degrees follow so many numbers, and then lists that pair each index with a value."""
    if len(numbers) <= header:
        return False
    first, second = map(int, numbers[:2])
    by_first, by_second, lists = np.split(numbers[header:], [first, first + second])
    ones = by_first.sum()
    if not ones or ones != by_second.sum():
        return False
    padded = first * by_first.max() + second * by_second.max()
    return len(lists) in (4 * ones, 2 * padded) or (header != 4 and len(lists) >= 2 * ones)


def _pairs(degrees: Array, indices: Array, limit: int) -> Array:
    """Each one's list and its index in that list, from 0."""
    if indices.max(initial=0) > limit:
        raise ValueError(f"it has the index {indices.max()} where the largest is {limit}")
    return np.column_stack([np.repeat(np.arange(len(degrees)), degrees), indices - 1])


def _parse(numbers: Array) -> Matrix:
    if len(numbers) < 4:
        raise ValueError("it must start with the two sizes and the two largest degrees")
    first, second = map(int, numbers[:2])
    if not (1 <= first <= MAX_SIDE and 1 <= second <= MAX_SIDE):
        raise ValueError(f"its sizes must be from 1 to {MAX_SIDE}, not {first} and {second}")
    degrees, lists = np.split(numbers[4:], [first + second])
    if len(degrees) < first + second:
        raise ValueError(f"it ends before its {first} + {second} degrees do")
    ones, again = int(degrees[:first].sum()), int(degrees[first:].sum())
    if ones != again:
        raise ValueError(f"its two lists of degrees add up to {ones} and {again}")
    if ones > MAX_ONES:
        raise ValueError(f"it has {ones} ones, and the limit is {MAX_ONES}")
    indices = lists[lists != 0]
    if len(indices) != 2 * ones:
        raise ValueError(f"its degrees call for {2 * ones} indices, but it has {len(indices)}")
    by_first = _pairs(degrees[:first], indices[:ones], second)
    by_second = _pairs(degrees[first:], indices[ones:], first)
    if not np.array_equal(np.sort(by_first @ [second, 1]), np.sort(by_second @ [1, second])):
        raise ValueError("its lists by column and by row describe different matrices")
    if first < second:  # a code has more bits than checks
        return Matrix(first, second, by_first)
    return Matrix(second, first, by_second)


def parse_alist(text: str) -> Matrix:
    numbers = _numbers(text)
    try:
        return _parse(numbers)
    except ValueError:
        # The field's size may follow the two sizes, and the largest degrees may be left out.
        field = int(numbers[2]) if len(numbers) > 2 else 0
        sized = (
            field > 2
            and field.bit_count() == 1
            and (_has_values(numbers, 5) or _has_values(numbers, 3))
        )
        if not sized and not _has_values(numbers, 4):
            raise
    over = f", over GF({field})" if sized else ""
    raise NonBinary(f"its code is non-binary{over}, and only binary codes can be decoded here")
