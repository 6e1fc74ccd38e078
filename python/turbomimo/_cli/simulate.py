# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo simulate`."""

import argparse
import csv
import hashlib
import io
import json
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .._io.writing import replace_file
from .._study import plots
from .._study.curves import AXES, plot
from .._study.limit import Demand, shannon_limit_of
from .._study.link import Link
from .._study.sweep import operating_points, simulate
from .._study.tally import Row
from .link_options import add_link_options, add_worker_options, link_from
from .output import (
    SIGN_ADVICE,
    add_overwrite_option,
    check_outputs,
    link_files,
    names_own_pieces,
    note,
    print_table,
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    level = partial(parser.add_mutually_exclusive_group().add_argument, type=float, nargs="+")
    level("--snr", metavar="DB", help="per receive antenna (12 to 17)")
    level("--ebn0", metavar="DB", help="instead: SNR * antennas / information bits per vector")
    add("--axis", choices=AXES, help="of the table and the plot (ebn0 with --ebn0, else snr)")
    add("--target-fer", type=float, help="find the SNR for this frame error rate instead")
    add("--iterations", type=int, nargs="+", default=[4], help="counts; N alone is 1 to N (4)")
    add("--frames", type=int, help="the most per SNR (2000, or 100 / target)")
    add("--errors", type=int, help="stop at this many frame errors (none, or 100 with a target)")
    add_worker_options(parser)
    add("--out", metavar="FILE", help="keep the results file, which the same command resumes")
    add("--json", action="store_true", help="print JSON lines instead of a table")
    add("--csv", metavar="FILE", help="also write CSV")
    add("--plot", metavar="FILE", help="also draw a .png, .pdf or .svg")
    add("--limit", action="store_true", help="give and draw ergodic capacity, or outage")
    add_overwrite_option(parser)
    add_link_options(parser, with_shortcuts=True)


def _scratch_file(options: argparse.Namespace, link: Link) -> Path | None:
    """Where a run without --out keeps its results until it has finished."""
    plan = [getattr(options, n) for n in ("snr", "target_fer", "iterations", "frames", "errors")]
    plan += [options.ebn0] if options.ebn0 else []
    key = hashlib.sha256(repr([link._settings(), plan, options.seed]).encode()).hexdigest()[:16]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "turbomimo")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{key}.jsonl").touch()
    except OSError as error:
        note(f"This run cannot be resumed without --out: {error}")
        return None
    return folder / f"{key}.jsonl"


def _study(options: argparse.Namespace, link: Link) -> Callable[..., list[Row]]:
    counts = options.iterations[0] if len(options.iterations) == 1 else options.iterations
    given = {
        n: getattr(options, n) for n in ("frames", "errors") if getattr(options, n) is not None
    }
    given |= {"seed": options.seed, "workers": options.workers, "scheduler": options.scheduler}
    given["progress"] = sys.stderr.isatty()
    if options.target_fer is None:
        levels = None if options.ebn0 else options.snr or range(12, 18)
        return partial(simulate, levels, link, counts, ebn0_db=options.ebn0, **given)
    start = options.snr[0] if options.snr else 15.0
    start = options.ebn0[0] - link._ebn0_offset() if options.ebn0 else start
    return partial(operating_points, link, counts, options.target_fer, start_db=start, **given)


def _rate_cells(level: str, row: Row) -> list[object]:
    return [
        f"{row[level]:g}",
        row["iterations"],
        row["frames"],
        f"{row['fer']:.3g}",
        f"{row['fer_low']:.2g} to {row['fer_high']:.2g}",
        f"{row['ber']:.2e}",
        f"{row['nodes']:.1f}",
        f"{row['cpu_us']:.0f}",
    ]


def _point_cells(level: str, row: Row) -> list[object]:
    if row["snr_db"] is None:
        return [row["iterations"], "not reached", "", "", ""]
    shift = row[level] - row["snr_db"]
    return [
        row["iterations"],
        f"{row[level]:.2f}",
        f"{row['snr_low'] + shift:.2f} to {row['snr_high'] + shift:.2f}",
        f"{row['nodes']:.1f}",
        f"{row['cpu_us']:.0f}",
    ]


def _note_limit(link: Link, fer: float) -> None:
    demand = Demand.of(link)
    level = shannon_limit_of(demand, fer)
    what = "Capacity" if demand.ergodic else f"{100 * fer:g}% outage"
    note(
        f"{what} at {demand.rate:.3g} bits a vector: SNR {level:.2f} dB, "
        f"Eb/N0 {level + link._ebn0_offset():.2f} dB"
    )


def run(options: argparse.Namespace) -> int:
    """Measures the error rates of a link, or the SNR that it needs."""
    check_outputs([options.out, options.csv, options.plot], link_files(options), options.overwrite)
    if options.plot:
        plots.check_writable(options.plot)
    link = link_from(options)
    if options.limit:
        _note_limit(link, options.target_fer or 0.1)
    study = _study(options, link)
    scratch = None if options.out else _scratch_file(options, link)
    try:
        rows = study(file=options.out or scratch)
    except BlockingIOError:
        if options.out:
            raise
        rows, scratch = study(), None  # the same command is running twice
    except KeyboardInterrupt:
        if options.out or scratch:
            note("The same command resumes from here.")
        raise

    axis = options.axis or ("ebn0" if options.ebn0 else "snr")
    level, name = f"{axis}_db", "SNR dB" if axis == "snr" else "Eb/N0 dB"
    costs = ["nodes/vector", "CPU us/frame"]
    if options.json:
        print(*map(json.dumps, rows), sep="\n", flush=True)
    elif options.target_fer is None:
        header = [name, "iterations", "frames", "FER", "95% interval", "BER", *costs]
        print_table(header, (_rate_cells(level, row) for row in rows))
    else:
        header = ["iterations", f"{name} for FER {options.target_fer:g}", "95% interval", *costs]
        print_table(header, (_point_cells(level, row) for row in rows))
    # Guessing gets half of the bits right, so more errors than that are no channel's doing.
    if names_own_pieces(options) and any(row.get("ber", 0) > 0.6 for row in rows):
        note(f"Most bits are wrong. {SIGN_ADVICE}")
    if options.csv:
        table = io.StringIO(newline="")
        writer = csv.DictWriter(table, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        replace_file(options.csv, table.getvalue().encode())
    if options.plot:
        title = plots.describe(link, options.channel)
        plot(rows, options.plot, axis=axis, limit=options.limit and link, title=title)
    if scratch:
        scratch.unlink(missing_ok=True)
    return 0
