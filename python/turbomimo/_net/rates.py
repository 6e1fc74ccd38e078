# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate adaptation: the format with the most goodput, by what has been acknowledged.

As in Minstrel, formats are compared by rate times success, and a few packets try faster ones.
Loss that strikes all formats alike therefore changes nothing. The SNR that the other end reports
only says where to start, and when to start again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .airtime import Mode
from .header import DATA_BYTES

# These were chosen on the simulated links of tests/test_node_protocol.py.
_MEMORY = 32  # of a format's own packets
_AGEING = 200  # packets in any format, over which a result fades
_FIRST_WAIT, _LONGEST_WAIT = 4, 64  # packets between failed trials of the next format up
_SURPRISE = 1e-3  # the chance of a run of failures, below which the channel must have changed
_SHIFT_DB = 2.0
_GAP_DB = 5.5  # from Shannon's limit; docs/link.md's formats need 3.5 to 8


@dataclass
class _Record:
    """Of one format's transmissions, repeats included."""

    rate: float
    needs_db: float
    tries: float = 0.0
    successes: float = 0.0
    failures_in_a_row: int = 0
    success_before_them: float = 1.0
    wait: int = _FIRST_WAIT
    next_trial: int = 0

    @property
    def success(self) -> float:
        """Hopeful while little is known."""
        return (self.successes + 1) / (self.tries + 1)

    def fade(self, factor: float) -> None:
        self.tries *= factor
        self.successes *= factor

    def add(self, arrived: bool) -> None:
        if not self.failures_in_a_row:
            self.success_before_them = (self.successes + 1) / (self.tries + 2)
        self.failures_in_a_row = 0 if arrived else self.failures_in_a_row + 1
        self.fade(1 - 1 / _MEMORY)
        self.tries += 1
        self.successes += arrived
        if (1 - min(self.success_before_them, 0.85)) ** self.failures_in_a_row < _SURPRISE:
            self.tries, self.successes = self.failures_in_a_row, 0


@dataclass
class _Level:
    """Tells a lasting change of SNR from fading, by how much it jumps from packet to packet."""

    settled: float
    last: float
    jitter: float = 0.0
    reports: int = 0

    def shift(self, snr_db: float) -> float:
        """In dB; 0 unless the last two reports agree on one."""
        nearer = min(snr_db - self.settled, self.last - self.settled, key=abs)
        agree = (snr_db > self.settled) == (self.last > self.settled)
        shift = nearer if agree and abs(nearer) > _SHIFT_DB + 2 * self.jitter else 0.0
        self.reports += 1
        step = min(abs(snr_db - self.last), _SHIFT_DB + 2 * self.jitter)
        self.jitter += (step - self.jitter) / min(self.reports + 1, 16)
        self.last = snr_db
        return shift


def _needs_db(mode: Mode, antennas: int) -> float:
    """A guess at the SNR of one stream on one antenna."""
    shannon = 2 ** (mode.bits_per_vector / mode.streams) - 1
    return 10 * math.log10(shannon / (antennas - (mode.streams - 1) / 2)) + _GAP_DB


class RateChoice:
    def __init__(self, modes: Sequence[Mode]) -> None:
        antennas = max(mode.streams for mode in modes)
        self._modes = modes
        self._records = [
            _Record((mode.full_bytes - DATA_BYTES) / mode.full_samples, _needs_db(mode, antennas))
            for mode in modes
        ]
        self._levels: dict[int, _Level] = {}  # by streams, since each adds its antenna's power
        self._packets = 0
        self.best = 0
        self.epoch = 0
        """Changes with the channel. Older packets' fates then say nothing."""

    def next_format(self) -> int:
        """`best`, or a faster one whose trial is due."""
        if (best := self._records[self.best]).failures_in_a_row < 2:
            for index in range(self.best + 1, len(self._records)):
                record = self._records[index]
                if record.rate > best.rate * best.success and record.next_trial <= self._packets:
                    return index
        return self.best

    def sent(self, index: int) -> None:
        """A new packet."""
        self._packets += 1
        if index > self.best:
            self._put_off(index, _LONGEST_WAIT)  # until its fate is known

    def worth_repeating(self, index: int, copies: int) -> bool:
        """Whether another copy is likelier to pay than a new packet in the best format."""
        return index <= self.best or (index == self.best + 1 and copies == 1)

    def report(self, index: int, copy: int, arrived: bool) -> None:
        """The fate of one transmission."""
        for each in self._records:
            each.fade(1 - 1 / _AGEING)
        record = self._records[index]
        record.add(arrived)
        rivals = [*range(self.best + 1), *[index] * arrived]
        best = max(rivals, key=lambda n: self._records[n].rate * self._records[n].success)
        if best != self.best:
            self._move_to(best)
        elif index > best and copy == 0:
            record.wait = max(record.wait // 4, 1) if arrived else record.wait * 2
            record.wait = min(record.wait, _LONGEST_WAIT)
            self._put_off(index, 0 if arrived else record.wait)

    def report_snr(self, index: int, snr_db: float) -> None:
        """Of a packet in that format, at the other end."""
        streams = self._modes[index].streams
        one_stream = snr_db - 10 * math.log10(streams)
        first = not self._levels
        shift = self._levels.setdefault(streams, _Level(snr_db, snr_db)).shift(snr_db)
        if not (first or shift):
            return
        for level in self._levels.values():
            level.settled += shift
            level.last = level.settled
        fit = [n for n, record in enumerate(self._records) if record.needs_db <= one_stream]
        guess = max(fit, default=0)
        self._records = [_Record(record.rate, record.needs_db) for record in self._records]
        self.epoch += 1
        self._move_to(min(guess, self.best) if shift < 0 else max(guess, self.best))

    def _move_to(self, best: int) -> None:
        rose, self.best = best >= self.best, best
        if best + 1 < len(self._records):
            above = self._records[best + 1]
            self._put_off(best + 1, above.wait if above.tries > 0.5 or not rose else 0)

    def _put_off(self, index: int, packets: int) -> None:
        """Formats further up wait longer, but not for ever: a ladder may have a broken rung."""
        for steps, record in enumerate(self._records[index:]):
            wait = packets if steps == 0 else (packets + 2 * _FIRST_WAIT) * 2**steps
            due = self._packets + wait
            if steps == 0 or record.next_trial <= self._packets + _FIRST_WAIT * steps:
                record.next_trial = due
