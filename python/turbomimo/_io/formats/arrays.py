# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's and MATLAB's arrays. Time is the longest axis; real ones pair I and Q on another."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arguments import Array
from ..array_files import Stored, numpy_file
from ..datatypes import full_scale
from ..matlab import matlab_variables
from ..recordings import CHUNK_SAMPLES, Capture, Given, Track, Warn, paired, rechunked
from . import CAPTURE_AXES, split_variable
from .labels import FREQUENCY, PERIOD, RATE, plain

_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"))
_SHORTEST_CAPTURE = 80  # one symbol of 802.11
_BLOCK_VALUES = 1 << 20
"""Short captures are read this many values at a time, since a column is spread over its file."""


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    if dtype.names:  # how MATLAB stores complex numbers, and NumPy complex integers
        return len(dtype.names) == 2 and all(dtype[n].kind in "iuf" for n in dtype.names)
    return dtype.kind in "iufc"


def _pieces(array: Any, axis: int, skip: int) -> Iterator[Array]:
    """With time first, and everything else flattened."""
    for start in range(skip * CHUNK_SAMPLES, array.shape[axis], CHUNK_SAMPLES):
        index = (slice(None),) * axis + (slice(start, start + CHUNK_SAMPLES),)
        piece = np.moveaxis(np.asarray(array[index]), axis, 0)
        if piece.dtype.names:
            piece = np.stack([piece[part] for part in piece.dtype.names], axis=-1)
        if piece.dtype.kind == "u":
            piece = piece - np.float32(np.iinfo(piece.dtype).max / 2)
        yield piece.reshape(len(piece), -1)


def _track(name: str, array: Any, imaginary: Any = None) -> Track:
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

    def chunks(warn: Warn, skip: int) -> Iterator[Array]:
        parts = (_pieces(part, axis, skip) for part in (array, imaginary) if part is not None)
        for first, *second in zip(*parts, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                piece = first + 1j * second[0] if second else first
                chunk = piece.T.astype(np.complex64) if piece.dtype.kind == "c" else paired(piece)
            yield chunk

    component = array.dtype[0] if array.dtype.names else array.dtype
    # NumPy's default integers are no converter's.
    scale = full_scale(component) if component.itemsize < 8 else 1
    channels = columns // 2 if in_pairs else columns
    return Track(name, chunks, channels, shape[axis], full_scale=scale, seekable=True)


def _part(array: Any, axis: int, start: int, count: int) -> Stored:
    """`count` places of that axis, without reading them. It is never the longest."""
    span = slice(start, start + count)
    shape = (*array.shape[:axis], min(count, array.shape[axis] - start), *array.shape[axis + 1 :])
    return Stored(
        shape, array.dtype, lambda index: array[(*index[:axis], span, *index[axis + 1 :])]
    )


def _captures_track(name: str, parts: Sequence[Any], captures: str) -> Track:
    """Rows are the first axis, and columns the last, but for one of I and Q."""
    shape = parts[0].shape
    in_pairs = parts[0].dtype.kind in "iuf" and len(parts) == 1
    if len(shape) < 2:
        raise ValueError(f"{name} has the shape {shape}, so it has no {captures} to be captures")
    has_pair_axis = in_pairs and len(shape) > 2
    axis = 0 if captures == "rows" else len(shape) - 1 - has_pair_axis
    step = 2 if in_pairs and not has_pair_axis else 1
    length = max(size for n, size in enumerate(shape) if n != axis)
    if shape[axis] % step or length < _SHORTEST_CAPTURE:
        other = CAPTURE_AXES[captures == "columns"]
        fault = "no pairs of I and Q" if shape[axis] % step else f"only {length} samples long"
        raise ValueError(
            f"{name} has the shape {shape}, so its {captures} are {fault}; are the captures "
            f"its {other}?"
        )
    at_once = step * max(1, _BLOCK_VALUES * shape[axis] // step // max(1, math.prod(shape)))

    def pieces(warn: Warn, skip: int) -> Iterator[Array]:
        whole, unwanted = divmod(skip * CHUNK_SAMPLES, length)
        for start in range(whole * step, shape[axis], at_once):
            block: list[Any] = [_part(array, axis, start, at_once) for array in parts]
            if at_once > step:
                block = [array[()] for array in block]
            for n in range(0, block[0].shape[axis], step):
                capture = _track(name, *(_part(a, axis, n, step) for a in block))
                for piece in capture.chunks(warn, unwanted // CHUNK_SAMPLES):
                    yield piece[:, unwanted % CHUNK_SAMPLES :]
                    unwanted = 0

    return replace(
        _track(name, *(_part(array, axis, 0, step) for array in parts)),
        chunks=lambda warn, skip: rechunked(pieces(warn, skip)),
        samples=length * (shape[axis] // step),
        capture_samples=length,
    )


def array_track(name: str, parts: Sequence[Any], captures: str | None) -> Track:
    """`parts` is the array of samples, or those of I and of Q."""
    return _captures_track(name, parts, captures) if captures else _track(name, *parts)


def _variables(path: Path, captures: str | None) -> dict[str, Any]:
    with path.open("rb") as file:
        is_npy = file.read(6) == b"\x93NUMPY"

    def read(index: Any) -> Any:
        with numpy_file(path):
            part = np.load(path, mmap_mode="r")[index]
        return np.array(part)

    if is_npy:
        with numpy_file(path):
            mapped = np.load(path, mmap_mode="r")
        return {"": Stored(mapped.shape, mapped.dtype, read)}
    if path.suffix.lower() in (".npy", ".npz"):
        with numpy_file(path), path.open("rb") as file, np.load(file) as archive:
            return {name: value for name, value in archive.items() if isinstance(value, np.ndarray)}
    variables = matlab_variables(path, simplify=True)
    # Rows and columns are those that MATLAB shows.
    return {n: v.T if captures and isinstance(v, Stored) else v for n, v in variables.items()}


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


def tracks(name: str, given: Given) -> list[Track]:
    path, wanted = split_variable(name)
    variables = _variables(path, given.captures)
    arrays = {
        key: value
        for key, value in variables.items()
        if _is_numeric(value.dtype) and math.prod(value.shape) > 1
    }
    chosen = [arrays[key] for key in _choose(path, arrays, wanted)]
    period, frequency = _scalar(variables, PERIOD), _scalar(variables, FREQUENCY)
    rate = _scalar(variables, RATE) or (period and round(1 / period, 3))
    captures = [Capture(0, frequency)] if frequency else []
    return [replace(array_track(name, chosen, given.captures), rate=rate, captures=captures)]
