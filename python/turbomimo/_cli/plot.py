# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo plot`."""

import argparse
import warnings

from .._study.curves import AXES, file_labels, plot
from .output import add_overwrite_option, check_outputs, counted, note


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sweeps", nargs="+", metavar="SWEEP", help="a results file from simulate --out")
    add("--plot", "--out", required=True, metavar="FILE", help="the .pdf, .png or .svg to draw")
    add("--labels", nargs="+", metavar="TEXT", help="one for each sweep (their files' names)")
    add("--title", metavar="TEXT", help="(what the links have in common)")
    add("--axis", choices=AXES, default="snr", help="(snr)")
    add("--iterations", type=int, nargs="+", help="counts (all for one sweep, else the last)")
    add("--limit", action="store_true", help="also draw ergodic capacity, or outage probability")
    add_overwrite_option(parser)


def run(options: argparse.Namespace) -> int:
    """Draws the error rates of stored sweeps on one plot."""
    check_outputs([options.plot], options.sweeps, options.overwrite)
    sweeps = options.sweeps
    labels = options.labels or (file_labels(sweeps) if len(sweeps) > 1 else [""])
    if not len(set(labels)) == len(labels) == len(sweeps):
        raise ValueError(f"{counted(len(sweeps), 'sweep')} must have as many different --labels")
    how = {name: getattr(options, name) for name in ("axis", "iterations", "limit", "title")}
    with warnings.catch_warnings(record=True) as caught:
        plot(dict(zip(labels, sweeps, strict=True)), options.plot, **how)
    for warning in caught:
        note(f"turbomimo: {warning.message}")
    note(f"Wrote {options.plot}")
    return 0
