# SPDX-License-Identifier: GPL-3.0-or-later
"""Protograph EXIT analysis (Liva and Chiani, 2007) of an LDPC code in the loop, and a search.

A base matrix is (rows, columns) of booleans. Many are judged at once, along a last axis. A
message is the variance of a Gaussian LLR, so that those of a bit add up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._base.arguments import Array

_TINY, _HUGE = 1e-6, 120.0
"""The range of variances. Beyond it, the information is 0 or 1 to seven digits."""
_DECODED = 30.0
"""From this variance on, a real decoder finishes the word."""
_LOST = 0.07
"""What the 8-bit decoder loses of each check's message. Fitted to the simulated thresholds of
eight codes, it is 0.04 with exact LLRs and 0.1 with an `llr_scale` of 0.8."""
_MUTANTS = 96


@cache
def _tables() -> tuple[Array, Array]:
    """Variances, and what each leaves unknown of a bit: 1 - J in ten Brink's terms."""
    variances = np.geomspace(_TINY, _HUGE, 2000)
    z = np.linspace(-14, 14, 1401)
    llrs = variances[:, None] / 2 + np.sqrt(variances[:, None]) * z
    weights = np.exp(-(z**2) / 2)
    return variances, np.logaddexp(0, -llrs) @ weights / weights.sum() / np.log(2)


def _information(variance: Array) -> Array:
    return np.asarray(1 - np.interp(variance, *_tables()))


def _variance(information: Array) -> Array:
    variances, unknown = _tables()
    return np.asarray(np.interp(information, 1 - unknown, variances), np.float32)


@cache
def _duals(lost: float) -> Array:
    """By the upper 17 bits of a float32, which is many times faster than interpolating."""
    with np.errstate(invalid="ignore"):
        variances = (np.arange(2**17, dtype=np.uint32) << 15 | 1 << 14).view(np.float32)
        duals = _variance(1 - _information(np.nan_to_num(variances)))
    return np.asarray(np.maximum(duals - np.float32(lost), 0))


def _dual(variance: Array, lost: float = 0) -> Array:
    """The reciprocal channel approximation: a check adds up the duals of its messages."""
    return np.asarray(_duals(lost).take(variance.view(np.uint32) >> 15))


@dataclass(frozen=True)
class Loop:
    """A detector's EXIT curves, and how often it and the decoder run."""

    snrs_db: Array
    curves: Array
    """(snrs, levels): the extrinsic information, for priors evenly from none to all."""
    passes: int
    sweeps: int

    def curve(self, snr_db: Array) -> Array:
        """(levels, matrices), for an SNR each."""
        return np.array([np.interp(snr_db, self.snrs_db, level) for level in self.curves.T])

    def decodes(self, bases: Array, snr_db: Array) -> Array:
        """Follows the layered decoder, which starts afresh in each pass."""
        ones = bases.astype(np.float32, order="C")
        curve, steps = self.curve(snr_db), self.curves.shape[1] - 1
        prior = np.zeros(len(snr_db))
        for _ in range(self.passes):
            nearness = np.maximum(1 - np.abs(prior * steps - np.arange(steps + 1)[:, None]), 0)
            channel = _variance((curve * nearness).sum(0))
            messages, extrinsic = np.zeros_like(ones), np.zeros_like(ones[0])
            for _ in range(self.sweeps):
                for row, sent in zip(ones, messages, strict=True):
                    extrinsic -= sent
                    duals = _dual(extrinsic + channel) * row
                    np.multiply(_dual(duals.sum(0) - duals, _LOST), row, out=sent)
                    extrinsic += sent
            prior = _information(extrinsic).mean(0)
        # A parity bit of one check is only as good as its own LLR, and nothing depends on it.
        return np.asarray(((extrinsic + channel > _DECODED) | (bases.sum(0) == 1)).all(0))

    def threshold(self, base: Array) -> float:
        """The SNR from which it decodes, or the highest that there is a curve for."""
        tried = np.linspace(self.snrs_db[0], self.snrs_db[-1], 400)
        decoded = self.decodes(np.repeat(base[..., None], len(tried), 2), tried)
        return float(np.where(decoded, tried, tried[-1]).min())


def _core(bases: Array) -> Array:
    """Without the rows that have a bit to themselves, and so only add to what others know."""
    return np.asarray(bases & ~(bases & (bases.sum(0) == 1)).any(1, keepdims=True))


def _has_girth(bases: Array, girth: int) -> Array:
    """Whether the bits with two checks in the core form no shorter cycle than this.

    Two such cycles that touch make a light codeword, whatever the shifts.
    """
    core = _core(bases)
    edges = (core & (core.sum(0) == 2)).transpose(2, 0, 1).astype(float)
    eye = np.eye(len(bases))
    degrees = edges.sum(2, keepdims=True)
    adjacent = edges @ edges.swapaxes(1, 2) * (1 - eye)
    # The walks of each length that never turn back.
    shorter, walks = adjacent, adjacent @ adjacent - degrees * eye
    cycles = np.zeros(bases.shape[2])
    for _ in range(2, girth):
        cycles += np.trace(walks, axis1=1, axis2=2)
        shorter, walks = walks, adjacent @ walks - (degrees - 1) * shorter
    return np.asarray(cycles == 0)


def _is_sound(bases: Array) -> Array:
    """Each bit has a row to itself, or two checks in the core."""
    alone = bases.sum(0) == 1
    rows_fit = ((bases & alone).sum(1) <= 1) & (bases.sum(1) >= 3)
    return np.asarray(rows_fit.all(0) & (alone | (_core(bases).sum(0) >= 2)).all(0))


def systematic(base: Array) -> Array | None:
    """With its lightest independent columns last, as the parity; or None if it has too few."""
    order = np.argsort(base.sum(0), kind="stable")
    reduced: list[int] = []
    parity: list[int] = []
    for column in order:
        rest = sum(1 << int(row) for row in np.flatnonzero(base[:, column]))
        for earlier in reduced:
            rest = min(rest, rest ^ earlier)
        if rest:
            reduced.append(rest)
            parity.append(column)
    if len(parity) < len(base):
        return None
    return base[:, [c for c in order[::-1] if c not in parity] + parity[::-1]]


def repeat_accumulate(rows: int, columns: int, rng: np.random.Generator) -> Array:
    """A ring of parity columns, and information columns of weight 3 that fill the rows evenly."""
    ring = np.eye(rows, dtype=bool) | np.roll(np.eye(rows, dtype=bool), 1, 0)
    base = np.hstack([np.zeros((rows, columns - rows), bool), ring])
    for column in range(columns - rows):
        base[np.argsort(base.sum(1) + rng.random(rows))[:3], column] = True
    return base


def _mutant(base: Array, rng: np.random.Generator) -> Array:
    """A few ones are moved along their row or column, removed or added."""
    mutant = base.copy()
    for _ in range(rng.geometric(0.5)):
        ones = np.argwhere(mutant)
        row, column = ones[rng.integers(len(ones))]
        other_row, other_column, move = rng.integers((*base.shape, 4))
        mutant[row, column] = move == 3
        if move:
            mutant[other_row if move & 1 else row, other_column if move & 2 else column] = True
    return mutant


def improvements(
    base: Array, loop: Loop, girth: int, rng: np.random.Generator
) -> Iterator[tuple[Array, float]]:
    """Yields the best base matrix so far and its threshold, for each generation of mutants.

    `girth` is the least for the cycles of bits with two checks, which holds the error floor down.
    """
    best = loop.threshold(base)
    while True:
        yield base, float(best)
        mutants = np.stack([_mutant(base, rng) for _ in range(3 * _MUTANTS)], -1)
        mutants = mutants[..., _is_sound(mutants)]
        mutants = mutants[..., _has_girth(mutants, girth)][..., :_MUTANTS]
        # Each is tried once, at an SNR of its own. The lowest that decodes is the new best.
        trials = best + 0.004 - rng.exponential(0.015, mutants.shape[2])
        decoded = loop.decodes(mutants, trials)
        for index in np.argsort(trials):
            if decoded[index] and systematic(mutants[..., index]) is not None:
                base, best = mutants[..., index], trials[index]
                break
