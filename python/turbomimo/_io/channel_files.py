# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured channels from .npy and .mat files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import Array, numeric, wrong_shape
from .array_files import Stored, load_npy
from .matlab import matlab_variables


def checked_channels(name: str, values: Any) -> Array:
    """As (packets, tones, rx, tx)."""
    with np.errstate(invalid="ignore"):  # a signalling NaN is refused below
        array = numeric(name, values, np.complex128)
    if not 2 <= array.ndim <= 4 or array.size == 0:
        raise wrong_shape(name, "(packets, tones, rx, tx), (tones, rx, tx) or (rx, tx)", array)
    if not np.all(np.isfinite(array)):
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name} has a NaN or an infinity at {place}")
    if array.shape[-1] > 16:
        raise wrong_shape(name, "(packets, tones, rx, tx), with the antennas last", array)
    return array.reshape((1,) * (4 - array.ndim) + array.shape)


def _is_numbers(value: Any) -> bool:
    kinds = [value.dtype[part].kind for part in value.dtype.names or ()] or [value.dtype.kind]
    is_plain = value.dtype.names in (None, ("real", "imag"))
    return is_plain and set(kinds) <= set("iufc") and math.prod(value.shape) > 1


def _loaded(value: Any) -> Any:
    """MATLAB 7.3 stores its axes in reverse, and complex numbers as records."""
    if isinstance(value, Stored):
        value = value.T[()]
    with np.errstate(invalid="ignore"):
        return value["real"] + 1j * value["imag"] if value.dtype.names else value


def read_channels(location: str) -> Array:
    stem, colon, wanted = location.rpartition(":")
    if not (colon and stem.lower().endswith(".mat")):
        stem, wanted = location, ""
    path = Path(stem)
    if path.suffix.lower() != ".mat":
        return checked_channels(str(path), load_npy(path))
    arrays = {
        name: value
        for name, value in matlab_variables(path, simplify=False).items()
        if _is_numbers(value) and ("." not in name or name == wanted)
    }
    choices = (
        [wanted] if wanted else [n for n in arrays if len(arrays[n].shape) > 2] or list(arrays)
    )
    if len(choices) != 1 or choices[0] not in arrays:
        raise ValueError(f"{path} has the arrays {sorted(arrays)}; name the channel as in {path}:H")
    return checked_channels(f"{path}:{choices[0]}", _loaded(arrays[choices[0]]))
