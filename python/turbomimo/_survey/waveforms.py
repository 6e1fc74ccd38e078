# SPDX-License-Identifier: GPL-3.0-or-later
"""The preambles that can be sought. Lengths are in samples at the signal's own rate."""

from dataclasses import dataclass

import numpy as np

from .._base.arguments import Array
from .._ofdm import ofdm_format

PERIOD = 16
"""Of every short training field, whose spectrum is therefore a comb."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """Ten units of a short training field, and then a guard and two long training symbols."""

    lines: Array
    """The comb's teeth, in cycles per period."""
    unit: int
    long_guard: int
    size: int
    """Of a long training symbol."""
    tones: Array
    values: Array
    """Of the long training symbol, on each of `tones`."""

    @property
    def long_start(self) -> int:
        return 10 * self.unit + self.long_guard

    @property
    def span(self) -> int:
        """A preamble is found if the samples hold this many around it."""
        return 32 * self.unit


def _wifi() -> Waveform:
    signs = "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"
    values = np.array([1 if sign == "+" else -1 for sign in signs], np.complex64)
    return Waveform(np.r_[-6:0, 1:7], 16, 32, 64, np.r_[-26:0, 1:27], values)


WIFI = _wifi()


def waveform_of(ofdm: ofdm_format | None) -> Waveform:
    """That of a user's link with these tones. None stands for 802.11."""
    if ofdm is None:
        return WIFI
    lines, unit, long_guard, size, tones, values = ofdm._preamble()
    return Waveform(
        np.array(lines), unit, long_guard, size, np.array(tones), np.array(values, np.complex64)
    )
