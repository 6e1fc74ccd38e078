# SPDX-License-Identifier: GPL-3.0-or-later
"""The measurements behind the paper's two figures, and behind the choice of settings."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .link import Link
from .sweep import operating_points, simulate
from .tally import Row

ITERATIONS = (1, 2, 4, 8)
CORRECTION = {"llr_scale": 0.7, "clipped_scale": 1.0}


@dataclass(frozen=True)
class Effort:
    clips: tuple[float | None, ...]
    list_sizes: tuple[int, ...]
    corrected_levels: tuple[float, ...]
    errors: int
    frames: int
    node_frames: int


QUICK = Effort((0.025, 0.1, 0.4, None), (4, 16, 64), (4,), 25, 2560, 64)
FULL = Effort(
    (0.0125, 0.025, 0.05, 0.1, 0.2, 0.4, None),
    (2, 4, 8, 16, 64, 256),
    (1, 2, 3, 4, 6),
    200,
    20480,
    384,
)


@dataclass(frozen=True)
class Curve:
    family: str
    setting: float | None
    options: dict[str, Any]

    @property
    def name(self) -> str:
        return self.family if self.setting is None else f"{self.family}-{self.setting:g}"


def curves(effort: Effort) -> Iterator[Curve]:
    for clip in effort.clips:
        yield Curve("sphere", clip, {"clip": clip})
    for size in effort.list_sizes:
        yield Curve(
            "list", size, {"detector": "list", "list_size": size, "qr": "sorted", "llr_max": 8}
        )
    for level in effort.corrected_levels:
        yield Curve("corrected", level, {"llr_max": level, **CORRECTION})
    yield Curve("mmse-pic", None, {"detector": "mmse-pic"})
    yield Curve("mmse", None, {"detector": "mmse"})


def measure(
    curve: Curve, effort: Effort, folder: Path, channel: dict[str, Any], **run: Any
) -> Iterator[Row]:
    """The curve's operating points, with the paper's node count at each."""

    def paper_nodes(row: Row, tight_priors: bool) -> float:
        # The SIMD search finds the operating point, since it gives the same LLRs far sooner.
        link = Link(
            **channel, **curve.options, detector="scalar", qr="sorted", tight_priors=tight_priors
        )
        count = row["iterations"]
        file = folder / f"{curve.name}-nodes-{count}{'' if tight_priors else '-loose'}.jsonl"
        counted = simulate(
            row["snr_db"], link, [count], frames=effort.node_frames, file=file, **run
        )
        return float(counted[0]["nodes"])

    for row in operating_points(
        Link(**channel, **curve.options),
        ITERATIONS[:1] if curve.family == "mmse" else ITERATIONS,
        frames=effort.frames,
        errors=effort.errors,
        start_db=17,
        file=folder / f"{curve.name}.jsonl",
        **run,
    ):
        nodes = {"paper_nodes": row["nodes"] if curve.family == "list" else None}
        if curve.family == "sphere" and row["snr_db"] is not None:
            nodes["paper_nodes"] = paper_nodes(row, tight_priors=True)
            if curve.setting in (0.1, None):
                nodes["untightened_nodes"] = paper_nodes(row, tight_priors=False)
        yield {"family": curve.family, "setting": curve.setting, **row, **nodes}
