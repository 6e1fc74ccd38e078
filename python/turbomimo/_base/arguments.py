# SPDX-License-Identifier: GPL-3.0-or-later
"""Conversion of arguments, with errors that name them."""

import numbers
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
T = TypeVar("T")
_POINT_SHAPES = {(2**bits,) for bits in range(1, 11)}


def numeric(name: str, value: ArrayLike, dtype: DTypeLike | None) -> Array:
    """`value` as an aligned, C-ordered array of `dtype`, or of its own type."""
    if (
        type(value) is np.ndarray
        and dtype is not None
        and value.dtype == dtype
        and value.flags.carray
    ):
        return value
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    wants_complex = dtype is None or np.dtype(dtype).kind == "c"
    if array.dtype.kind not in ("biufc" if wants_complex else "biuf"):
        kind = "numbers" if wants_complex else "real numbers"
        raise TypeError(f"{name} must hold {kind}, not {array.dtype}")
    with np.errstate(over="ignore"):  # too large for single precision is infinite
        return np.require(array, dtype, ["C", "A", "E"])


def wrong_shape(name: str, expected: str, array: Array) -> ValueError:
    return ValueError(f"{name} must have shape {expected}, not {array.shape}")


def rows(name: str, array: Array, width: int) -> Array:
    """`array` as (frames, width). A single frame may come without the first axis."""
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise wrong_shape(name, f"(frames, {width})", array)
    return np.atleast_2d(array)


def bit_array(name: str, value: ArrayLike) -> Array:
    if isinstance(value, np.ndarray) and value.dtype == np.uint8:
        array, valid = value, value.max(initial=0) <= 1
    else:
        array = numeric(name, value, np.float64)
        valid = np.all((array == 0) | (array == 1))
    if not valid:
        raise ValueError(f"{name} must hold only 0 and 1")
    return np.asarray(array, np.uint8, order="C")


def antenna_streams(samples: ArrayLike, most: int) -> Array:
    """`samples` as (antennas, samples). One antenna's may come without the first axis."""
    array = numeric("samples", samples, np.complex64)
    if not np.iscomplexobj(samples) and array.any():
        raise TypeError("samples must be complex; pair interleaved I and Q up first")
    streams = np.atleast_2d(array)
    if array.ndim not in (1, 2) or not 1 <= len(streams) <= most:
        raise wrong_shape("samples", f"(antennas, samples) with 1 to {most} antennas", array)
    return streams


def byte_string(name: str, value: Any, wanted: str = "bytes") -> bytes:
    is_array = isinstance(value, np.ndarray) and value.dtype == np.uint8
    if not is_array and not isinstance(value, bytes | bytearray | memoryview):
        raise TypeError(f"{name} must be {wanted}, not {type(value).__name__}")
    return bytes(value)


def whole(name: str, value: Any, low: int = -(2**31), high: int = 2**31 - 1) -> int:
    """`value` as an int. Sliders give floats, so 4.0 will do."""
    if not isinstance(value, numbers.Real) or not abs(value) < 1e30 or value % 1 != 0:  # type: ignore[operator]
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if not low <= number <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {number}")
    return int(number)


def real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def constellation_points(points: Any) -> Array:
    """An array of points, or a `digital.constellation` taken as it is."""
    if callable(getattr(points, "points", None)):
        if points.dimensionality() != 1:
            raise ValueError("points must be a constellation of dimensionality 1")
        points = points.points()
    array = numeric("points", points, np.complex64)
    if array.ndim == 0:
        raise ValueError(f"points must be an array of shape (m,), such as qam(16), not {points}")
    if array.shape not in _POINT_SHAPES:
        raise wrong_shape("points", "(m,) with m a power of two from 2 to 1024", array)
    return array


def stream_points(points: Any, streams: int) -> list[Array]:
    """Each stream's constellation, from one for all or a list of one for each."""
    listed = isinstance(points, list | tuple) or (isinstance(points, np.ndarray) and points.ndim)
    if not (listed and len(points) and _is_constellation(points[0])):
        return [constellation_points(points)] * streams
    if len(points) != streams:
        raise ValueError(
            f"points must be one constellation, or a list of one for each of the {streams} "
            f"streams, not {len(points)}"
        )
    return [constellation_points(each) for each in points]


def _is_constellation(value: Any) -> bool:
    return hasattr(value, "points") or isinstance(value, list | tuple) or np.ndim(value) > 0


def bits_per_vector(points: list[Array]) -> int:
    return sum(len(each).bit_length() - 1 for each in points)
