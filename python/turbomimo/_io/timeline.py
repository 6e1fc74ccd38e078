# SPDX-License-Identifier: GPL-3.0-or-later
"""When a radio's samples were taken, across the gaps that overflows leave."""

from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

_REMEMBERED = 4096
"""Stretches. Packets come out long before this many more have begun."""


class Stretch(NamedTuple):
    """Samples with none missing between them."""

    start: int
    """Among the samples that were received."""
    global_index: int | None
    """Among those that the radio took, if its clock tells."""
    time_ns: int
    """Since 1970."""


class Timeline:
    """`clock_offset` gives Unix time less the radio's, or None to go by the samples' arrival."""

    def __init__(self, rate: float, clock_offset: Callable[[], float | None]) -> None:
        self._rate, self._clock_offset = rate, clock_offset
        self._stretches: list[Stretch] = []
        self._first_clock: float | None = None
        self._first_ns = 0

    def add(self, start: int, arrived: float, clock: float | None) -> Stretch:
        """`arrived` is in Unix time, and `clock` is the radio's "rx_time"."""
        time_ns, index = round(arrived * 1e9), None
        if not self._stretches:
            if clock is not None and (offset := self._clock_offset()) is not None:
                time_ns = round((offset + clock) * 1e9)
            self._first_clock, self._first_ns, index = clock, time_ns, 0
        elif clock is not None and self._first_clock is not None and clock > self._first_clock:
            elapsed = clock - self._first_clock
            time_ns = self._first_ns + round(elapsed * 1e9)
            index = max(start, round(elapsed * self._rate))
        else:
            time_ns = max(time_ns, self.time_ns(start))
        self._stretches.append(Stretch(start, index, time_ns))
        del self._stretches[:-_REMEMBERED]
        return self._stretches[-1]

    def time_ns(self, sample: int) -> int:
        place = bisect_right(self._stretches, sample, key=lambda stretch: stretch.start)
        stretch = self._stretches[max(place - 1, 0)]
        return stretch.time_ns + round((sample - stretch.start) * 1e9 / self._rate)
