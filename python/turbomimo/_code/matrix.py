# SPDX-License-Identifier: GPL-3.0-or-later
"""A sparse binary matrix, and what other tools' conventions make of it."""

from typing import NamedTuple

import numpy as np

from .. import _native
from .._base.arguments import Array

MAX_SIDE: int = _native.ldpc_code._max_side
MAX_ONES: int = _native.ldpc_code._max_ones
_MOST_ELIMINATION = 2**38
"""Of rows² x columns, which keeps it to seconds."""


class Matrix(NamedTuple):
    rows: int
    columns: int
    ones: Array
    """(ones, 2): the row and the column of each."""
    punctured: Array = np.empty(0, int)
    """The columns that are not sent."""


def looks_like_generator(matrix: Matrix) -> bool:
    """Whether it is [I P], where a systematic H would be [P I]; or is too dense to be an LDPC H."""
    row, column = matrix.ones.T
    leading = column < matrix.rows
    if matrix.rows > 1 and leading.sum() == matrix.rows and np.all((row == column)[leading]):
        return True
    weights = np.bincount(column)
    # A generator's parity columns are a quarter to a half ones. An H's have a few, at any size.
    heavy = weights[weights > 1]
    return bool(heavy.size and heavy.mean() > max(10, 0.15 * matrix.rows))


def gr_fec_info_columns(matrix: Matrix) -> Array:
    """Where gr-fec's `ldpc_encoder` puts the information, in order.

    It eliminates row by row, and swaps the first column that will do for a pivot to the front.
    The information is what remains at the back.
    """
    if matrix.rows**2 * matrix.columns > _MOST_ELIMINATION:
        raise ValueError(
            "the last columns of this matrix cannot hold the information, since they depend on "
            "each other; give info_columns as a list"
        )
    row, column = matrix.ones.T
    packed = np.zeros((matrix.rows, -(-matrix.columns // 8)), np.uint8)
    np.bitwise_or.at(packed, (row, column // 8), (128 >> column % 8).astype(np.uint8))
    order, rank = np.arange(matrix.columns), 0
    for index, check in enumerate(packed):
        if not check.any():
            continue
        place = rank + np.unpackbits(check)[order[rank:]].argmax()
        pivot = order[place]
        order[place], order[rank] = order[rank], pivot
        later = packed[index + 1 :]
        later[later[:, pivot // 8] & (128 >> pivot % 8) != 0] ^= check
        rank += 1
    return order[rank:]
