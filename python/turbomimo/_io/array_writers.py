# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing named arrays as .npz, .npy or .mat, a few rows at a time.

NumPy's and SciPy's own functions need each array whole in memory.
"""

import errno
import math
import struct
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .._base.arguments import Array


@dataclass(frozen=True)
class Rows:
    """An array that comes in batches along its first axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    batches: Callable[[], Iterator[Array]]

    @staticmethod
    def whole(array: "Array | Rows") -> Array:
        return np.concatenate(list(array.batches())) if isinstance(array, Rows) else array


Arrays = Mapping[str, Array | Rows]


def _write_array(file: IO[bytes], array: Array | Rows) -> None:
    if not isinstance(array, Rows):
        np.lib.format.write_array(file, array)
        return
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for batch in array.batches():
        file.write(batch.tobytes())


def _write_npz(file: IO[bytes], arrays: Arrays) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write_array(member, array)


def _write_npy(file: IO[bytes], arrays: Arrays) -> None:
    """The first array, and behind it the others as an archive: a second np.load reads that."""
    first, *others = arrays
    _write_array(file, arrays[first])
    _write_npz(file, {name: arrays[name] for name in others})


# MathWorks' "MAT-File Format", level 5: each type's array class, data type and flags.
_MATLAB_TYPES = {
    "f8": (6, 9, 0),
    "f4": (7, 7, 0),
    "i8": (14, 12, 0),
    "b1": (9, 2, 0x200),
    "c8": (7, 7, 0x800),
    "u1": (4, 16, 0),  # text, in ASCII
}
_MATLAB_MOST = 2**31 - 1  # bytes in a variable


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _as_letters(text: Rows) -> Rows:
    """MATLAB keeps a list of strings as a matrix, filled up with spaces."""
    width = text.dtype.itemsize // 4

    def batches() -> Iterator[Array]:
        for batch in text.batches():
            yield np.maximum(batch.view("<u4").reshape(-1, width), ord(" ")).astype("u1")

    return Rows((text.shape[0], width), np.dtype("u1"), batches)


def _write_variable(file: IO[bytes], name: str, array: Rows) -> None:
    """MATLAB has the first axis innermost, so each batch is scattered over the columns."""
    array_class, kind, flags = _MATLAB_TYPES[array.dtype.str[1:]]
    parts = ("real", "imag") if array.dtype.kind == "c" else ("real",)
    rows, item = array.shape[0], array.dtype.itemsize // len(parts)
    size = math.prod(array.shape) * item
    part_bytes = 8 + size + -size % 8
    if len(parts) * part_bytes > _MATLAB_MOST - 256:
        raise OSError(errno.EFBIG, "a .mat file holds at most 2 GiB of channels")
    head = _element(6, struct.pack("<II", array_class | flags, 0))
    head += _element(5, np.array((*array.shape, 1)[: max(2, len(array.shape))], "<i4").tobytes())
    head += _element(1, name.encode())
    file.write(struct.pack("<II", 14, len(head) + len(parts) * part_bytes) + head)
    starts, done = [file.tell() + 8 + n * part_bytes for n in range(len(parts))], 0
    for batch in array.batches():
        for start, part in zip(starts, parts, strict=True):
            for number, column in enumerate(getattr(batch, part).T.reshape(-1, len(batch))):
                file.seek(start + (number * rows + done) * item)
                file.write(column.tobytes())
        done += len(batch)
    for start in starts:
        file.seek(start - 8)
        file.write(struct.pack("<II", kind, size))
        file.seek(start + size)
        file.write(bytes(-size % 8))


def _write_mat(file: IO[bytes], arrays: Arrays) -> None:
    """The header's text has the array "format", so that the file is known by its first bytes."""
    title = f"MATLAB 5.0 MAT-file, {arrays['format']}".encode()
    file.write(title.ljust(116) + bytes(8) + b"\0\1IM")
    for name, array in arrays.items():
        rows = array
        if not isinstance(rows, Rows):
            whole = np.atleast_1d(rows.astype(float) if rows.dtype.kind == "i" else rows)
            rows = Rows(whole.shape, whole.dtype, [whole].__iter__)
        _write_variable(file, name, _as_letters(rows) if rows.dtype.kind == "U" else rows)


WRITERS = {".npz": _write_npz, ".npy": _write_npy, ".mat": _write_mat}
