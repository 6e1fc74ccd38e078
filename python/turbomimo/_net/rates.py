# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate adaptation: the format with the most goodput, by what has been acknowledged.

As in Minstrel, formats are compared by rate times success, and a few packets try the others.
Loss that strikes all formats alike therefore changes nothing. The SNR that the other end reports
only says where to start, and when to start again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .airtime import Mode
from .header import DATA_BYTES

# These were chosen on the simulated links of tests/test_node_protocol.py.
_MEMORY = 48  # of a format's own packets
_AGEING = 300  # packets in any format, over which a result fades
_FIRST_WAIT, _LONGEST_WAIT = 4, 64  # packets between trials of a neighbouring format
_THRIFT = 14  # packets more, for each that trials of a format have lately wasted
_HOPE, _DOUBT = 0.8, 0.5  # the chance of an untried format up to the best, and above it
_LENGTH_TRIAL = 8  # packets between trials of the other length
_SURPRISE = 1e-3  # the chance of a run of failures, below which the channel may have changed
_SHIFT_DB = 2.0
_REPEAT_COST = 1.2  # in air time: it also costs delay, and the receiver a failed decoding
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

    def chance(self, expected: float, weight: float = 1) -> float:
        return (self.successes + weight * expected) / (self.tries + weight)


class _Record:
    """Of one format.

    Repeats are tallied apart, since combining gives them a better chance. So are short packets,
    which do better where the channel moves, or interference comes in bursts.
    """

    def __init__(self, mode: Mode) -> None:
        self.rate = (mode.full_bytes - DATA_BYTES) / mode.full_samples
        self._short_rate = (mode.short_bytes - DATA_BYTES) / mode.samples(mode.short_bytes)
        self._full, self._short, self.repeats = _Tally(), _Tally(), _Tally()
        self.run = 0
        """Of first copies: successes in a row or, below zero, failures."""
        self.next_trial = self._packets = 0
        self._loss_before_run = 1.0

    @property
    def tries(self) -> float:
        return self._full.tries + self._short.tries

    @property
    def successes(self) -> float:
        return self._full.successes + self._short.successes

    def fade(self, factor: float) -> None:
        for tally in (self._full, self._short, self.repeats):
            tally.fade(factor)

    def goodput(self, hope: float = _HOPE) -> float:
        """`hope` is the chance of success that is assumed while little is known."""
        return max(self._goodputs(hope))

    def next_is_short(self) -> bool:
        """Now and then it is the length that seems worse, if that could be better."""
        self._packets += 1
        short, full = self._goodputs(_HOPE)
        if self._packets % _LENGTH_TRIAL:
            return short > full
        return short <= full < _HOPE * self._short_rate

    def add(self, copy: int, short: bool, arrived: bool) -> None:
        if copy:
            self.repeats.add(arrived)
            return
        if self.run >= 0:
            self._loss_before_run = max(1 - (self.successes + _DOUBT) / (self.tries + 1), 0.15)
        self.run = max(self.run, 0) + 1 if arrived else min(self.run, 0) - 1
        (self._short if short else self._full).add(arrived)

    def _goodputs(self, hope: float) -> tuple[float, float]:
        """With short packets and with full ones. Each is expected to fare as both have."""
        both = (self.successes + hope) / (self.tries + 1)
        surprised = self._loss_before_run ** max(-self.run, 0) < _SURPRISE

        def share(tally: _Tally) -> float:
            first = min(tally.chance(both, 2), 1 / (1 - self.run) if surprised else 1)
            repeat = max(self.repeats.chance(first), first)
            return 1 / (1 + _REPEAT_COST * (1 - first) / repeat)

        return self._short_rate * share(self._short), self.rate * share(self._full)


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
        self._records = [_Record(mode) for mode in modes]
        self._needs_db = [_needs_db(mode, antennas) for mode in modes]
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

    def next_length(self, index: int) -> int:
        """Less is risked until a packet has arrived in this format or a faster one."""
        proven = any(
            each.successes + each.repeats.successes > 0.3 for each in self._records[index:]
        )
        short = not proven or self._records[index].next_is_short()
        return self._modes[index].short_bytes if short else self._modes[index].full_bytes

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

    def report(self, index: int, copy: int, length: int, arrived: bool) -> None:
        """The fate of one transmission."""
        for each in self._records:
            each.fade(1 - 1 / _AGEING)
        record, mode = self._records[index], self._modes[index]
        if index > self.best and not copy and arrived and record.run > 0:
            record.fade(0.5)  # what was known may be out of date
        record.add(copy, 2 * length < mode.short_bytes + mode.full_bytes, arrived)
        if index != self.best and (arrived or not copy):
            better = index > self.best or record.goodput(1) > self._records[self.best].goodput()
            self._put_off(index, 0 if arrived and not copy and better else self._wait(index))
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
        fit = [n for n, needs_db in enumerate(self._needs_db) if needs_db <= one_stream]
        guess = max(fit, default=0)
        self._records = [_Record(mode) for mode in self._modes]
        self.epoch += 1
        self._move_to(min(guess, self.best) if shift < 0 else max(guess, self.best))

    def _move_to(self, best: int) -> None:
        rose, self.best = best > self.best, best
        for index in (best - 1, best + 1):
            if 0 <= index < len(self._records):
                due = (rose and index > best) or self._records[index].tries < 0.5
                self._put_off(index, 0 if due else self._wait(index))

    def _wait(self, index: int) -> int:
        """Until the next trial. It is short for a format that may be nearly as good as the best."""
        record = self._records[index]
        shortfall = max(1 - record.goodput(_DOUBT) / self._records[self.best].goodput(), 0)
        wait = min(_FIRST_WAIT + _THRIFT * record.tries * shortfall, _LONGEST_WAIT)
        return round(wait * abs(index - self.best))

    def _put_off(self, index: int, packets: int) -> None:
        """Those beyond it wait longer, but not for ever: a ladder may have a broken rung."""
        self._records[index].next_trial = self._packets + packets
        beyond = self._records[index + 1 :] if index > self.best else self._records[:index][::-1]
        for steps, record in enumerate(beyond, 1):
            if record.next_trial <= self._packets + _FIRST_WAIT * steps:
                record.next_trial = self._packets + _FIRST_WAIT * 4 ** min(steps, 3)
