# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's and MATLAB's arrays. Time is the longest axis; real ones pair I and Q on another."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arguments import Array
from ..._base.optional import from_distribution
from ..recordings import CHUNK_SAMPLES, Capture, Track, Warn, paired
from . import split_variable
from .labels import FREQUENCY, PERIOD, RATE, plain

_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"))


@dataclass(frozen=True)
class _Stored:
    """An array that is opened anew for each piece, so that what was read leaves memory."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Any], Any]

    def __getitem__(self, index: Any) -> Any:
        return self.read(index)


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    if dtype.names:  # how MATLAB stores complex numbers, and NumPy complex integers
        return len(dtype.names) == 2 and all(dtype[n].kind in "iuf" for n in dtype.names)
    return dtype.kind in "iufc"


def _pieces(array: Any, axis: int) -> Iterator[Array]:
    """With time first, and everything else flattened."""
    for start in range(0, array.shape[axis], CHUNK_SAMPLES):
        index = (slice(None),) * axis + (slice(start, start + CHUNK_SAMPLES),)
        piece = np.moveaxis(np.asarray(array[index]), axis, 0)
        if piece.dtype.names:
            piece = np.stack([piece[part] for part in piece.dtype.names], axis=-1)
        if piece.dtype.kind == "u":
            piece = piece - np.float32(np.iinfo(piece.dtype).max / 2)
        yield piece.reshape(len(piece), -1)


def array_track(name: str, array: Any, imaginary: Any = None, **facts: Any) -> Track:
    if not _is_numeric(array.dtype):
        raise ValueError(f"{name} holds {array.dtype}, not samples")
    shape = tuple(array.shape)
    if math.prod(shape) < 2:
        raise ValueError(f"{name} is empty: its shape is {shape}")
    axis = int(np.argmax(shape))
    columns = math.prod(shape) // shape[axis]
    in_pairs = array.dtype.kind in "iuf" and imaginary is None
    others = [length for i, length in enumerate(shape) if i != axis and length > 1]
    if in_pairs and (columns % 2 or (len(others) > 1 and others[-1] != 2)):
        raise ValueError(
            f"{name} is real, with shape {shape}; samples must be complex, or have I and Q "
            "side by side as in (samples, 2)"
        )

    def chunks(warn: Warn) -> Iterator[Array]:
        pieces = _pieces(array, axis)
        if imaginary is not None:
            pieces = (i + 1j * q for i, q in zip(pieces, _pieces(imaginary, axis), strict=True))
        for piece in pieces:
            with np.errstate(over="ignore", invalid="ignore"):
                chunk = piece.T.astype(np.complex64) if piece.dtype.kind == "c" else paired(piece)
            yield chunk

    return Track(name, chunks, columns // 2 if in_pairs else columns, shape[axis], **facts)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.number | int | float):
            yield prefix + name, np.asarray(value)


def _hdf5_variables(path: Path) -> dict[str, Any]:
    h5py = from_distribution("h5py", "Reading a version 7.3 .mat file")
    variables = {}

    def read(name: str, index: Any) -> Any:
        with h5py.File(path, "r") as file:
            return file[name][index]

    def visit(name: str, item: Any) -> None:
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and not is_text:
            stored = _Stored(item.shape or (), item.dtype, partial(read, name))
            variables[name.replace("/", ".")] = stored

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


def _variables(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        mapped = np.load(path, mmap_mode="r")
        stored = _Stored(
            mapped.shape, mapped.dtype, lambda index: np.array(np.load(path, mmap_mode="r")[index])
        )
        return {"": stored}
    if path.suffix.lower() in (".npy", ".npz"):
        with np.load(path) as archive:
            return dict(_flattened(archive))
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _hdf5_variables(path)
    scipy_io = from_distribution("scipy.io", "Reading a .mat file")
    try:
        return dict(_flattened(scipy_io.loadmat(path, simplify_cells=True)))
    except (scipy_io.matlab.MatReadError, NotImplementedError) as error:
        raise ValueError(error) from error


def _scalar(variables: Mapping[str, Any], label: re.Pattern[str]) -> float | None:
    for name, value in variables.items():
        is_number = math.prod(value.shape) == 1 and value.dtype.kind in "iuf"
        if is_number and label.fullmatch(plain(name.rpartition(".")[2])):
            number = float(np.ravel(value[()])[0])
            if 0 < number < 1e12:
                return number
    return None


def _choose(path: Path, arrays: Mapping[str, Any], wanted: str) -> list[str]:
    """The array of samples, or those of I and of Q."""
    if wanted in arrays:
        return [wanted]
    lowered = {name.lower(): name for name in arrays}
    # Beside the samples there may be short vectors, such as a channel or the bits that were sent.
    longest = max((max(array.shape) for array in arrays.values()), default=0)
    long = [name for name, array in arrays.items() if 8 * max(array.shape) >= longest]
    choices = [[name] for name in arrays if arrays[name].dtype.kind in "cV"]
    choices = [choice for choice in choices if len(choices) == 1 or choice[0] in long]
    for i, q in _PAIRS:
        if {i, q} <= set(lowered) and arrays[lowered[i]].shape == arrays[lowered[q]].shape:
            choices = choices or [[lowered[i], lowered[q]]]
    choices = choices or [[name] for name in long]
    if not arrays:
        raise ValueError(f"{path} holds no array of numbers")
    if wanted or len(choices) != 1:
        example = choices[0][0]
        raise ValueError(f"{path} has the arrays {sorted(arrays)}; name one as in {path}:{example}")
    return choices[0]


def tracks(name: str) -> list[Track]:
    path, wanted = split_variable(name)
    try:
        variables = _variables(path)
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # the libraries' parsers raise a dozen kinds on a damaged file
        kind = "NumPy file of numbers"
        if path.suffix.lower() == ".mat":
            kind = "MATLAB file (in Octave, save with -v7)"
        raise ValueError(f"{path} is not a whole {kind}") from error
    arrays = {
        key: value
        for key, value in variables.items()
        if _is_numeric(value.dtype) and math.prod(value.shape) > 1
    }
    chosen = [arrays[key] for key in _choose(path, arrays, wanted)]
    period, frequency = _scalar(variables, PERIOD), _scalar(variables, FREQUENCY)
    rate = _scalar(variables, RATE) or (period and round(1 / period, 3))
    captures = [Capture(0, frequency)] if frequency else []
    return [array_track(name, *chosen, rate=rate, captures=captures)]
