# SPDX-License-Identifier: GPL-3.0-or-later
"""Sharing one channel of a recording among cores by time, with the results of one receiver.

Every receiver forgets what it has learnt at the same checkpoints. A piece's receiver starts a
little before one, and the receiver before it stops there only if both then have the same state.
Otherwise that one carries on, and the piece is thrown away. So only the speed hangs on how the
pieces are chosen, or on when they are started and given up.
"""

import math
import os
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from .. import _native
from .._base.streaming import Packet
from .one_channel import Channel, Deliver
from .pieces import MOST_HELD_BYTES, Checkpoint, Piece, Result, Watch

# Lengths in warm-ups, of 5.6 ms for 802.11.
LONGEST_LEAD = 400
"""Of a new piece over the last. Starting one costs as much as searching ten, of noise."""
_SHORT_LEAD = 40
"""Its packets fit in memory, however dense they are."""
_FIRST_LOOK = 8
"""Shows how dense they are."""

_HELD_BYTES = MOST_HELD_BYTES * 2 // 3
_MOST_REFUSALS = 3
_MOST_RECEIVERS = 16

Progress = Callable[[int], None]
"""Is told how many samples have been read in all."""


def receivers_for(threads: int) -> int:
    """By default, one for two cores. Its blocks keep two busy, and more would crowd the cache."""
    if threads:
        return threads
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(math.ceil((cores or 1) / 2), _MOST_RECEIVERS)


@dataclass(frozen=True)
class _Handover:
    """Where a piece took over, and all that came before."""

    entry: int = 0
    position: int = 0
    packets: int = 0
    frames: int = 0
    counters: Counter[str] = field(default_factory=Counter)


class SharedDecoding:
    """Runs up to `receivers` pieces at once. `first` is a receiver that has yet to run."""

    def __init__(
        self, channel: Channel, first: Any, make_receiver: Callable[[], Any], receivers: int
    ) -> None:
        self._channel, self._make_receiver, self._receivers = channel, make_receiver, receivers
        self._unused = [first]
        self._schedule = schedule = _native.checkpoints(first._front)
        self._mark_after: Callable[[int], int] = schedule.mark_after
        self._ratio = channel.resampling.rate / channel.resampling.bandwidth
        self._length = (channel.recording.samples or 0) / self._ratio
        """In the channel's samples, as marks are."""
        self._warm_up: int = schedule.warm_up()
        self.worthwhile = receivers > 1 and self._length > schedule.mark_after(0) + self._warm_up
        self._changed = threading.Condition()
        self._pieces: dict[int, Piece] = {}
        """By entry, from the one whose results are being taken."""
        self._threads: list[Piece] = []
        self._handovers = deque([_Handover()])
        self._alone = False
        self._packets = self._delivered = 0
        """So far: the same, unless a piece is being done again."""
        self._next_frame = 0
        self._warned: set[str] = set()
        self.counters: Counter[str] = Counter()
        self.samples = 0

    def run(
        self, deliver: Deliver, skipped: Deliver | None, watch: Watch | None, progress: Progress
    ) -> None:
        """Calls all but `watch` on this thread. What precedes a flaw is still delivered."""
        self._deliver, self._skipped, self._watch = deliver, skipped, watch
        try:
            with self._changed:
                self._start_more(first := self._start(0))
            head: Piece | None = first
            while head:
                head = self._take_results(head, progress)
        finally:
            with self._changed:
                for piece in self._threads:
                    piece.cancel()
            for piece in filter(Piece.is_alive, self._threads):
                piece.join()

    def _take_results(self, head: Piece, progress: Progress) -> Piece | None:
        """Returns the piece whose results come next."""
        head.awaited = True
        while True:
            with self._changed:
                if head.heard_repeats and not self._alone:
                    return self._go_on_alone(head)
                if head.done and not head.results:
                    return self._close(head)
                self._start_more(head)
                if not (result := head.take() if head.results else None):
                    self._changed.wait(0.1)
                ahead = (p for p in self._pieces.values() if p is not head and not p.cancelled)
                read = head.next_sample + sum(p.next_sample - p.first_sample for p in ahead)
            if result:
                self._pass_on(result, head)
            progress(read)

    def _pass_on(self, result: Result, head: Piece) -> None:
        value = result.value()
        if result.kind == "packets":
            self._pass_on_packets(value, head)
        elif result.kind == "skipped" and self._skipped:
            self._skipped(value)
        elif value not in self._warned:  # pieces overlap
            self._warned.add(value)
            self._channel.recording._warn(value)

    def _pass_on_packets(self, packets: list[Packet], head: Piece) -> None:
        if (longest := max(map(itemgetter("samples"), packets))) > self._warm_up:
            with self._changed:  # a piece must see the start of any packet that its entry cuts
                self._warm_up = 2 * longest
                self._drop_unneeded(head)
        self._packets += len(packets)
        if (fresh := self._packets - self._delivered) > 0:
            self._delivered = self._packets
            if before := self._handovers[-1].frames:
                for packet in packets:
                    packet["frame"] += before
            self._next_frame = packets[-1]["frame"] + 1
            self._deliver(packets[-fresh:])

    def _close(self, head: Piece) -> Piece | None:
        if head.error:
            raise head.error
        last = self._handovers[-1]
        self.counters = last.counters + head.counters
        del self._pieces[head.entry]
        if not ((successor := head.successor) and successor.entered):
            self.samples = head.next_sample
            if head.read_error:
                raise head.read_error
            return None
        self._handovers.append(
            _Handover(
                successor.entry,
                successor.entered.position,
                self._packets,
                max(last.frames + head.frames, self._next_frame),  # an echo leaves a gap
                self.counters,
            )
        )
        forgotten = successor.entry - successor.warm_up - _native.remembered_samples
        while self._handovers[1].position < forgotten:
            self._handovers.popleft()
        return successor

    def _go_on_alone(self, head: Piece) -> Piece:
        """A repeat needs all the packets that a receiver remembers, so one must have heard them."""
        self._alone = True
        for piece in self._pieces.values():
            if piece.entry:
                piece.cancel()
        if head.entry == 0:
            self._pieces = {0: head}
            return head
        self._pieces, self._handovers = {}, deque([since := self._handovers[0]])
        self._packets = since.packets
        again = self._start(since.entry)
        again.needed = True
        return again

    def _start(self, entry: int) -> Piece:
        make = self._unused.pop if entry == 0 and self._unused else self._make_receiver
        self._pieces[entry] = piece = Piece(
            self._channel,
            make,
            entry,
            self._warm_up,
            self._goes_on,
            self._changed,
            self._watch,
            self._skipped is not None,
        )
        self._threads = [*filter(Piece.is_alive, self._threads), piece]
        piece.start()
        return piece

    @staticmethod
    def _chain(head: Piece) -> Iterator[Piece]:
        """The pieces whose results are known to be right."""
        piece: Piece | None = head
        while piece:
            yield piece
            piece = piece.successor

    def _drop_unneeded(self, head: Piece) -> None:
        for entry in self._pieces.keys() - {piece.entry for piece in self._chain(head)}:
            self._pieces.pop(entry).cancel()

    def _start_more(self, head: Piece) -> None:
        *_, last = self._chain(head)
        if self._alone or last.refusals >= _MOST_REFUSALS:
            self._drop_unneeded(head)
            return
        running = sum(not (piece.done or piece.cancelled) for piece in self._pieces.values())
        room = min(self._receivers - running, 2 * self._receivers - len(self._pieces))
        while room > 0 and (entry := self._next_entry(room)):
            self._start(entry)
            room -= 1

    def _next_entry(self, idle: int) -> int | None:
        """As far ahead of the last piece as memory allows, and so that all end together."""
        last, unit = self._pieces[max(self._pieces)], self._schedule.warm_up()
        reached = max(last.latest_mark, last.next_sample / self._ratio)
        share = self._length / self._receivers
        if reached < _FIRST_LOOK * unit and share > _SHORT_LEAD * unit:
            return None
        density = self._ratio * max(piece.bytes_per_sample() for piece in self._pieces.values())
        longest = _HELD_BYTES / max(density, _HELD_BYTES / (LONGEST_LEAD * unit))
        left = self._length - reached
        later_rounds = max(0, math.ceil((left / longest - idle - 1) / self._receivers))
        lead = left / (idle + 1 + later_rounds * self._receivers)
        if lead < min(longest, share) / 3:  # the last piece's helpers can see to that
            return None
        mark = self._mark_after(int(reached))
        while (later := self._mark_after(mark)) + mark < 2 * (reached + lead):
            mark = later
        return mark if mark < self._length - unit else None

    def _keep_to_major_marks(self, mark: int) -> None:
        self._mark_after = self._schedule.major_mark_after
        for entry, piece in list(self._pieces.items()):
            if mark < entry < self._mark_after(mark) and not piece.needed:
                self._pieces.pop(entry).cancel()

    def _goes_on(self, piece: Piece, here: Checkpoint) -> bool:
        def undecided() -> bool:
            other = self._pieces.get(here.mark)
            return bool(other and not (other.entered or other.done or other.cancelled))

        self._changed.wait_for(lambda: piece.cancelled or not (here.state and undecided()))
        if piece.cancelled:
            return False
        piece.latest_mark = here.mark
        if here.backs_off:
            self._keep_to_major_marks(here.mark)
        if not (other := self._pieces.get(here.mark)):
            return True
        if here.state and other.entered == here and not (other.cancelled or piece.heard_repeats):
            piece.successor, other.needed = other, True
            return False
        self._pieces.pop(here.mark).cancel()
        return True
