# SPDX-License-Identifier: GPL-3.0-or-later
"""The tones of a user's own link."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._base.arguments import Array, numeric, whole, wrong_shape


def _listed(name: str, value: Any, dtype: Any) -> list[Any] | None:
    if value is None:
        return None
    array = numeric(name, value, dtype)
    if array.ndim != 1 or array.size > 4096:
        raise wrong_shape(name, "(tones,), with at most 4096", array)
    return list(array.tolist())


def _tones(name: str, value: Any) -> list[int] | None:
    tones = _listed(name, value, np.float64)
    return None if tones is None else [whole(f"each of {name}", tone) for tone in tones]


class ofdm_format(_native.ofdm_format):
    """How a link's symbol vectors go onto OFDM tones. Both ends need the same.

    Tones are numbered from -fft_size / 2, with 0 at the carrier. By default they fill seven
    eighths of the band and leave its centre empty; with 64 they are 802.11n's. Each argument is
    also an attribute, with its default filled in.

    Args:
        fft_size: 16 to 4096.
        cp: the cyclic prefix in samples, from 0; a quarter of `fft_size` by default.
        data_tones, pilot_tones: tone numbers. Given one, the other is chosen to fit. With no
            pilots, only short packets survive a carrier or clock offset.
        pilots: a value of magnitude 1 for each pilot tone.
        training: a value of magnitude 1 for each data and pilot tone, from the lowest up.
        training_repeats: training symbols for each stream, 1 to 16.
    """

    def __init__(
        self,
        fft_size: int = 64,
        cp: int | None = None,
        data_tones: ArrayLike | None = None,
        pilot_tones: ArrayLike | None = None,
        *,
        pilots: ArrayLike | None = None,
        training: ArrayLike | None = None,
        training_repeats: int = 2,
    ) -> None:
        size = whole("fft_size", fft_size)
        super().__init__(
            size,
            size // 4 if cp is None else whole("cp", cp),
            _tones("data_tones", data_tones),
            _tones("pilot_tones", pilot_tones),
            _listed("pilots", pilots, np.complex64),
            _listed("training", training, np.complex64),
            whole("training_repeats", training_repeats),
        )
        filled = self._parameters()
        self.fft_size: int = filled[0]
        self.cp: int = filled[1]
        self.data_tones: Array = np.sort(filled[2])
        self.pilot_tones: Array = np.array(filled[3], int)
        self.pilots: Array = np.array(filled[4], np.complex64)
        self.training: Array = np.array(filled[5], np.complex64)
        self.training_repeats: int = filled[6]

    def __repr__(self) -> str:
        return (
            f"<ofdm_format: FFT {self.fft_size}, prefix {self.cp}, "
            f"{len(self.data_tones)} data tones, {len(self.pilot_tones)} pilots>"
        )

    def __str__(self) -> str:
        """Short enough for a block on Companion's canvas."""
        return f"{self.fft_size} + {self.cp}"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, self._parameters()


def _restored(*values: Any) -> ofdm_format:
    return ofdm_format(
        *values[:4], pilots=values[4], training=values[5], training_repeats=values[6]
    )
