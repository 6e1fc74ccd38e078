# SPDX-License-Identifier: GPL-3.0-or-later
"""Datagrams as one stream of bytes, each after its length, which packets may cut anywhere.

So small ones share a packet, large ones span several, and a lost piece can be cut again for a
slower format.
"""

import heapq
from array import array
from bisect import bisect_left, bisect_right

MAX_DATAGRAM = 65_535
MAX_SPREAD = 1 << 22
"""How far past its floor a sender may go, and so what a receiver has to keep behind a hole."""
_LENGTH_BYTES = 2
_PIECE_COST = 128  # about what Python needs to keep one, besides its bytes


class Outbox:
    """The sender's stream, from `floor` to `end`."""

    def __init__(self, limit: int, offset: int = 0) -> None:
        self.floor = self.end = offset
        self.arrived = self.arrived_bytes = self.given_up = 0
        self._limit = limit
        self._bytes = bytearray()
        self._bounds = array("q", [offset])  # each datagram's start, and then `end`
        self._oldest = 0  # the index there of the first that is not wholly below the floor
        self._doomed: set[int] = set()  # the starts of those that have been given up

    def __len__(self) -> int:
        return len(self._bounds) - 1 - self._oldest

    def add(self, datagram: bytes) -> bool:
        """Whether there was room."""
        size = _LENGTH_BYTES + len(datagram)
        if len(self._bytes) + size + self._bounds.itemsize * (len(self) + 1) > self._limit:
            return False
        self._bytes += len(datagram).to_bytes(_LENGTH_BYTES, "big") + datagram
        self.end += size
        self._bounds.append(self.end)
        return True

    def read(self, start: int, end: int) -> bytes:
        return bytes(self._bytes[start - self.floor : end - self.floor])

    def next_start(self, offset: int) -> int:
        """Of the first datagram from `offset` on; or `end`."""
        return self._bounds[bisect_left(self._bounds, offset, self._oldest)]

    def give_up(self, start: int, end: int) -> None:
        """Counts each datagram that has a byte in this range, once."""
        if start < end:
            first = bisect_right(self._bounds, start, self._oldest) - 1
            hit = set(self._bounds[first : bisect_left(self._bounds, end, first)])
            self.given_up += len(hit - self._doomed)
            self._doomed |= hit

    def release(self, floor: int) -> None:
        """What lies below `floor` has arrived, unless it was given up."""
        del self._bytes[: floor - self.floor]
        self.floor = floor
        bounds = self._bounds
        oldest = bisect_right(bounds, floor, self._oldest) - 1
        count, size = oldest - self._oldest, bounds[oldest] - bounds[self._oldest]
        for start in [start for start in self._doomed if start < bounds[oldest]]:
            self._doomed.remove(start)
            count, size = count - 1, size - (self.next_start(start + 1) - start)
        self.arrived += count
        self.arrived_bytes += size - _LENGTH_BYTES * count
        self._oldest = oldest
        if 2 * oldest > len(bounds):
            del bounds[:oldest]
            self._oldest = 0


class Inbox:
    """Puts the pieces of a stream in order, and cuts it into datagrams."""

    def __init__(self, offset: int) -> None:
        self.next = offset
        self.gaps = 0
        self._floor = offset
        self._early: list[tuple[int, int, bytes]] = []  # a heap of offset, first start, bytes
        self._held = 0
        self._partial = bytearray()
        self._in_step = True  # whether `_partial` starts where a datagram does

    def add(self, offset: int, first: int | None, data: bytes) -> bool:
        """Whether there was room. Pieces that were cut again overlap, hence the margin."""
        if offset > self.next and self._held > 4 * MAX_SPREAD:
            return False
        heapq.heappush(self._early, (offset, len(data) if first is None else first, data))
        self._held += len(data) + _PIECE_COST
        return True

    def take(self, floor: int) -> list[bytes]:
        """The datagrams that are now due. Holes below `floor` will never be filled."""
        self._floor = max(self._floor, floor)
        datagrams: list[bytes] = []
        while self._early and self._early[0][0] <= max(self.next, self._floor):
            offset, first, data = heapq.heappop(self._early)
            self._held -= len(data) + _PIECE_COST
            self._skip_to(offset)
            if offset + len(data) > self.next:
                self._append(data, self.next - offset, first)
                self.next = offset + len(data)
                datagrams += self._whole_datagrams()
        self._skip_to(self._floor)
        return datagrams

    def _skip_to(self, offset: int) -> None:
        if offset > self.next:
            self.gaps += self._in_step
            self.next, self._in_step = offset, False
            self._partial.clear()

    def _append(self, data: bytes, seen: int, first: int) -> None:
        if self._in_step:
            self._partial += data[seen:]
            return
        while first < seen and first + _LENGTH_BYTES <= len(data):
            first += _LENGTH_BYTES + int.from_bytes(data[first : first + _LENGTH_BYTES], "big")
        if seen <= first < len(data):
            self._partial += data[first:]
            self._in_step = True

    def _whole_datagrams(self) -> list[bytes]:
        partial, start, datagrams = self._partial, 0, []
        while (body := start + _LENGTH_BYTES) <= len(partial):
            end = body + (partial[start] << 8 | partial[start + 1])
            if end > len(partial):
                break
            datagrams.append(bytes(partial[body:end]))
            start = end
        del partial[:start]
        return datagrams
