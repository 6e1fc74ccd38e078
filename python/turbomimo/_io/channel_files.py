# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured channels from .npy and .mat files."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import Array, numeric, wrong_shape
from .._base.optional import from_distribution


def checked_channels(name: str, values: Any) -> Array:
    """As (packets, tones, rx, tx)."""
    array = numeric(name, values, np.complex128)
    if not 2 <= array.ndim <= 4 or array.size == 0:
        raise wrong_shape(name, "(packets, tones, rx, tx), (tones, rx, tx) or (rx, tx)", array)
    if not np.all(np.isfinite(array)):
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name} has a NaN or an infinity at {place}")
    if array.shape[-1] > 16:
        raise wrong_shape(name, "(packets, tones, rx, tx), with the antennas last", array)
    return array.reshape((1,) * (4 - array.ndim) + array.shape)


def _hdf5_variables(path: Path) -> dict[str, Any]:
    h5py = from_distribution("h5py", "Reading a version 7.3 .mat file")
    with h5py.File(path, "r") as file:
        stored = {name: item[()] for name, item in file.items() if isinstance(item, h5py.Dataset)}
    # MATLAB stores its axes in reverse, and complex numbers as records.
    return {
        name: (value["real"] + 1j * value["imag"] if value.dtype.names else value).T
        for name, value in stored.items()
    }


def _matlab_variables(path: Path) -> dict[str, Any]:
    scipy_io = from_distribution("scipy.io", "Reading a .mat file")
    try:
        return dict(scipy_io.loadmat(path))
    except NotImplementedError:
        return _hdf5_variables(path)
    except (scipy_io.matlab.MatReadError, IndexError, TypeError) as error:
        raise ValueError(error) from error


def read_channels(location: str) -> Array:
    stem, colon, wanted = location.rpartition(":")
    if not (colon and stem.lower().endswith(".mat")):
        stem, wanted = location, ""
    path = Path(stem)
    is_matlab = path.suffix.lower() == ".mat"
    try:
        contents = _matlab_variables(path) if is_matlab else np.load(path, allow_pickle=False)
    except (ValueError, EOFError) as error:
        kind = "MATLAB file" if is_matlab else ".npy file of numbers"
        raise ValueError(f"{path} is not a whole {kind}") from error
    if not is_matlab:
        return checked_channels(str(path), contents)

    arrays = {
        name: value
        for name, value in contents.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1
    }
    choices = [wanted] if wanted else [n for n in arrays if arrays[n].ndim > 2] or list(arrays)
    if len(choices) != 1 or choices[0] not in arrays:
        raise ValueError(f"{path} has the arrays {sorted(arrays)}; name the channel as in {path}:H")
    return checked_channels(f"{path}:{choices[0]}", arrays[choices[0]])
