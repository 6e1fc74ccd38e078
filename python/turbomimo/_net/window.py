# SPDX-License-Identifier: GPL-3.0-or-later
"""The round trip, and how much air time may be unacknowledged."""

import math
from collections import deque

from .airtime import PACKET_SAMPLES

ACK_DELAY = 0.01
"""How long an acknowledgement waits for data to ride on."""
_FIRST_TIMEOUT = 0.1
_MOST_PACKETS = 256  # well within what an acknowledgement reaches
_LEAST_PACKETS = 4  # on the air, being decoded, being acknowledged, and the next
_PACED = 0.08  # seconds of paced packets make no queue, and outlast a Pluto's 26 ms buffers
_SLACK = 0.02  # of queueing that is put down to threads' being late


class Window:
    """Grows until packets queue, which shows in their round trip, as in LEDBAT (RFC 6817).

    Loss says nothing about queues here, so it does not shrink the window.
    """

    def __init__(self, sample_rate: float | None) -> None:
        self._most = _MOST_PACKETS * PACKET_SAMPLES
        paced = min(_PACED * (sample_rate or 0), self._most)
        self._least = max(_LEAST_PACKETS * PACKET_SAMPLES, paced)
        self.samples: float = self._least
        self.round_trip = math.nan
        self.shortest = math.inf
        self._deviation = 0.0
        self._recent = deque([0.0], maxlen=8)
        self._long_at_least = 0  # round trips in a row, though the window was at its least

    @property
    def timeout(self) -> float:
        """After which an acknowledgement is overdue (RFC 6298). A few stalls do not raise it."""
        if math.isnan(self.round_trip):
            return _FIRST_TIMEOUT
        usual = self.round_trip + max(4 * self._deviation, self.round_trip / 4)
        return min(usual, 4 * min(self._recent) + _SLACK) + 1.5 * ACK_DELAY

    def measure(self, round_trip: float, doubtful: bool) -> None:
        """That of a repeat is `doubtful`, since an earlier copy may have come late."""
        if doubtful and round_trip < self.shortest:
            return
        if math.isnan(self.round_trip):
            self.round_trip, self._deviation = round_trip, round_trip / 4
            self._recent.clear()
        self._deviation += (abs(round_trip - self.round_trip) - self._deviation) / 4
        self.round_trip += (round_trip - self.round_trip) / 8
        self.shortest = min(self.shortest, round_trip)
        self._recent.append(round_trip)
        puzzling = self.samples <= self._least and self._queue() >= 1
        self._long_at_least = self._long_at_least + 1 if puzzling else 0
        if self._long_at_least == self._recent.maxlen:  # so it is the path that has become longer
            self.shortest, self._long_at_least = min(self._recent), 0

    def acknowledged(self, samples: int, was_full: bool) -> None:
        """With no queue, it grows by half in a round trip."""
        change = samples * max(1 - self._queue(), -0.5) / 2
        if was_full or change < 0:
            self.samples = min(max(self.samples + change, self._least), self._most)

    def _queue(self) -> float:
        """The last packet's wait, over what is tolerated."""
        return max(self._recent[-1] - self.shortest, 0) / (self.shortest / 3 + _SLACK)
