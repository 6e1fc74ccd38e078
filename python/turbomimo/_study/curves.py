# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rates and operating points of any number of links on one figure, with their limits."""

import os
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import real, whole
from .._io.writing import File
from . import plots
from .limit import Demand, shannon_limit_of
from .link import Link, ebn0_offset
from .stored import StoredSweep
from .tally import Row

AXES = {"snr": "SNR per receive antenna", "ebn0": "Eb/N0"}
_MARKERS = "osD^<>ph"  # "v" marks a bound
_COLOURS = 10  # before Matplotlib's repeat
_LINES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class _Result:
    label: str
    rows: list[Row]
    stored: StoredSweep | None = None


class _Legend:
    """Its words are shown as they are, though Matplotlib reads "$" and a leading "_"."""

    def __init__(self) -> None:
        self._handles: list[Any] = []
        self._labels: list[str] = []

    def add(self, handle: Any, *parts: str) -> None:
        if label := ", ".join(filter(None, parts)):
            self._handles.append(handle)
            self._labels.append(label)

    def draw(self, panel: Any) -> None:
        if not self._handles:
            return
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": 9, "handlelength": 3}
        blanks = ["-"] * len(self._labels)
        legend = panel.legend(self._handles, blanks, title="with 95% intervals", **place)
        for text, label in zip(legend.get_texts(), self._labels, strict=True):
            text.set(text=textwrap.fill(label, 40), parse_math=False)


def _is_file(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def file_labels(files: list[File]) -> list[str]:
    """Their stems, or their whole names if those are alike."""
    stems = [Path(file).stem for file in files]
    return stems if len(set(stems)) == len(stems) else [os.fspath(file) for file in files]


def _result(label: str, source: Any) -> _Result:
    if _is_file(source):
        stored = StoredSweep.read(source)
        if not stored.rows:
            raise ValueError(f"{source} holds no results yet")
        return _Result(label, stored.rows, stored)
    rows = list(source) if isinstance(source, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise TypeError(
            f"{label or 'results'} must be a results file, or rows from simulate or "
            f"operating_points, not {source!r:.60}"
        )
    return _Result(label, [{"iterations": 1, **row} for row in rows])


def _results(given: Any) -> list[_Result]:
    if isinstance(given, Mapping) and given:
        return [_result(str(label), source) for label, source in given.items()]
    sources = [given] if _is_file(given) or not isinstance(given, Iterable) else list(given)
    if not sources or isinstance(sources[0], Mapping):
        sources = [sources]
    if len(sources) == 1:
        return [_result("", sources[0])]
    names = [each if _is_file(each) else f"Link {n}" for n, each in enumerate(sources, 1)]
    return [_result(*pair) for pair in zip(file_labels(names), sources, strict=True)]


def _chosen(result: _Result, iterations: int | Iterable[int] | None, last: bool) -> _Result:
    present = {row["iterations"] for row in result.rows}
    wanted = {max(present)} if last else present
    if iterations is not None:
        counts = iterations if isinstance(iterations, Iterable) else [iterations]
        wanted = {whole("iterations", count, 1, 64) for count in counts}
    if not wanted & present:
        raise ValueError(
            f"{result.label or 'the sweep'} has iterations {sorted(present)}, "
            f"and none of {sorted(wanted)}"
        )
    return replace(result, rows=[row for row in result.rows if row["iterations"] in wanted])


def _demands(limit: Any, results: list[_Result]) -> list[Demand]:
    """Each different one, once."""
    found = []
    if isinstance(limit, bool | None):
        for result in results if limit else []:
            if result.stored is None:
                raise ValueError("rows do not say what their channel is, so give limit=link")
            if demand := result.stored.demand():
                found.append(demand)
            else:
                warnings.warn(
                    f"no limit is drawn for {result.label or 'this sweep'}, whose file does not "
                    "hold its measured channel or its streams' powers; use simulate --limit, or "
                    "limit=link",
                    stacklevel=3,
                )
    else:
        links = list(limit) if isinstance(limit, Iterable) else [limit]
        if not all(isinstance(link, Link) for link in links):
            raise TypeError(f"limit must be True, a Link or a list of them, not {limit!r}")
        found = [Demand.of(link) for link in links]
    return list(dict.fromkeys(found))


def _shift(demand: Demand, axis: str) -> float:
    offset = ebn0_offset(demand.info_bits, demand.vectors, demand.channel.rx_antennas)
    return offset if axis == "ebn0" else 0.0


def _limit_label(demand: Demand, several: bool) -> str:
    channel = demand.channel
    name = channel.identity()["channel"].split(":")[0]
    kind = "Ergodic capacity" if name == "rayleigh" else "Capacity"
    which = f"{channel.streams} x {channel.rx_antennas} {name}, " * several
    kind = kind if demand.ergodic else "Outage probability"
    return f"{kind}, {which}{demand.rate:.3g} bits a vector"


def _limit_styles(demands: list[Demand]) -> Iterable[tuple[Demand, dict[str, Any], str]]:
    for demand, line in zip(demands, cycle(_LINES)):
        style = {"color": "black", "linestyle": line, "linewidth": 1}
        yield demand, style, _limit_label(demand, len(demands) > 1)


def _draw_rate(panel: Any, curve: list[Row], x: str, rate: str, **style: Any) -> Any:
    ordered = sorted((row for row in curve if rate in row), key=lambda row: row[x])
    seen = [{f"{rate}_low": r[rate], f"{rate}_high": r[rate], **r} for r in ordered]
    bars = [
        [r[rate] - max(r[f"{rate}_low"], r[rate] / 10) for r in seen],
        [r[f"{rate}_high"] - r[rate] for r in seen],
    ]
    clean = [row for row in ordered if rate == "fer" and row[rate] == 0 and "fer_high" in row]
    bounds = [r[x] for r in clean], [r["fer_high"] for r in clean]
    panel.plot(*bounds, "v", mfc="none", color=style["color"])
    points = [r[x] for r in seen], [r[rate] or np.nan for r in seen]  # no line crosses a bound
    return panel.errorbar(*points, np.maximum(bars, 0), capsize=3, **style)


def _error_rates(results: list[_Result], demands: list[Demand], axis: str) -> Any:
    rows = [row for result in results for row in result.rows]
    names = {k: v for k, v in (("fer", "Frame"), ("ber", "Bit")) if any(k in row for row in rows)}
    figure, axes = plots.new_figure(len(names), (3 + 4.5 * len(names), 4.4))
    panels, legend = dict(zip(names, axes, strict=True)), _Legend()
    counts = sorted({row["iterations"] for row in rows})
    for number, result in enumerate(results):
        groups = plots.by("iterations", result.rows)
        for place, (count, curve) in enumerate(groups):
            style = {"color": f"C{place}", "marker": _MARKERS[place // _COLOURS]}
            if len(results) > 1:  # also told apart in print
                style = {"color": f"C{number}", "marker": _MARKERS[number % len(_MARKERS)]}
                style["linestyle"] = _LINES[(len(groups) - 1 - place) % len(_LINES)]
            drawn = [_draw_rate(panels[r], curve, f"{axis}_db", r, **style) for r in panels]
            passes = plots.passes(count) if counts != [1] or not result.label else ""
            legend.add(drawn[0], result.label, passes)
    for rate, panel in panels.items():
        if not any(row.get(rate) for row in rows):
            panel.set(ylim=(1e-6, 1), title="No errors were seen")
        panel.set(yscale="log", xlabel=f"{AXES[axis]} (dB)", ylabel=f"{names[rate]} error rate")
        low, high = panel.get_ylim()
        panel.set_ylim(10 ** np.floor(np.log10(low)), high)  # so that two decades have labels
    if any(row.get("fer") == 0 and "fer_high" in row for row in rows):
        legend.add(*axes[0].plot([], [], "v", mfc="none", color="grey"), "No errors: upper bound")
    for demand, style, label in _limit_styles(demands):
        if demand.ergodic:
            level = demand.thresholds()[0] + _shift(demand, axis)
            lines = [panel.axvline(level, **style) for panel in axes]
            legend.add(lines[0], label)
        elif "fer" in panels:  # outage bounds no bit error rate
            levels, rates = demand.outage_curve()
            legend.add(*panels["fer"].plot(levels + _shift(demand, axis), rates, **style), label)
    legend.draw(axes[-1])
    return figure


def _operating_points(results: list[_Result], demands: list[Demand], axis: str) -> Any:
    targets = {row["target_fer"] for result in results for row in result.rows}
    if len(targets) > 1:
        raise ValueError(f"the operating points are for different targets: {sorted(targets)}")
    (target,) = targets
    figure, (panel,) = plots.new_figure(size=(9.5 if demands or results[0].label else 7.5, 5.2))
    legend = _Legend()
    for result, marker in zip(results, cycle(_MARKERS)):
        found = [row for row in result.rows if row["snr_db"] is not None]
        points = [row["iterations"] for row in found], [row[f"{axis}_db"] for row in found]
        margins = [row["snr_high"] - row["snr_db"] for row in found]
        drawn = panel.errorbar(*points, margins, marker=marker, capsize=3)
        legend.add(drawn, result.label or "Simulated" * bool(demands))
    for demand, style, label in _limit_styles(demands):
        level = shannon_limit_of(demand, target) + _shift(demand, axis)
        legend.add(panel.axhline(level, **style), label)
    counts = sorted({row["iterations"] for result in results for row in result.rows})
    label = f"{'SNR' if axis == 'snr' else AXES[axis]} for a frame error rate of {target:g} (dB)"
    panel.set(xlabel="Iterations", xticks=counts, ylabel=label)
    legend.draw(panel)
    return figure


def _check_rows(results: list[_Result], axis: str, are_points: bool) -> None:
    for result in results:
        name = result.label or "the results"
        for row in result.rows:
            if ("target_fer" in row) != are_points:
                raise ValueError("error rates and operating points cannot share a plot")
            if f"{axis}_db" not in row or not (are_points or row.keys() & {"fer", "ber"}):
                raise ValueError(f"each row of {name} must have {axis}_db, and fer or ber")
            for key in () if are_points else row.keys() & {f"{axis}_db", "fer", "ber"}:
                real(f"{key} in {name}", row[key])


def plot(
    results: Any,
    file: File | None = None,
    *,
    axis: str = "snr",
    iterations: int | Iterable[int] | None = None,
    limit: bool | Link | Iterable[Link] = False,
    title: str | None = None,
) -> Any:
    """Draws error rates, or operating points, and returns the Matplotlib figure.

    Args:
        results: the rows of `simulate` or `operating_points`, or a results file; a list of
            those; or a dict of those by their labels. Rows of your own need "snr_db" or
            "ebn0_db", and "fer" or "ber".
        file: a .pdf, .png or .svg to write.
        axis: "snr" or "ebn0".
        iterations: the counts to draw. By default all for one link, and the last for several.
        limit: a link or several, whose `shannon_limit` is drawn; or True, for those of files.
        title: by default, what the files' links have in common.
    """
    if axis not in AXES:
        raise ValueError(f"axis must be 'snr' or 'ebn0', not {axis!r}")
    if file is not None:
        plots.check_writable(file)
    given = _results(results)
    are_points = "target_fer" in given[0].rows[0]
    _check_rows(given, axis, are_points)
    counts = list(iterations) if isinstance(iterations, Iterable) else iterations
    chosen = [_chosen(each, counts, len(given) > 1 and not are_points) for each in given]
    draw = _operating_points if are_points else _error_rates
    figure = draw(chosen, _demands(limit, given), axis)
    if title is None:
        title = plots.in_common([each.stored.settings if each.stored else {} for each in given])
    plots.save(figure, file, str(title))
    return figure
