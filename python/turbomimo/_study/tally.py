# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts, and the rates and 95% confidence intervals that follow from them."""

import math
from dataclasses import dataclass
from typing import Any

Row = dict[str, Any]
Z = 1.959964


def wilson(errors: int, trials: int) -> tuple[float, float]:
    centre = errors + Z**2 / 2
    half = Z * math.sqrt(errors * (trials - errors) / trials + Z**2 / 4)
    low = (centre - half) / (trials + Z**2) if errors else 0.0
    return low, (centre + half) / (trials + Z**2) if errors < trials else 1.0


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

    def row(self, snr_db: float, iterations: int, info_bits: int, vectors: int) -> Row:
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
        }
