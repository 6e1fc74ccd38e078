# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate adaptation: the format with the most goodput, by what has been acknowledged.

As in Minstrel, formats are compared by rate times success, and a few packets try the others.
Loss that strikes all formats alike therefore changes nothing. The SNR that the other end reports
only says where to start, and when to start again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from .airtime import Mode
from .header import DATA_BYTES

# These were chosen on the simulated links of tests/test_node_protocol.py.
_MEMORY = 48  # of a format's own packets
_AGEING = 300  # packets in any format, over which a result fades
_FIRST_WAIT, _LONGEST_WAIT = 4, 64  # packets between trials of a neighbouring format
_THRIFT = 14  # packets more, for each that trials of a format have lately wasted
_HOPE, _DOUBT = 0.8, 0.5  # the chance of an untried format up to the best, and above it
_SURPRISE = 1e-3  # the chance of a run of failures, below which the channel may have changed
_SHIFT_DB = 2.0
_REPEAT_COST = 1.15  # in air time: it also costs delay, and the receiver a failed decoding
_GAP_DB = 4.5  # from Shannon's limit: 2 for LDPC on a cable, up to 8 for the others in multipath


@dataclass
class _Tally:
    tries: float = 0.0
    successes: float = 0.0

    def fade(self, factor: float) -> None:
        self.tries *= factor
        self.successes *= factor

    def add(self, arrived: bool) -> None:
        self.fade(1 - 1 / _MEMORY)
        self.tries += 1
        self.successes += arrived

    def chance(self, expected: float) -> float:
        return (self.successes + expected) / (self.tries + 1)


@dataclass
class _Record:
    """Of one format. Repeats are tallied apart, since combining gives them a better chance."""

    rate: float
    needs_db: float
    firsts: _Tally = field(default_factory=_Tally)
    repeats: _Tally = field(default_factory=_Tally)
    run: int = 0
    """Of first copies: successes in a row or, below zero, failures."""
    run_chance: float = 1.0
    next_trial: int = 0
    _loss_before_run: float = 1.0

    def goodput(self, hope: float = _HOPE) -> float:
        """`hope` is the chance of success that is assumed while little is known."""
        first = self.firsts.chance(hope)
        if self.run_chance < _SURPRISE:
            first = min(first, 1 / (1 - self.run))
        repeat = max(self.repeats.chance(first), first)
        return self.rate / (1 + _REPEAT_COST * (1 - first) / repeat)

    def add(self, copy: int, arrived: bool) -> None:
        if copy:
            self.repeats.add(arrived)
            return
        if self.run >= 0:
            self._loss_before_run = max(1 - self.firsts.chance(0.5), 0.15)
        self.run = max(self.run, 0) + 1 if arrived else min(self.run, 0) - 1
        self.run_chance = self._loss_before_run ** max(-self.run, 0)
        self.firsts.add(arrived)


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
        """`best`, or another that could beat it and whose trial is due."""
        goodput = self._records[self.best].goodput()
        for index in sorted(range(len(self._records)), key=lambda n: abs(n - self.best))[1:]:
            record = self._records[index]
            if record.next_trial <= self._packets and record.rate > goodput:
                return index
        return self.best

    def is_proven(self, index: int) -> bool:
        """Whether a packet has lately arrived in this format or a faster one."""
        records = self._records[index:]
        return any(each.firsts.successes + each.repeats.successes > 0.3 for each in records)

    def sent(self, index: int) -> None:
        """A new packet."""
        self._packets += 1
        if index != self.best:
            self._put_off(index, _LONGEST_WAIT)  # until its fate is known

    def worth_repeating(self, index: int, copies: int) -> bool:
        """Whether the next copy may carry more than a new packet in the best format would."""
        record, best = self._records[index], self._records[self.best]
        if index <= self.best:
            return True
        promise = record.rate * record.repeats.chance(1)
        return copies == 1 and index <= self.best + 2 and promise > best.goodput()

    def report(self, index: int, copy: int, arrived: bool) -> None:
        """The fate of one transmission."""
        for each in self._records:
            each.firsts.fade(1 - 1 / _AGEING)
            each.repeats.fade(1 - 1 / _AGEING)
        record = self._records[index]
        if index != self.best and not copy and arrived and record.run > 0:
            record.firsts.fade(0.5)  # what was known may be out of date
        record.add(copy, arrived)
        if index != self.best and (arrived or not copy):
            promising = arrived and not copy and index > self.best
            self._put_off(index, 0 if promising else self._wait(index))
        rivals = [*range(self.best + 1), *[index] * arrived]
        best = max(
            rivals, key=lambda n: self._records[n].goodput(_DOUBT if n > self.best else _HOPE)
        )
        if best != self.best:
            self._move_to(best)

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
        rose, self.best = best > self.best, best
        for index in (best - 1, best + 1):
            if 0 <= index < len(self._records):
                due = (rose and index > best) or self._records[index].firsts.tries < 0.5
                self._put_off(index, 0 if due else self._wait(index))

    def _wait(self, index: int) -> int:
        """Until the next trial. It is short for a format that may be nearly as good as the best."""
        record = self._records[index]
        shortfall = max(1 - record.goodput(_DOUBT) / self._records[self.best].goodput(), 0)
        wait = min(_FIRST_WAIT + _THRIFT * record.firsts.tries * shortfall, _LONGEST_WAIT)
        return round(wait * abs(index - self.best))

    def _put_off(self, index: int, packets: int) -> None:
        """Those beyond it wait longer, but not for ever: a ladder may have a broken rung."""
        self._records[index].next_trial = self._packets + packets
        beyond = self._records[index + 1 :] if index > self.best else self._records[:index][::-1]
        for steps, record in enumerate(beyond, 1):
            if record.next_trial <= self._packets + _FIRST_WAIT * steps:
                record.next_trial = self._packets + _FIRST_WAIT * 4**steps
