# SPDX-License-Identifier: GPL-3.0-or-later
"""Interleaved binary samples of any type, for `decode` and for replay tools."""

from typing import Any

import numpy as np

from .._base.arguments import Array
from .writing import RecordFile


class SampleWriter:
    """An amplitude of 1 is an integer type's largest value, as UHD and SoapySDR convert."""

    def __init__(self, file: RecordFile, component: np.dtype[Any], antennas: int) -> None:
        self._file, self._component = file, component
        self.values = self.clipped = 0
        """Of I and Q in packets. A float is kept as it is, and left for the radio to clip."""
        self.peak = 0.0
        self._silence = self._stored(np.zeros(2 * antennas))

    def write(self, chains: Array) -> None:
        """Takes (antennas, samples). A failure leaves none of them in the file."""
        values = np.ascontiguousarray(chains.T, np.complex64).view(np.float32)
        sizes = np.abs(values)
        self._file.write([self._stored(values)])
        self.values += values.size
        self.clipped += int(np.count_nonzero(sizes > 1))
        self.peak = max(self.peak, float(sizes.max(initial=0)))

    def pause(self, samples: int) -> None:
        self._file.repeat(self._silence, samples)

    def _stored(self, values: Array) -> bytes:
        if self._component.kind != "f":
            top = np.iinfo(self._component).max
            middle = top / 2 if self._component.kind == "u" else 0
            values = np.rint(np.clip(values, -1, 1).astype(float) * (top - middle) + middle)
        return values.astype(self._component, copy=False).tobytes()
