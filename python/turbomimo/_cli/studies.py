# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo reproduce` and `turbomimo exit-chart`."""

import argparse
import json
import sys
from pathlib import Path

from .._io.writing import replace_file, writing_to
from .._study import plots, reproduction
from .._study.exit_chart import exit_chart as measure_exit_chart
from .._study.tally import Row
from .link_options import add_channel_options, add_link_options, add_worker_options, link_from
from .output import add_overwrite_option, check_outputs, link_files, note, print_table

_REPRODUCED = ("clipping.png", "list-decoder.png", "cpu-time.png", "results.json")


def configure_reproduce(parser: argparse.ArgumentParser) -> None:
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="few points and frames (the default)")
    mode.add_argument("--full", action="store_true", help="the figures as in the docs")
    parser.add_argument("--out", default="reproduction", metavar="DIR", help="(reproduction)")
    add_overwrite_option(parser)
    add_channel_options(parser)
    add_worker_options(parser)


def _cells(row: Row) -> list[object]:
    def shown(key: str, style: str) -> str:
        return "-" if row.get(key) is None else format(row[key], style)

    counts = [shown(key, ".0f") for key in ("paper_nodes", "untightened_nodes", "cpu_us")]
    return [
        row["family"],
        shown("setting", "g"),
        row["iterations"],
        shown("snr_db", ".2f"),
        *counts,
    ]


def reproduce(options: argparse.Namespace) -> int:
    """Draws the paper's two figures, and CPU time against SNR. Resumes if interrupted."""
    folder = Path(options.out)
    plots.check_writable(folder / "clipping.png")
    sweeps = folder / ("full" if options.full else "quick")
    with writing_to(sweeps):
        sweeps.mkdir(parents=True, exist_ok=True)
    outputs = [str(folder / name) for name in _REPRODUCED]
    check_outputs(outputs, [options.channel], options.overwrite)
    effort = reproduction.FULL if options.full else reproduction.QUICK
    channel = {name: getattr(options, name) for name in ("channel", "spacing", "los")}
    run = {name: getattr(options, name) for name in ("seed", "workers", "scheduler")}
    curves = list(reproduction.curves(effort))
    rows: list[Row] = []
    for number, curve in enumerate(curves, 1):
        note(f"{number} of {len(curves)}: {curve.name}")
        rows += reproduction.measure(
            curve, effort, sweeps, channel, progress=sys.stderr.isatty(), **run
        )

    summary = {"format": "turbomimo-reproduction", "version": 1, **channel, "points": rows}
    replace_file(folder / "results.json", json.dumps(summary, indent=1).encode() + b"\n")
    plots.node_trade_off(rows, folder / "clipping.png", options.channel, with_lists=False)
    plots.node_trade_off(rows, folder / "list-decoder.png", options.channel, with_lists=True)
    plots.time_trade_off(
        rows, folder / "cpu-time.png", f"4x4 16-QAM on {Path(options.channel).name}"
    )
    header = ["detector", "setting", "iterations", "SNR dB", "nodes", "untightened", "CPU us/frame"]
    print_table(header, map(_cells, rows))
    note(f"Wrote clipping.png, list-decoder.png, cpu-time.png and results.json to {folder}")
    return 0


def configure_exit_chart(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr", type=float, default=12.0, metavar="DB", help="per receive antenna (12)")
    add("--iterations", type=int, default=6, help="of the trajectory (6)")
    add("--frames", type=int, default=256, help="(256)")
    add("--seed", type=int, default=0)
    add("--plot", "--out", default="exit-chart.png", metavar="FILE", help="(exit-chart.png)")
    add("--json", action="store_true", help="print the curves as JSON instead of a table")
    add_overwrite_option(parser)
    add_link_options(parser)


def exit_chart(options: argparse.Namespace) -> int:
    """Draws the detector's and the decoder's EXIT curves, with the measured trajectory."""
    check_outputs([options.plot], link_files(options), options.overwrite)
    plots.check_writable(options.plot)
    link = link_from(options)
    chart = measure_exit_chart(link, options.snr, options.iterations, options.frames, options.seed)
    plots.exit_chart(chart, options.plot, plots.describe(link, options.channel))
    if options.json:
        print(json.dumps(chart))
    else:
        steps = enumerate(chart["trajectory"][2::2], 1)
        rows = (
            [number, f"{detected:.3f}", f"{decoded:.3f}"] for number, (decoded, detected) in steps
        )
        print_table(["iteration", "bits from detector", "bits from decoder"], rows)
    note(f"Wrote {options.plot}")
    return 0
