# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured channels from arrays, and from .npy, .npz and .mat files."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import Array, numeric, real, wrong_shape
from .array_files import Stored
from .csi_files import checked_csi, is_marked, named_arrays

SUFFIXES = (".npy", ".npz", ".mat")


@dataclass(frozen=True)
class Measurements:
    H: Array
    """(packets, tones, rx, tx). With `hertz`, NaN stands for what a packet did not measure."""
    hertz: Array | None = None
    """Of each tone from the centre, if the file tells."""

    def alike(self, rx: int, tx: int) -> "Measurements":
        """The first antennas, of the packets that have them all on the commonest set of tones."""
        H = self.H[:, :, :rx, :tx]
        if self.hertz is None:
            return Measurements(H)
        measured = np.isfinite(H).all(axis=(2, 3))
        layouts = Counter(row.tobytes() for row in measured if row.any())
        if not layouts:
            raise ValueError(f"no measured packet has {rx} receive and {tx} transmit antennas")
        tones = np.frombuffer(layouts.most_common(1)[0][0], bool)
        return Measurements(H[(measured == tones).all(axis=1)][:, tones], self.hertz[tones])


def from_csi(name: str, csi: Mapping[str, Any]) -> Measurements:
    """Takes what `load_csi` gives, perhaps with fewer packets."""
    if missing := {"H", "tones", "tone_spacing_hz"} - set(csi):
        raise ValueError(f"{name} lacks {', '.join(sorted(missing))}, which load_csi gives")
    H = numeric(f"{name}'s H", csi["H"], np.complex128)
    tones = numeric(f"{name}'s tones", csi["tones"], float).ravel()
    if H.ndim == 4 and not len(H):
        raise ValueError(f"{name} has no packets")
    if H.ndim != 4 or H.size == 0 or H.shape[1] != len(tones):
        raise wrong_shape(f"{name}'s H", f"(packets, {len(tones)} tones, rx, tx)", H)
    with np.errstate(all="ignore"):
        hertz = tones * real(f"{name}'s tone_spacing_hz", np.squeeze(csi["tone_spacing_hz"]))
    if not (np.isfinite(hertz).all() and np.all(np.diff(hertz) > 0)):
        raise ValueError(f"{name}'s tones must ascend, and its tone_spacing_hz be above 0")
    rx, tx = (np.isfinite(H).any(axis=(0, 1, other)) for other in (3, 2))
    if not rx.any():
        raise ValueError(f"{name} has no channel that is a number")
    return Measurements(H[:, :, rx][..., tx], hertz)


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


def read_channels(location: str) -> Measurements:
    stem, colon, wanted = location.rpartition(":")
    if not (colon and stem.lower().endswith((".mat", ".npz"))):
        stem, wanted = location, ""
    path = Path(stem)
    found = named_arrays(path)
    if is_marked(found) and wanted in ("", "H"):
        return from_csi(str(path), checked_csi(path, found))
    if path.suffix.lower() not in (".mat", ".npz") and list(found) == ["H"]:
        return Measurements(checked_channels(str(path), found["H"]))
    arrays = {
        name: value
        for name, value in found.items()
        if _is_numbers(value) and ("." not in name or name == wanted)
    }
    choices = (
        [wanted] if wanted else [n for n in arrays if len(arrays[n].shape) > 2] or list(arrays)
    )
    if len(choices) != 1 or choices[0] not in arrays:
        raise ValueError(f"{path} has the arrays {sorted(arrays)}; name the channel as in {path}:H")
    return Measurements(checked_channels(f"{path}:{choices[0]}", _loaded(arrays[choices[0]])))
