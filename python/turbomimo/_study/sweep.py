# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rates over SNR, and the SNR for a target error rate."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import instance, numeric, real, whole
from .._channel.models import noise_variance
from .cluster import DaskWorkers
from .fingerprint import in_use
from .journal import Journal, Point
from .link import Link
from .tally import Row, Tally, wilson
from .workers import LocalWorkers

GRID_DB = 0.5
_STRAIGHT_FALL = math.log(20)
"""A long code's waterfall bends too much to interpolate over a greater fall than this."""
SEARCH_DB = (-20.0, 70.0)


class Sweep:
    """Measures points. Batches count strictly in order, whichever worker finishes first."""

    def __init__(
        self, link: Link, plan: dict[str, Any], journal: Journal, pool: Any, bar: Any
    ) -> None:
        self.link = link
        self._frames: int = plan["frames"]
        self._errors: float = plan["errors"] or math.inf
        self._seed, self._journal, self._pool, self._bar = plan["seed"], journal, pool, bar

    def measure(self, point: Point, enough: Callable[[Tally], bool] = lambda _: False) -> Tally:
        """Runs until the frame or error limit is reached, or `enough` says so."""
        size = self.link._batch_frames
        total = self._journal.total(point)
        self._bar.set_description(f"{point[0]:g} dB", refresh=False)
        self._bar.update(total.frames)
        running: deque[Any] = deque()
        capacity = 0
        while total.frames < self._frames and total.frame_errors[-1] < self._errors:
            if total.frames and enough(total):
                break
            if not running or total.batches % 32 == 0:  # a cluster may have grown
                capacity = self._pool.capacity()
            batch = total.batches + len(running)
            while len(running) < capacity and batch * size < self._frames:
                frames = min(size, self._frames - batch * size)
                running.append(self._pool.submit(*point, self._seed, batch, frames))
                batch += 1
            result = self._pool.result(running.popleft())
            self._journal.add(point, result)
            self._bar.update(result.frames)
            total = self._journal.total(point)
        for unneeded in running:
            unneeded.cancel()
        if self._bar.total:
            self._bar.update(self._frames - total.frames)
        return total

    def row(self, total: Tally, snr_db: float, iterations: int) -> Row:
        fmt = self.link._fmt
        return total.row(snr_db, iterations, fmt.info_bits, fmt.vectors, self.link._ebn0_offset())


@contextmanager
def _open_sweep(
    link: Link | None,
    plan: dict[str, Any],
    file: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    progress: bool,
) -> Iterator[Sweep]:
    from tqdm import tqdm  # noqa: PLC0415  (flowgraphs must load without it)

    link = Link() if link is None else instance("link", link, Link)
    plan["frames"] = whole("frames", plan["frames"], 1, 2**62)
    plan["errors"] = None if plan["errors"] is None else whole("errors", plan["errors"], 1, 2**62)
    plan["seed"] = whole("seed", plan["seed"], 0, 2**63)
    with ExitStack() as stack:
        settings = {**link._settings(), **plan}
        stack.enter_context(in_use(link._own_pieces()))
        pool = LocalWorkers(link, workers) if scheduler is None else DaskWorkers(link, scheduler)
        stack.callback(pool.close)
        journal = Journal(None if file is None else Path(file), settings)
        stack.callback(journal.close)
        total = len(plan["snr_db"]) * plan["frames"] if "snr_db" in plan else None
        bar = stack.enter_context(
            tqdm(total=total, unit=" frames", disable=not progress, leave=False)
        )
        yield Sweep(link, plan, journal, pool, bar)


def _iteration_counts(iterations: int | Iterable[int]) -> list[int]:
    if not isinstance(iterations, Iterable):
        return list(range(1, whole("iterations", iterations, 1, 64) + 1))
    counts = sorted({whole("iterations", count, 1, 64) for count in iterations})
    if not counts:
        raise ValueError("iterations must not be empty")
    return counts


def _levels(snr_db: Any, ebn0_db: Any, link: Link) -> list[float]:
    """The SNRs to measure, each once."""
    if (snr_db is None) == (ebn0_db is None):
        raise TypeError("give snr_db or ebn0_db, and not both")
    name, given = ("snr_db", snr_db) if ebn0_db is None else ("ebn0_db", ebn0_db)
    values = numeric(name, list(given) if isinstance(given, Iterable) else [given], np.float64)
    levels = values.ravel() - (0 if ebn0_db is None else link._ebn0_offset())
    for level in levels:
        noise_variance(level, 1, np.ones(1))  # refuses a bad one before any work
    return list(dict.fromkeys(levels.tolist()))


def simulate(
    snr_db: float | Iterable[float] | None = None,
    link: Link | None = None,
    iterations: int | Iterable[int] = 4,
    *,
    ebn0_db: float | Iterable[float] | None = None,
    frames: int = 2000,
    errors: int | None = None,
    seed: int = 0,
    file: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> list[Row]:
    """Error rates of a link, as a dict per SNR and iteration count.

    Args:
        snr_db: per receive antenna.
        link: the paper's by default.
        iterations: the counts to report; a single number stands for all up to it.
        ebn0_db: in place of `snr_db`. Eb is the energy that all antennas together receive for an
            information bit, so Eb/N0 = SNR * antennas / (information bits per vector).
        frames: the most frames per SNR.
        errors: stop sooner, after the batch that brings this many frame errors at the highest
            iteration count.
        seed: the same seed gives the same counts on any number of workers.
        file: keeps results as they arrive; the same call resumes from it.
        workers: threads on this machine; one per core by default.
        scheduler: the address of a Dask scheduler, or a cluster, to run on instead.
        progress: show a progress bar.
    """
    link = Link() if link is None else instance("link", link, Link)
    levels = _levels(snr_db, ebn0_db, link)
    counts = _iteration_counts(iterations)
    plan = {
        "snr_db": levels,
        "iterations": counts,
        "frames": frames,
        "errors": errors,
        "seed": seed,
    }
    with _open_sweep(link, plan, file, workers, scheduler, progress) as sweep:
        totals = [sweep.measure((level, counts[-1])) for level in levels]
        return [
            sweep.row(total, level, count)
            for level, total in zip(levels, totals, strict=True)
            for count in counts
        ]


def _bracket(fails: Callable[[float], bool], start: float, step: float) -> float | None:
    """A point of the grid that fails, while the next one does not."""
    low = high = start
    while not fails(low):
        low, high, step = low - step, low, min(2 * step, 8)
        if low < SEARCH_DB[0]:
            return None
    while high == low or fails(high):
        low, high, step = high, high + step, min(2 * step, 8)
        if high > SEARCH_DB[1]:
            return None
    while high - low > GRID_DB:
        middle = low + GRID_DB * round((high - low) / GRID_DB / 2)
        low, high = (middle, high) if fails(middle) else (low, middle)
    return low


def _operating_point(sweep: Sweep, iterations: int, target: float, start: float) -> Row:
    def is_clear(total: Tally) -> bool:
        low, high = wilson(total.frame_errors[-1], total.frames)
        return not low <= target <= high

    def fails(snr_db: float, enough: Callable[[Tally], bool] = lambda _: False) -> bool:
        total = sweep.measure((snr_db, iterations), enough)
        return total.frame_errors[-1] > target * total.frames

    # A rough search first, and full measurements only next to its answer.
    rough = _bracket(lambda snr_db: fails(snr_db, is_clear), start, GRID_DB)
    low = None if rough is None else _bracket(fails, rough, GRID_DB)
    row: Row = {"target_fer": target, "iterations": iterations}
    if low is None:
        unknown = ("snr_db", "snr_low", "snr_high", "frames", "nodes", "cpu_us", "ebn0_db")
        return row | dict.fromkeys(unknown)
    step = GRID_DB
    while True:
        worse, better = (
            sweep.row(sweep.measure((snr_db, iterations)), snr_db, iterations)
            for snr_db in (low, low + step)
        )
        fall = math.log(worse["fer"] / (better["fer"] or min(target, 0.5 / better["frames"])))
        if fall < _STRAIGHT_FALL or step <= GRID_DB / 8:
            break
        step /= 2
        low += step * fails(low + step)
    share = math.log(worse["fer"] / target) / fall
    # The logarithm of a count of k errors has a variance of about 1 / k.
    deviation = math.sqrt(
        (1 - share) ** 2 / worse["frame_errors"] + share**2 / max(better["frame_errors"], 1)
    )
    snr_db, margin = low + share * step, 1.96 * deviation * step / fall
    return row | {
        "snr_db": round(snr_db, 3),
        "snr_low": round(snr_db - margin, 3),
        "snr_high": round(snr_db + margin, 3),
        "frames": worse["frames"] + better["frames"],
        **{key: worse[key] + share * (better[key] - worse[key]) for key in ("nodes", "cpu_us")},
        "ebn0_db": round(snr_db + sweep.link._ebn0_offset(), 3),
    }


def operating_points(
    link: Link | None = None,
    iterations: int | Iterable[int] = 4,
    target_fer: float = 0.01,
    *,
    frames: int | None = None,
    errors: int | None = 100,
    start_db: float = 15.0,
    seed: int = 0,
    file: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> list[Row]:
    """The SNR at which a link has `target_fer`, as a dict per iteration count.

    It searches a grid of 0.5 dB from `start_db`, or a finer one where the curve is steep, and
    interpolates between the two points around the target.
    "snr_db" and "ebn0_db" are None if the target is not crossed between -20 and 70 dB.
    `frames` defaults to 100 / target_fer; the other arguments are as for `simulate`.
    """
    if not 0 < real("target_fer", target_fer) < 1:
        raise ValueError(f"target_fer must be between 0 and 1, not {target_fer}")
    if not SEARCH_DB[0] <= real("start_db", start_db) <= SEARCH_DB[1]:
        raise ValueError(f"start_db must be from -20 to 70, not {start_db}")
    frames = math.ceil(100 / target_fer) if frames is None else frames
    if real("frames", frames) * target_fer < 1:
        raise ValueError(f"{frames} frames cannot show a frame error rate of {target_fer}")
    counts = _iteration_counts(iterations)
    start = GRID_DB * round(start_db / GRID_DB)
    plan = {"target_fer": target_fer, "start_db": start, "iterations": counts}
    plan |= {"frames": frames, "errors": errors, "seed": seed}
    rows = []
    with _open_sweep(link, plan, file, workers, scheduler, progress) as sweep:
        for count in counts:
            rows.append(_operating_point(sweep, count, target_fer, start))
            if rows[-1]["snr_db"] is not None:
                start = GRID_DB * math.floor(rows[-1]["snr_db"] / GRID_DB)
    return rows
