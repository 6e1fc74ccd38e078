# SPDX-License-Identifier: GPL-3.0-or-later
"""Which packets have come, and when to say so."""

import math
from collections import Counter

from .header import ANSWER, ANSWER_BARE, DATA, HISTORY, Packet, unwrap
from .stream import Inbox
from .window import ACK_DELAY


class Receiver:
    """One session's, made from its first packet."""

    def __init__(self, first: Packet, counts: Counter[str]) -> None:
        self.newest = first.number - 1
        self.newest_time = 0.0
        self.snr_db: float | None = None
        self.ack_due = math.inf
        self.owes_bare = False
        """The other end has timed out, perhaps because our data do not reach it."""
        self._seen = 0  # bit n is for `newest - n`
        self._oldest = first.number - first.reach
        self._inbox = Inbox(first.floor)
        self._counts = counts

    @property
    def bitmap(self) -> int:
        return self._seen >> 1 & (1 << max(min(self.newest - self._oldest, HISTORY), 0)) - 1

    def is_fresh(self, packet: Packet) -> bool:
        return unwrap(packet.number, self.newest) > self.newest

    def take(self, packet: Packet, snr_db: float | None, now: float) -> list[bytes]:
        """Returns the datagrams that are now due."""
        number, inbox = unwrap(packet.number, self.newest), self._inbox
        age = self.newest - number
        if age > HISTORY or (age >= 0 and self._seen >> age & 1):
            self._counts["duplicates"] += 1
            return []
        if packet.flags & DATA:
            if not inbox.add(unwrap(packet.offset, inbox.next), packet.first, packet.data):
                return []
            self.ack_due = min(self.ack_due, now + (ACK_DELAY if age == -1 else 0))
            self._counts["repeats_received"] += age > 0
        if packet.flags & (ANSWER | ANSWER_BARE):
            self.ack_due = now
            self.owes_bare |= bool(packet.flags & ANSWER_BARE)
        if age < 0:
            self._seen = (self._seen << min(-age, HISTORY + 1) | 1) & (2 << HISTORY) - 1
            self.newest, self.newest_time, self.snr_db = number, now, snr_db
            self._oldest = number - packet.reach
        else:
            self._seen |= 1 << age
        gaps = inbox.gaps
        datagrams = inbox.take(unwrap(packet.floor, inbox.next))
        self._counts["gaps"] += inbox.gaps - gaps
        return datagrams

    def answered(self) -> None:
        self.ack_due, self.owes_bare = math.inf, False
