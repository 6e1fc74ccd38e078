# SPDX-License-Identifier: GPL-3.0-or-later
"""Conversion of arguments, with errors that name them."""

import numbers
import sys
import warnings
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
T = TypeVar("T")
_PACKAGE = __name__.removesuffix("_base.arguments")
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


def _scalar(value: Any) -> Any:
    """`loadmat` gives a number as (1, 1)."""
    return value.item() if isinstance(value, np.ndarray) and value.shape in ((), (1, 1)) else value


def whole(name: str, value: Any, low: int = -(2**31), high: int = 2**31 - 1) -> int:
    """`value` as an int. Sliders give floats, so 4.0 will do."""
    value = _scalar(value)
    if not isinstance(value, numbers.Real) or not abs(value) < 1e30 or value % 1 != 0:  # type: ignore[operator]
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if not low <= number <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {number}")
    return int(number)


def real(name: str, value: Any) -> float:
    value = _scalar(value)
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


class SymbolMapWarning(UserWarning):
    pass


def _symbol_map(points: Any) -> list[int]:
    """The one that GNU Radio's Constellation Modulator would apply, if it changes anything."""
    applies = getattr(points, "apply_pre_diff_code", None)
    order = list(points.pre_diff_code()) if applies and applies() else []
    return [] if order == list(range(len(order))) else order


def _warn_of_symbol_map(order: list[int]) -> None:
    shown = ", ".join(map(str, order[:8])) + ", ..." * (len(order) > 8)
    message = (
        f"the constellation's symbol map [{shown}] is not followed, so bits will differ from "
        "those of GNU Radio's Constellation Modulator. To follow it, give "
        "turbomimo.mapped_points(constellation), or set Frame Format's Symbol map to Follow. "
        "To keep the points' own order, as Constellation Encoder does, give constellation.points()."
    )
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SymbolMapWarning, stacklevel=level)


def mapped_points(constellation: Any) -> Any:
    """The points of a `digital.constellation` by label, following its symbol map.

    Label i is points()[pre_diff_code()[i]], as GNU Radio's Constellation Modulator sends it with
    differential encoding off. A list gives a list, and plain points stay as they are.
    """
    if _is_listed(constellation):
        return [mapped_points(each) for each in constellation]
    order = _symbol_map(constellation)
    if not order:
        return constellation_points(constellation)
    points = _own_points(constellation)
    if sorted(order) != list(range(len(points))):
        raise ValueError(f"a symbol map must have each of 0 to {len(points) - 1} once, not {order}")
    return points[order]


def constellation_points(points: Any) -> Array:
    """An array of points, or those of a `digital.constellation` in their own order."""
    if order := _symbol_map(points):
        _warn_of_symbol_map(order)
    return _own_points(points)


def _own_points(points: Any) -> Array:
    if callable(getattr(points, "points", None)):
        if points.dimensionality() != 1:
            raise ValueError("points must be a constellation of dimensionality 1")
        points = points.points()
    array = numeric("points", points, np.complex64)
    if array.ndim == 0:
        raise ValueError(f"points must be an array of shape (m,), such as qam(16), not {points}")
    if array.size == max(array.shape):  # a row or a column
        array = array.ravel()
    if array.shape not in _POINT_SHAPES:
        raise wrong_shape("points", "(m,) with m a power of two from 2 to 1024", array)
    return array


def stream_points(points: Any, streams: int) -> list[Array]:
    """Each stream's constellation, from one for all or a list of one for each."""
    if isinstance(points, np.ndarray) and points.ndim > 1 and points.size == max(points.shape):
        points = points.ravel()  # MATLAB's row, column or cell array
    if not _is_listed(points):
        return [constellation_points(points)] * streams
    if len(points) != streams:
        raise ValueError(
            f"points must be one constellation, or a list of one for each of the {streams} "
            f"streams, not {len(points)}"
        )
    return [constellation_points(each) for each in points]


def _is_listed(points: Any) -> bool:
    """Whether it is several constellations."""
    listed = isinstance(points, list | tuple) or (isinstance(points, np.ndarray) and points.ndim)
    return bool(listed and len(points) and _is_constellation(points[0]))


def _is_constellation(value: Any) -> bool:
    return hasattr(value, "points") or isinstance(value, list | tuple) or np.ndim(value) > 0


def bits_per_vector(points: list[Array]) -> int:
    return sum(len(each).bit_length() - 1 for each in points)
