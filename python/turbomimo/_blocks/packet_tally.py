# SPDX-License-Identifier: GPL-3.0-or-later
"""A packet error rate that counts the packets that never came. It needs no GNU Radio."""

from collections import deque
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

HEADER_BYTES = 32
"""How much of a packet's "data" is read: the longest 802.11 header, up to its QoS field."""
_REORDER = 64
"""How far behind an MPDU may come again: the block-ack window of 802.11n and ac."""
_NEAR = 16
"""A step this small continues a run. With _RUNS, 3% of random 12-bit numbers pass for one."""
_RUNS = 8
_RUN_LIFE = 256
"""In packets: far fewer than the 4,096 after which a sender's own numbers reach a run again."""
_SENDERS = 1024
_TX_REORDER = 4096
"""How late a recovered packet may come. A number further back is a new run's."""
_AWAITED = 1024
"""Failed packets of the own link that a repeat may still make good."""


class _Numbered(NamedTuple):
    sender: Hashable
    number: int
    modulus: int
    retry: bool


def _numbered(packet: Mapping[str, Any]) -> _Numbered | None:
    if packet.get("sequence") is not None:  # the own link's header has a CRC of its own
        return _Numbered(None, int(packet["sequence"]) % 65536, 65536, bool(packet.get("copy")))
    data = packet.get("data", b"")
    if len(data) < 24 or packet.get("crc_ok") is False:
        return None
    header = bytes(data[:HEADER_BYTES])
    if header[0] <= 1 and max(header) <= 1:  # a decoder of bare frames gives a bit per byte
        return None
    kind, flags, receiver, sender = header[0], header[1], header[4:10], header[10:16]
    qos, qos_at = kind & 0x8F == 0x88, 30 if flags & 3 == 3 else 24
    # Only management and data frames are numbered, and a QoS Null's number may be anything.
    if kind & 0x0F not in (0, 8) or (qos and (kind & 0x40 or len(header) <= qos_at)):
        return None
    # Unicast QoS data has a counter for each receiver and traffic class. The rest share one.
    queue = (receiver, header[qos_at] & 15) if qos and not receiver[0] & 1 else None
    number, fragment = divmod(int.from_bytes(header[22:24], "little"), 16)
    return _Numbered((sender, queue), number, 4096, bool(flags & 8 or fragment))


@dataclass(eq=False)
class _Run:
    """Numbers that followed one another."""

    last: int
    age: int = 0
    """The sender's packets since."""
    nameless: int = 0
    """The tally's count of failed packets with no number, at that time."""
    holes: set[int] = field(default_factory=set)
    jumped: int = 0
    """Counted as lost in a jump from here. If this run goes on, that was another sender."""


class PacketTally:
    """Counts one receiver's packets: those that `arrived`, those of them that `failed`, and `lost`.

    A transmitter in the same flowgraph tells exactly what was lost. Otherwise gaps in sequence
    numbers do, from a sender's first packet to its latest. `lost` falls if one comes after all.
    The copies of a packet count as one, which has failed until one of them passes.
    `window` is the number of packets, lost ones included, in `error_rate`; 0 is all.
    """

    def __init__(self, window: int = 0) -> None:
        self.arrived = self.failed = self.lost = 0
        self._recent: deque[bool] = deque(maxlen=window)
        self._recent_errors = 0
        self._senders: dict[Hashable, list[_Run]] = {}
        self._nameless = self._unplaced = 0  # failed with no number; and not yet put in a gap
        self._tx_packet = -1
        self._tx_gaps = self._tx_missed = self._tx_lost = 0
        self._tx_latest: tuple[int, int | None] | None = None
        self._sequence: int | None = None
        self._awaited: dict[int, None] = {}

    @property
    def error_rate(self) -> float:
        """The share that failed or was lost; 0 while nothing is known."""
        if self._recent:
            return self._recent_errors / len(self._recent)
        return (self.failed + self.lost) / max(1, self.arrived + self.lost)

    def add(self, packet: Mapping[str, Any]) -> None:
        """Takes a packet as the receivers give it: its metadata, and its bytes as "data"."""
        failed = packet.get("crc_ok") is False
        sequence = packet.get("sequence")
        if sequence is not None and self._is_repeat(packet, int(sequence), failed):
            return
        if packet.get("tx_packet") is not None:
            self._follow_tags(packet, None if sequence is None else int(sequence))
        elif numbered := _numbered(packet):
            self._follow(*numbered)
        elif failed:
            self._nameless += 1
            self._unplaced += 1
        self.arrived += 1
        self.failed += failed
        if self._recent.maxlen:
            self._remember(failed, 1)

    def _is_repeat(self, packet: Mapping[str, Any], sequence: int, failed: bool) -> bool:
        """Of a packet that failed."""
        repeat = sequence in self._awaited and bool(
            packet.get("copy") or (packet.get("copies") or 1) > 1
        )
        if failed:
            self._awaited[sequence] = None
            if len(self._awaited) > _AWAITED:
                del self._awaited[next(iter(self._awaited))]
        elif repeat:
            del self._awaited[sequence]
            self.failed -= 1
            self._forget_errors(1)
            self._remember(False, 1)
        return repeat

    def missed(self, total: int) -> None:
        """Takes the front end's "missed_packets", which rises though nothing arrives."""
        self._tx_missed = max(total, self._tx_missed)
        change = max(self._tx_missed, self._tx_gaps) - self._tx_lost
        self._tx_lost += change
        self._lose(change)
        self._forgive(max(-change, 0))

    def _follow_tags(self, packet: Mapping[str, Any], sequence: int | None) -> None:
        number = int(packet["tx_packet"])
        if (number, packet.get("start")) == self._tx_latest:  # an aggregate's next MPDU
            return
        self._tx_latest = number, packet.get("start")
        self._lose(int(packet.get("damaged_delimiters") or 0))
        gap = number - self._tx_packet - 1
        if -_TX_REORDER < gap < 0:  # it collided with another, and fills a gap
            self._tx_gaps -= self._tx_gaps > 0
        else:
            self._tx_packet = number
            if sequence is not None and self._sequence is not None:  # unneeded copies leave one
                gap = min(gap, (sequence - self._sequence - 1) % 65536)
            self._tx_gaps += max(0, gap)
        self._sequence = sequence
        self.missed(0)

    def _follow(self, sender: Hashable, number: int, modulus: int, retry: bool) -> None:
        runs = [run for run in self._senders.pop(sender, []) if run.age < _RUN_LIFE][:_RUNS]
        self._senders[sender] = runs  # the latest first
        if len(self._senders) > _SENDERS:
            del self._senders[next(iter(self._senders))]

        def step(run: _Run) -> int:
            return (number - run.last) % modulus

        near = min((run for run in runs if 0 < step(run) <= _NEAR), key=step, default=None)
        behind = [run for run in runs if -step(run) % modulus <= _REORDER]
        if retry or not near:
            if late := next((run for run in behind if number in run.holes), None):
                late.holes.remove(number)
                return self._forgive(1)
            if retry and behind:
                return None
        new = _Run(number, nameless=self._nameless)
        if near:
            runs.remove(near)
            self._forgive(near.jumped)
            self._count_gap(near, new, modulus)
        elif runs and 0 < (jump := step(runs[0])) < modulus // 2:
            restarted = jump > _REORDER and number * _NEAR < jump  # far more likely than a wrap
            runs[0].jumped = 0 if restarted else self._count_gap(runs[0], new, modulus)
        for run in runs:
            run.age += 1
        return runs.insert(0, new)

    def _count_gap(self, old: _Run, new: _Run, modulus: int) -> int:
        gap = (new.last - old.last) % modulus - 1
        came_damaged = min(gap, self._unplaced, self._nameless - old.nameless)
        self._unplaced -= came_damaged
        lost = gap - came_damaged
        new.holes = {hole for hole in old.holes if (new.last - hole) % modulus <= _REORDER}
        new.holes.update((new.last - 1 - n) % modulus for n in range(min(lost, _REORDER)))
        self._lose(lost)
        return lost

    def _lose(self, count: int) -> None:
        if count > 0:
            self.lost += count
            self._remember(True, count)

    def _remember(self, error: bool, count: int) -> None:
        for _ in range(min(count, self._recent.maxlen or 0)):
            if len(self._recent) == self._recent.maxlen:
                self._recent_errors -= self._recent[0]
            self._recent.append(error)
            self._recent_errors += error

    def _forgive(self, count: int) -> None:
        count = min(count, self.lost)
        self.lost -= count
        self._forget_errors(count)

    def _forget_errors(self, count: int) -> None:
        good = 0
        while count and self._recent_errors:  # the newest errors leave the window
            error = self._recent.pop()
            count -= error
            self._recent_errors -= error
            good += not error
        self._recent.extend([False] * good)
