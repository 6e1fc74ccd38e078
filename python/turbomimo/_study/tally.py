# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts, and the rates and 95% confidence intervals that follow from them."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import numeric, real

Row = dict[str, Any]
Z = 1.959964


def wilson(errors: int, trials: int, z: float = Z) -> tuple[float, float]:
    centre = errors + z**2 / 2
    half = z * math.sqrt(errors * (trials - errors) / trials + z**2 / 4)
    low = (centre - half) / (trials + z**2) if errors else 0.0
    return low, (centre + half) / (trials + z**2) if errors < trials else 1.0


def confidence_interval(
    errors: ArrayLike, trials: ArrayLike, confidence: float = 0.95
) -> tuple[Any, Any]:
    """The low and the high end of Wilson's score interval for the rate errors / trials.

    It is the one that `simulate` gives for frame errors. Arrays of counts give arrays. Trials
    have to be independent: frames are, but the bits of a coded frame are not.
    """
    if not 0 < real("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}")
    wrong, made = numeric("errors", errors, np.float64), numeric("trials", trials, np.float64)
    if not np.all((made >= 1) & (made <= 2**63) & (made == np.floor(made))):
        raise ValueError(f"trials must be a whole number, 1 or more, not {trials!r}")
    if not np.all((wrong >= 0) & (wrong <= made) & (wrong == np.floor(wrong))):
        raise ValueError(f"errors must be a whole number from 0 to trials, not {errors!r}")
    z = Z if confidence == 0.95 else -NormalDist().inv_cdf((1 - confidence) / 2)
    low, high = np.vectorize(wilson, [float, float])(wrong, made, z)
    return (low, high) if low.ndim else (float(low), float(high))


@dataclass(frozen=True)
class Tally:
    """Each list has an entry per iteration. Nodes and seconds include the iterations before."""

    batches: int
    frames: int
    frame_errors: list[int]
    bit_errors: list[int]
    squared_errors: list[int]
    nodes: list[int]
    seconds: list[float]

    @staticmethod
    def empty(iterations: int) -> "Tally":
        zeros = [0] * iterations
        return Tally(0, 0, zeros, zeros, zeros, zeros, [0.0] * iterations)

    def __add__(self, other: "Tally") -> "Tally":
        def total(name: str) -> list[Any]:
            return [a + b for a, b in zip(getattr(self, name), getattr(other, name), strict=True)]

        lists = ("frame_errors", "bit_errors", "squared_errors", "nodes", "seconds")
        return Tally(self.batches + other.batches, self.frames + other.frames, *map(total, lists))

    def row(
        self, snr_db: float, iterations: int, info_bits: int, vectors: int, to_ebn0: float
    ) -> Row:
        i, n = iterations - 1, self.frames
        fer_low, fer_high = wilson(self.frame_errors[i], n)
        # Bit errors come in bursts, so the interval is from their spread between frames.
        mean = self.bit_errors[i] / n
        half = Z * math.sqrt(max(0.0, self.squared_errors[i] / n - mean**2) / n)
        return {
            "snr_db": snr_db,
            "iterations": iterations,
            "frames": n,
            "frame_errors": self.frame_errors[i],
            "fer": self.frame_errors[i] / n,
            "fer_low": fer_low,
            "fer_high": fer_high,
            "bit_errors": self.bit_errors[i],
            "ber": mean / info_bits,
            "ber_low": max(0.0, mean - half) / info_bits,
            "ber_high": min(1.0, (mean + half) / info_bits) if mean else fer_high / 2,
            "nodes": self.nodes[i] / (n * vectors),
            "cpu_us": round(1e6 * self.seconds[i] / n, 2),
            "ebn0_db": round(snr_db + to_ebn0, 8),
        }
