# SPDX-License-Identifier: GPL-3.0-or-later
"""Who the other end is.

Each end has a random name for each session, so no packet of an earlier one is ever taken for
new. A node with no partner calls anyone under its spare name. One that is free answers from its
own spare name. Whoever is free, and is addressed by its spare name, begins a session under it.
"""

from collections import deque
from enum import Enum, auto
from random import Random

from .header import WRAP, Packet

_NAMES_KEPT = 64


class Origin(Enum):
    ECHO = auto()
    FOREIGN = auto()
    PARTNER = auto()
    CALLER = auto()
    """It seeks a partner, or takes us for its own."""
    SUITOR = auto()
    """It has heard our spare name."""


class Pairing:
    def __init__(self, link: int, random: Random) -> None:
        self.link, self._random = link, random
        self.name = self.partner = 0
        self.spare = random.randrange(1, WRAP)
        self._used: deque[int] = deque(maxlen=_NAMES_KEPT)

    def origin(self, packet: Packet) -> Origin:
        if packet.link != self.link:
            return Origin.FOREIGN
        if packet.source == self.partner:
            return Origin.PARTNER if packet.target in (self.name, 0) else Origin.FOREIGN
        if packet.source == self.spare or packet.source in self._used:
            return Origin.ECHO
        if packet.target == self.spare:
            return Origin.SUITOR
        return Origin.CALLER if not packet.target or packet.target in self._used else Origin.FOREIGN

    def pair(self, partner: int) -> None:
        self.name, self.partner = self.spare, partner
        self._used.append(self.name)
        self.spare = self._random.randrange(1, WRAP)
