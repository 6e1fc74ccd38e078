# SPDX-License-Identifier: GPL-3.0-or-later
"""Bringing a wider recording down to the signal's own rate."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import filter as filters

from .._base.arguments import Array

MAX_RATIO = 100


class Resampling:
    """From `rate` to `bandwidth`, with a filter that is flat over the used tones.

    The signal is `lanes` channels of 64 tones wide; the more, the less of its band is spare.
    """

    def __init__(self, rate: float, bandwidth: float, lanes: int = 1) -> None:
        if not (bandwidth > 0 and 1 - 1e-4 <= rate / bandwidth <= MAX_RATIO):
            raise ValueError(
                f"the sample rate is {rate / 1e6:g} MS/s, but a signal {bandwidth / 1e6:g} MHz "
                f"wide needs from {bandwidth / 1e6:g} to {MAX_RATIO * bandwidth / 1e6:g}. If its "
                "transmitter ran at this lower rate, give that as --bandwidth."
            )
        self.rate, self.bandwidth, self.lanes = rate, bandwidth, lanes
        self.lane_rate = bandwidth / lanes
        # What a small fraction leaves over, pilot tracking takes as a clock offset.
        for limit in (64, 512, 4096, 32768):
            self._ratio = Fraction(max(rate / bandwidth, 1)).limit_denominator(limit)
            if abs(self._ratio * bandwidth / rate - 1) < 2e-6:
                break
        self.needed = self._ratio != 1
        self._taps: list[float] = []
        if self.needed:
            gain, speed = self._ratio.denominator, self._ratio.numerator
            self._taps = filters.firdes.low_pass_2(gain, speed, 0.5, min(0.1, 0.16 / lanes), 60)
        self.delay = max(0, len(self._taps) - 1) / 2 / self._ratio.denominator
        """In input samples."""

    def block(self) -> Any:
        ratio = self._ratio
        return filters.rational_resampler_ccf(ratio.denominator, ratio.numerator, self._taps)

    def raised(self, chains: Array) -> Array:
        """The other way: (antennas, samples) from `bandwidth` to `rate`, tails included."""
        if not self.needed:
            return chains
        from scipy.signal import upfirdn  # noqa: PLC0415  (slow to import)

        taps = np.multiply(self._taps, float(self._ratio))
        ratio = self._ratio
        return np.asarray(upfirdn(taps, chains, ratio.numerator, ratio.denominator), np.complex64)

    def input_index(self, index: int) -> int:
        """The input sample that an output sample stands for."""
        if not self.needed:
            return index
        ratio = self._ratio  # whose own arithmetic takes microseconds
        return round(index * ratio.numerator / ratio.denominator + self.delay)

    def common_sample(self, index: int) -> tuple[int, int]:
        """An input sample from which a new resampler gives the same as one that began at 0, and
        the number of its first output. That is the last such, up to `index`."""
        # GNU Radio's filter sums in an order that hangs on the input's alignment in memory.
        inputs = math.lcm(self._ratio.numerator, 8)
        outputs = int(inputs / self._ratio)
        return index // outputs * inputs, index // outputs * outputs
