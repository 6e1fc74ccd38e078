# SPDX-License-Identifier: GPL-3.0-or-later
"""The round trip, and how much air time may be unacknowledged."""

import math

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
        self._deviation = self._latest = 0.0
        self._at_least: list[float] = []  # long round trips, though the window was at its least

    @property
    def timeout(self) -> float:
        """After which an acknowledgement is overdue (RFC 6298)."""
        if math.isnan(self.round_trip):
            return _FIRST_TIMEOUT
        return self.round_trip + max(4 * self._deviation, self.round_trip / 4) + 1.5 * ACK_DELAY

    def measure(self, round_trip: float, doubtful: bool) -> None:
        """That of a repeat is `doubtful`, since an earlier copy may have come late."""
        if doubtful and round_trip < self.shortest:
            return
        if math.isnan(self.round_trip):
            self.round_trip, self._deviation = round_trip, round_trip / 4
        self._deviation += (abs(round_trip - self.round_trip) - self._deviation) / 4
        self.round_trip += (round_trip - self.round_trip) / 8
        self.shortest, self._latest = min(self.shortest, round_trip), round_trip
        if self.samples > self._least or self._queue() < 1:
            self._at_least.clear()
            return
        self._at_least.append(round_trip)
        if len(self._at_least) == 8:  # so it is the path that has become longer
            self.shortest = min(self._at_least)
            self._at_least.clear()

    def acknowledged(self, samples: int, was_full: bool) -> None:
        """With no queue, it grows by half in a round trip."""
        change = samples * max(1 - self._queue(), -0.5) / 2
        if was_full or change < 0:
            self.samples = min(max(self.samples + change, self._least), self._most)

    def _queue(self) -> float:
        """The last packet's wait, over what is tolerated."""
        return max(self._latest - self.shortest, 0) / (self.shortest / 3 + _SLACK)
