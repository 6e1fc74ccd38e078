# SPDX-License-Identifier: GPL-3.0-or-later
"""Shannon's limit for a link: ergodic capacity, or outage probability."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Array, instance, numeric, stream_points
from .._channel.models import Channel
from .._transmit_noise import symbol_energies
from .link import Link

_ERGODIC = ("rayleigh", "awgn")
"""Channels that are the same, or independent, from each vector to the next."""
_SEARCH_DB = (-100.0, 200.0)
_LEAST_FER = 1e-5
# For TGn C this gives 10% outage to about 0.03 dB, from 16,384 frames.
_ENTRIES = 2**24
_LEAST_OUTAGES = 10


@dataclass(frozen=True, eq=False)
class Demand:
    """What a link asks of its channel. Those that have the same limit are equal."""

    channel: Channel
    vectors: int
    info_bits: int
    energies: Array
    """Of each stream's symbols, at any scale."""

    @staticmethod
    def of(link: Link) -> "Demand":
        fmt = link._fmt
        energies = symbol_energies(stream_points(fmt.points, fmt.streams))
        return Demand(link._channel, fmt.vectors, fmt.info_bits, energies)

    @property
    def ergodic(self) -> bool:
        return self.channel.identity()["channel"] in _ERGODIC

    @property
    def rate(self) -> float:
        return self.info_bits / self.vectors

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Demand) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> Any:
        shares = tuple(np.round(self.energies / self.energies.sum(), 4))
        vectors = 0 if self.ergodic else self.vectors
        return repr(self.channel.identity()), self.channel.rx_antennas, shares, self.rate, vectors

    def thresholds(self, least_frames: int = 0) -> Array:
        """For random frames, the SNR in dB at which the capacity is the rate; or for all, one."""
        rng = np.random.default_rng(0)
        entries = self.channel.rx_antennas * self.channel.streams
        if self.ergodic:
            return self.solve(self.channel.draw(rng, 1, 2**20 // entries), None)
        tones = self.channel.draw(rng, 1, self.vectors).shape[1]
        frames = max(least_frames, min(2**17, _ENTRIES // (tones * max(entries, 16))), 1000)
        return _fading_thresholds(self, frames, tones)

    def solve(self, H: Array, uses: Array | None) -> Array:
        """Newton's method on log2 det(I + SNR H P Hᴴ), which is convex in the SNR in dB."""
        shaped = H * np.sqrt(self.energies / self.energies.sum())
        if shaped.shape[-2] > shaped.shape[-1]:
            shaped = shaped.swapaxes(-1, -2)
        gains = np.linalg.eigvalsh(shaped @ shaped.conj().swapaxes(-1, -2))
        gains[gains < 1e-13 * gains[..., -1:]] = 0  # rounding, where the rank is not full
        level = np.full(len(H), 10.0)
        for _ in range(100):
            heard = gains * 10 ** (level[:, None, None] / 10)
            capacity = np.average(np.log1p(heard).sum(axis=2), 1, uses) / math.log(2)
            slope = np.average((heard / (1 + heard)).sum(axis=2), 1, uses) * math.log2(10) / 10
            before = level
            level = np.clip(level + (self.rate - capacity) / (slope + 1e-30), *_SEARCH_DB)
            if np.abs(level - before).max() < 1e-4:
                break
        return np.where(level < _SEARCH_DB[1], level, np.inf)

    def outage_curve(self) -> tuple[Array, Array]:
        """SNRs, and their outage probabilities, for as far down as the frames drawn can show."""
        thresholds = self.thresholds()
        rates = np.geomspace(_LEAST_OUTAGES / len(thresholds), 0.5, 50)
        rates = np.hstack([rates, 1 - np.geomspace(0.45, 0.002, 12)])
        return _exceeded(thresholds, rates), rates


@lru_cache(4)
def _fading_thresholds(demand: Demand, frames: int, tones: int) -> Array:
    rng, channel = np.random.default_rng(0), demand.channel
    uses = np.bincount(np.arange(demand.vectors) % tones)
    step = max(1, 2**18 // (tones * channel.rx_antennas * channel.streams))
    sizes = (min(step, frames - done) for done in range(0, frames, step))
    return np.hstack([demand.solve(channel.draw(rng, n, tones), uses) for n in sizes])


def _exceeded(thresholds: Array, rates: Array) -> Array:
    levels: Array = np.quantile(thresholds, 1 - rates, method="higher")
    return levels


def shannon_limit(link: Link | None = None, fer: ArrayLike = 0.1) -> Any:
    """The SNR in dB below which no long code of a link's rate reaches a frame error rate.

    On "rayleigh" and "awgn" it is where the ergodic capacity is the link's information bits per
    vector, whatever `fer` is. On the others a whole frame can fade, and it is where the outage
    probability is `fer`. Capacity is that of independent Gaussian streams of the link's powers,
    with the channel known only to the receiver, and no transmit noise. It is found from seeded
    random channels.

    Args:
        link: the paper's by default.
        fer: from 1e-5 to under 1; or an array of those, for an array of SNRs. The time grows as
            1 / fer below 0.001.
    """
    demand = Demand.of(Link() if link is None else instance("link", link, Link))
    return shannon_limit_of(demand, fer)


def shannon_limit_of(demand: Demand, fer: ArrayLike) -> Any:
    rates = numeric("fer", fer, np.float64)
    if not np.all((rates >= _LEAST_FER) & (rates < 1)):
        raise ValueError(f"fer must be from {_LEAST_FER:g} to under 1, not {rates}")
    levels = _exceeded(demand.thresholds(math.ceil(_LEAST_OUTAGES / rates.min(initial=1))), rates)
    return levels if levels.ndim else float(levels)
