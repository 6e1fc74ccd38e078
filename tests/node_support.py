# SPDX-License-Identifier: GPL-3.0-or-later
"""Ends of `link_node`'s protocol on a simulated air, in simulated time."""

import heapq
import itertools
import math
from dataclasses import dataclass, field
from random import Random

from gnuradio.turbomimo._net.airtime import Mode
from gnuradio.turbomimo._net.endpoint import Endpoint

MODES = [Mode(1, int(416 * bits) - 6, 416, 52, 80, 1900) for bits in (0.5, 1, 1.5, 2, 3, 4, 5)]
NEEDS_DB = [1.5, 4.5, 7, 10, 13.5, 18, 21]
"""For half of the full packets; about what a cable gives."""


@dataclass
class Path:
    """From one end to those that hear it. It sends a packet at a time, as a transmitter does."""

    rate: float = 5e6
    delay: float = 0.005
    jitter: float = 0.0  # which reorders
    loss: float = 0.0
    twice: float = 0.0
    snr_db: float = 40.0
    fading_db: float = 0.0
    needs_db: list = field(default_factory=lambda: NEEDS_DB)
    copy_gain_db: float = 0.0
    reports_snr: bool = True
    drops: object = None  # a function of the transmission
    holds_back: bool = False  # each packet until the next is sent, as a long filter does
    bursts: float = 0.0  # of interference, in a sample; each destroys its packet
    free: float = 0.0
    samples: int = 0
    longest_queue: float = 0.0
    log: list = field(default_factory=list)

    def success(self, index, snr_db, copy=0):
        margin = snr_db + self.copy_gain_db * math.sqrt(copy) - self.needs_db[index]
        return (1 - self.loss) / (1 + math.exp(-2.5 * max(margin, -40)))


class World:
    """Ends by name. `hearers[name]` are those that hear it: by default all the others."""

    def __init__(self, seed=0, names="ab", modes=MODES, path=None, **options):
        self.random, self.now, self.modes, self._options = Random(seed), 0.0, modes, options
        self.ends, self.got = {}, {name: [] for name in names}
        self.paths = {name: Path(**path or {}) for name in names}
        self.hearers = {name: names.replace(name, "") for name in names}
        self.sources = {}  # by name, an iterator that is read whenever the end has room
        self._arrivals, self._count = [], itertools.count()
        for name in names:
            self.restart(name)

    def restart(self, name, **options):
        random = options.pop("random", None) or Random(self.random.random())
        self.ends[name] = Endpoint(self.modes, random, **self._options | options)

    def set(self, **values):
        for path in self.paths.values():
            vars(path).update(values)

    def send(self, name, datagrams):
        for datagram in datagrams:
            self.ends[name].send(datagram)
        self._poll(name)

    def inject(self, name, sent, delay=0.0, snr_db=None):
        heapq.heappush(self._arrivals, (self.now + delay, next(self._count), name, sent, snr_db))

    def run(self, seconds, until=lambda: False):
        """Returns whether `until` came true."""
        end = self.now + seconds
        for name in self.ends:
            self._poll(name)
        while not until():
            deadline, name = min((each.deadline, name) for name, each in self.ends.items())
            arrival = self._arrivals[0][0] if self._arrivals else math.inf
            self.now = min(deadline, arrival, end)
            if self.now == end:
                return False
            if arrival <= deadline:
                _, _, name, sent, snr_db = heapq.heappop(self._arrivals)
                self.got[name] += self.ends[name].hear(sent.data, snr_db, self.now)
            self._poll(name)
        return True

    def settle(self, seconds=60):
        """Until all is acknowledged, and a little longer for news of what was given up."""
        assert self.run(
            seconds, lambda: not any(end.stats()["queued"] for end in self.ends.values())
        )
        self.run(0.2)

    def connect(self, seconds=30):
        ends = self.ends.values()
        assert self.run(seconds, lambda: all(end.state(self.now) == "up" for end in ends))

    def _poll(self, name):
        end = self.ends[name]
        while name in self.sources and end.has_room:
            end.send(next(self.sources[name]))
        for sent in end.poll(self.now):
            self._carry(name, sent)
        assert end.deadline > self.now

    def _carry(self, name, sent):
        path, random = self.paths[name], self.random
        samples = self.modes[sent.format].samples(len(sent.data))
        path.longest_queue = max(path.longest_queue, path.free - self.now)
        path.free = max(path.free, self.now) + samples / path.rate
        path.samples += samples
        path.log.append(sent)
        if path.holds_back:
            if len(path.log) == 1:
                return
            sent = path.log[-2]
        for hearer in self.hearers[name]:
            snr_db = path.snr_db + random.gauss(0, path.fading_db)
            passes = random.random() < path.success(sent.format, snr_db, sent.copy)
            passes &= not path.bursts or random.random() < math.exp(-path.bursts * samples)
            if passes and not (path.drops and path.drops(sent)):
                told = snr_db + random.gauss(0, 0.4) if path.reports_snr else None
                for _ in range(1 + (random.random() < path.twice)):
                    delay = path.free - self.now + path.delay + random.random() * path.jitter
                    self.inject(hearer, sent, delay, told)


def numbered(count, sizes=(1000,), start=0):
    """Datagrams that differ, if they have four bytes or more."""
    pairs = zip(range(start, start + count), itertools.cycle(sizes))
    return [(n.to_bytes(4, "big") * (size // 4 + 1))[:size] for n, size in pairs]


def share_of_best(world, seconds):
    """The goodput of a saturated "a", over what the best format would give with no protocol."""
    world.sources["a"] = itertools.repeat(bytes(1000))
    path, before = world.paths["a"], len(world.got["b"])
    world.run(seconds)
    fades = [Random(n).gauss(path.snr_db, path.fading_db) for n in range(200)]
    best = max(
        mode.full_bytes / mode.full_samples * sum(path.success(n, snr) for snr in fades) / 200
        for n, mode in enumerate(world.modes)
    )
    return 1000 * (len(world.got["b"]) - before) / (seconds * path.rate) / best
