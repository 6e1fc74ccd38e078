# SPDX-License-Identifier: GPL-3.0-or-later
"""Selective repeat: what goes into the next packet, and what has been lost.

A packet is lost once a later one has been acknowledged (RACK, RFC 8985), and never because time
has passed. So no data are repeated into dead air, or into a queue that is merely slow.
"""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .airtime import Mode
from .header import DATA_BYTES, HISTORY, Packet, unwrap
from .rates import RateChoice
from .stream import MAX_SPREAD, Outbox
from .window import Window

COPIES = 4
MAX_TRIES = 32
"""Where half of all packets are lost, one piece in 4e9 is given up."""
_STUBBORN = 3 * COPIES  # tries after which the fault may be the piece's own


class Transmission(NamedTuple):
    data: bytes
    format: int
    sequence: int
    copy: int = 0


class Piece(NamedTuple):
    """Of the stream."""

    start: int
    end: int
    tries: int = 0


@dataclass
class _Flight:
    """A packet with data, and its latest transmission."""

    number: int
    piece: Piece
    sent: Transmission
    samples: int
    time: float = 0.0
    order: int = 0
    epoch: int = 0


class Sender:
    """One session's. The outbox outlives it."""

    def __init__(
        self,
        outbox: Outbox,
        modes: Sequence[Mode],
        window: Window,
        counts: Counter[str],
        number: int,
    ) -> None:
        self.rates = RateChoice(modes)
        self.window = window
        self.number = number
        """The next packet's."""
        self.snr_db = math.nan
        self.answered = -math.inf
        """When a packet was last acknowledged for the first time."""
        self._outbox, self._modes, self._counts = outbox, modes, counts
        self._unsent = outbox.floor
        self._first_sent: deque[tuple[float, int]] = deque()  # when, and the piece's end
        self._stamps: dict[int, tuple[float, int, int, int]] = {}  # time, order, format, copy
        self._newest_acked = number - 1
        self._floor_news = number - 1  # the first packet whose floor lets the other end skip a hole
        self._hole = outbox.floor - 1  # the start of the last piece that was given up
        self._flying: dict[int, _Flight] = {}  # by number, in the order of their transmission
        self._lost: dict[int, _Flight] = {}
        self._to_cut: list[Piece] = []  # a heap of those that need new packets
        self._order = self._order_acked = self._order_timed = self._in_flight = 0
        self._was_full = False

    @property
    def waiting(self) -> int:
        """Bytes that have not been sent once."""
        return self._outbox.end - self._unsent

    @property
    def full_bytes(self) -> int:
        return self._modes[self.rates.best].full_bytes

    @property
    def expects_answer(self) -> bool:
        return bool(self._flying) or self._floor_news > self._newest_acked

    @property
    def oldest_time(self) -> float | None:
        """When the first of the packets in flight was sent."""
        return next((flight.time for flight in self._flying.values()), None)

    @property
    def reach(self) -> int:
        return min(self.number - min((*self._flying, *self._lost), default=self.number), HISTORY)

    @property
    def blocked(self) -> bool:
        """However long packets are, three may fly, so that one's loss shows in the others."""
        count = len(self._flying)
        return (self._in_flight >= self.window.samples and count >= 3) or count >= HISTORY // 4

    def stamp(self, index: int, now: float) -> None:
        """Notes that packet `number` has gone out, with data or without."""
        self._order += 1
        self._stamps[self.number] = (now, self._order, index, 0)
        self._stamps.pop(self.number - HISTORY, None)
        self.number += 1

    def forget_times(self) -> None:
        """The packets so far will give no round trip."""
        self._order_timed = self._order + 1

    def repeat(self, now: float) -> Transmission | None:
        """The next copy of a lost packet, if one is worth it."""
        while self._lost:
            flight = self._lost.pop(next(iter(self._lost)))
            copies = flight.sent.copy + 1
            if (
                copies < COPIES
                and self.number - flight.number < HISTORY // 2
                and self.rates.worth_repeating(flight.sent.format, copies)
            ):
                flight.sent = flight.sent._replace(copy=copies)
                self._order += 1
                self._stamps[flight.number] = (now, self._order, flight.sent.format, copies)
                self._launch(flight, now)
                self._counts["repeats"] += 1
                return flight.sent
            self._cut_again(flight.piece, halve=copies == COPIES)
        return None

    def has_data(self, at_least: int) -> bool:
        """Lost pieces, or that many new bytes."""
        room = self._unsent - self._outbox.floor < MAX_SPREAD
        return bool(self._lost or self._to_cut or (room and self.waiting >= at_least))

    def new_packet(
        self,
        extra_bytes: int,
        wrap: Callable[[int, int, int | None, bytes], Transmission],
        now: float,
    ) -> Transmission:
        """`wrap` makes it from its format, offset, first datagram's start and data."""
        old = self._next_to_cut() if self._to_cut else None
        start, end, tries = old or (self._unsent, self._outbox.end, 0)
        index = 0 if tries >= _STUBBORN else self.rates.best if old else self.rates.next_format()
        mode = self._modes[index]
        length = mode.short_bytes if tries >= _STUBBORN else self.rates.next_length(index)
        room = length - DATA_BYTES - (0 if old else extra_bytes)  # or an old piece leaves a scrap
        piece = Piece(start, min(end, start + room), tries)
        if not old:
            self._unsent = piece.end
            self._first_sent.append((now, piece.end))
        else:
            self._counts["repeats"] += 1
            if piece.end < end:
                heapq.heappush(self._to_cut, Piece(piece.end, end, tries))
        first = self._outbox.next_start(start)
        data = self._outbox.read(start, piece.end)
        number = self.number
        sent = wrap(index, start, first - start if first < piece.end else None, data)
        self.rates.sent(index)
        self._launch(_Flight(number, piece, sent, mode.samples(len(sent.data))), now)
        return sent

    def acknowledge(self, packet: Packet, fresh: bool, now: float) -> None:
        """Unless `fresh`, the packet is a repeat or came late, and its times are stale."""
        newest = unwrap(packet.newest, self.number)
        if newest >= self.number:
            return
        if newest > self._newest_acked and newest in self._stamps:
            time, order, index, copy = self._stamps[newest]
            self._newest_acked, self.answered = newest, now
            self._order_acked = max(self._order_acked, order)
            if fresh and order >= self._order_timed:
                self.window.measure(max(now - time - packet.waited, 0), doubtful=copy > 0)
            if packet.snr_db is not None:
                self.snr_db = packet.snr_db
                self.rates.report_snr(index, packet.snr_db)
        arrived = packet.bitmap << 1 | 1
        for number in [n for n in self._lost if n <= newest and arrived >> (newest - n) & 1]:
            del self._lost[number]
        acked = {n for n in self._flying if n <= newest and arrived >> (newest - n) & 1}
        self._order_acked = max([self._order_acked, *(self._flying[n].order for n in acked)])
        for flight in [each for each in self._flying.values() if each.order <= self._order_acked]:
            self._land(flight, flight.number in acked, now)
        self._was_full &= bool(self._flying)
        self._raise_floor()

    def abandon(self, unheard_since: float) -> None:
        """Gives up what the old session's other end may have delivered, which must not come twice.

        What was first sent after `unheard_since` stays in the outbox.
        """
        outbox = self._outbox
        doubtful = [end for time, end in self._first_sent if time < unheard_since]
        floor = outbox.next_start(max(doubtful, default=outbox.floor))
        outbox.give_up(outbox.floor, floor)
        outbox.release(floor)

    def _launch(self, flight: _Flight, now: float) -> None:
        flight.time, flight.order, flight.epoch = now, self._order, self.rates.epoch
        flight.piece = flight.piece._replace(tries=flight.piece.tries + 1)
        self._flying[flight.number] = flight
        self._in_flight += flight.samples
        self._was_full |= self.blocked

    def _land(self, flight: _Flight, arrived: bool, now: float) -> None:
        del self._flying[flight.number]
        self._in_flight -= flight.samples
        self.window.acknowledged(flight.samples, self._was_full)
        if flight.epoch == self.rates.epoch and flight.piece.tries <= _STUBBORN:
            self.rates.report(flight.sent.format, flight.sent.copy, len(flight.sent.data), arrived)
        if arrived:
            self.answered = now
        elif flight.piece.tries >= MAX_TRIES:
            self._outbox.give_up(flight.piece.start, flight.piece.end)
            self._hole = max(self._hole, flight.piece.start)
        else:
            self._lost[flight.number] = flight

    def _next_to_cut(self) -> Piece:
        """With those that adjoin it, unless they were parted on purpose."""
        piece, rest = heapq.heappop(self._to_cut), self._to_cut
        while rest and rest[0].start == piece.end and max(rest[0].tries, piece.tries) < COPIES:
            _, end, tries = heapq.heappop(rest)
            piece = Piece(piece.start, end, max(tries, piece.tries))
        return piece

    def _cut_again(self, piece: Piece, halve: bool) -> None:
        """Shorter packets fare better, and a datagram that never passes takes fewer with it."""
        start, end, tries = piece
        cuts = (self._outbox.next_start(at) for at in ((start + end) // 2, start + 1))
        middle = next((cut for cut in cuts if halve and start < cut < end), end)
        heapq.heappush(self._to_cut, Piece(start, middle, tries))
        if middle < end:
            heapq.heappush(self._to_cut, Piece(middle, end, tries))

    def _raise_floor(self) -> None:
        flights = (*self._flying.values(), *self._lost.values())
        pieces = (*(flight.piece for flight in flights), *self._to_cut[:1])
        floor = min((piece.start for piece in pieces), default=self._unsent)
        if floor > self._outbox.floor:
            if self._outbox.floor <= self._hole:
                self._floor_news = self.number
            self._outbox.release(floor)
            while self._first_sent and self._first_sent[0][1] <= floor:
                self._first_sent.popleft()
