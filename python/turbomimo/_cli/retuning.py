# SPDX-License-Identifier: GPL-3.0-or-later
"""Moving a radio to a sender's carrier, where its filters cut the edge of the signal off."""

from collections import deque
from collections.abc import Callable
from statistics import median

from .._base.streaming import Packet
from .findings import LARGE_OFFSET
from .output import note

_WINDOW, _FAILURES = 8, 2  # retuning may cost a packet, so it waits until more are being lost


class Retuning:
    """Packets keep a "cfo_hz" that counts from the first `frequency`.

    `tune` takes a frequency. `scale` is the true hertz for each one that the receiver reports.
    """

    def __init__(
        self, tune: Callable[[float], None], frequency: float, bandwidth: float, scale: float
    ) -> None:
        self._tune, self._frequency = tune, frequency
        self._bandwidth, self._scale = bandwidth, scale
        self._moved = self._before = 0.0
        self._recent: deque[tuple[float, bool]] = deque(maxlen=_WINDOW)
        self._refused = False

    def follow(self, packets: list[Packet]) -> None:
        for packet in packets:
            offset = packet["cfo_hz"] * self._scale
            # Packets that were in the driver's queue still show the old tuning.
            if abs(offset) <= abs(offset + self._before - self._moved):
                self._before = self._moved
                self._recent.append((offset, packet["crc_ok"]))
            packet["cfo_hz"] += self._before / self._scale
        if sum(not passed for _, passed in self._recent) >= _FAILURES and not self._refused:
            self._move(median(offset for offset, _ in self._recent))

    def _move(self, offset: float) -> None:
        agreeing = sum(abs(other - offset) < abs(offset) / 4 for other, _ in self._recent)
        if abs(offset) <= LARGE_OFFSET * self._bandwidth or agreeing < _WINDOW - 1:
            return  # of several senders, each may be as far off as the next
        frequency = self._frequency + self._moved + offset
        try:
            self._tune(frequency)
        except (ValueError, RuntimeError) as error:
            self._refused = True
            note(f"Could not follow the sender's carrier: {error}")
            return
        self._moved += offset
        self._recent.clear()
        note(f"Following the sender's carrier to {frequency / 1e6:.4f} MHz.")
