# SPDX-License-Identifier: GPL-3.0-or-later
"""SDRangel's .sdriq files."""

import struct
import zlib
from pathlib import Path

import numpy as np

from ..recordings import Capture, Given, Track
from .raw import Packed

_HEADER = struct.Struct("<IQQI4xI")
_COMPONENTS = {16: "<i2", 24: "<i4"}


def tracks(name: str, given: Given) -> list[Track]:
    path = Path(name)
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    rate, frequency, stamp, bits, checksum = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
    if checksum != zlib.crc32(header[:-4]) or bits not in _COMPONENTS:
        raise ValueError(
            f"{name}: its SDRangel header is damaged, or of the old kind with no checksum. To read "
            "the samples all the same, give --rate, and --format ci16 or (for 24 bits) ci32."
        )
    time_ns = stamp * (10**6 if stamp > 10**11 else 10**9)  # older versions count seconds
    extent = (_HEADER.size, max(0, path.stat().st_size - _HEADER.size))
    packed = Packed(name, lambda: path.open("rb"), np.dtype(_COMPONENTS[bits]), 1, [extent])
    capture = Capture(0, float(frequency) or None, time_ns or None)
    return [
        packed.track(rate=float(rate) or None, captures=[capture], full_scale=2.0 ** (bits - 1))
    ]
