# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo design-code`."""

import argparse
import shlex
import sys

from .._study.code_design import BASE_SHAPES, design_ldpc
from .link_options import add_link_options, link_from
from .output import add_overwrite_option, check_outputs, link_files, note, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rate", choices=BASE_SHAPES, default="1/2", help="(1/2)")
    add("--iterations", type=int, default=12, help="that the receiver will make (12)")
    add("--generations", type=int, default=400, help="of the search (400)")
    add("--seed", type=int, default=0)
    add("--out", default="designed.qc", metavar="FILE", help="the table of shifts (designed.qc)")
    add_overwrite_option(parser)
    add_link_options(parser)
    parser.set_defaults(vectors=512)


def run(options: argparse.Namespace) -> int:
    """Shapes an LDPC code for a link, by EXIT analysis. It fills --vectors (512)."""
    check_outputs([options.out], link_files(options), options.overwrite)
    if options.clip is None and options.llr_max is None:
        options.llr_max = 8.0  # as the blocks do for LDPC
    search = {name: getattr(options, name) for name in ("generations", "seed")}
    link = link_from(options)
    design = design_ldpc(
        link, options.rate, options.iterations, **search, progress=sys.stderr.isatty()
    )
    design.save(options.out)
    code, weights = design.code, (design.shifts >= 0).sum(0)
    print_table(
        ["k", "n", "lifting", "threshold dB", "repeat-accumulate dB", "column weights"],
        [
            [
                code.k,
                code.n,
                design.lifting,
                f"{design.threshold_db:.2f}",
                f"{design.plain_threshold_db:.2f}",
                " ".join(f"{sum(weights == w)}x{w}" for w in sorted(set(weights))),
            ]
        ],
    )
    note(f"Wrote it. Measure it with: turbomimo simulate --code {shlex.quote(options.out)}")
    return 0
