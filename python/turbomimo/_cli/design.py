# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo design-code`."""

import argparse
import os
import shlex
import sys

from .._study.code_design import BASE_SHAPES, design_ldpc
from .link_options import FRAME_DEFAULTS, add_link_options, link_from
from .output import add_overwrite_option, check_outputs, link_files, note, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rate", choices=BASE_SHAPES, default="1/2", help="(1/2)")
    add("--iterations", type=int, default=12, help="that the receiver will make (12)")
    add("--generations", type=int, default=400, help="of the search (400)")
    add("--seed", type=int, default=0)
    add("--out", default="designed.qc", metavar="FILE", help="the table of shifts (designed.qc)")
    add_overwrite_option(parser, "a file")
    add_link_options(parser)
    parser.set_defaults(vectors=512)


def run(options: argparse.Namespace) -> int:
    """Shapes an LDPC code for a link, by EXIT analysis. It fills --vectors (512)."""
    if options.code != FRAME_DEFAULTS["code"] or options.puncture or options.crc:
        raise ValueError("--code, --puncture and --crc do not apply here; give --rate instead")
    check_outputs([options.out], link_files(options))
    if os.path.isfile(options.out) and not options.overwrite:
        raise FileExistsError(f"{options.out} exists; name another file, or give --overwrite")
    if options.clip is None and options.llr_max is None:
        options.llr_max = 8.0  # as the blocks do for LDPC
    search = {name: getattr(options, name) for name in ("generations", "seed")}
    link = link_from(options, with_size=False)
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
    flags = f"--code {shlex.quote(options.out)} --iterations {options.iterations}"
    flags += f" --llr-max {options.llr_max:g}" if options.clip is None else ""
    note(f"Wrote it. To measure it, give simulate the same link's flags, and {flags}")
    return 0
