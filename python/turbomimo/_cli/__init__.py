# SPDX-License-Identifier: GPL-3.0-or-later
"""The `turbomimo` command. Results go to standard output, all else to standard error."""

import argparse
import os
import signal
import sys
from types import FrameType

from .. import __version__
from . import decode, demo, receive, simulate, studies, transmit


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("turbomimo", description="Iterative MIMO reception.")
    parser.add_argument("--version", action="version", version=f"gr-turbomimo {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, configure, run in (
        ("demo", demo.configure, demo.run),
        ("simulate", simulate.configure, simulate.run),
        ("reproduce", studies.configure_reproduce, studies.reproduce),
        ("exit-chart", studies.configure_exit_chart, studies.exit_chart),
        ("decode", decode.configure, decode.run),
        ("rx", receive.configure, receive.run),
        ("tx", transmit.configure, transmit.run),
    ):
        command = commands.add_parser(
            name, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        configure(command)
        command.set_defaults(run=run)
    commands.add_parser("doctor", help="Explains a broken set-up.")
    commands.add_parser("install-blocks", help="Makes the blocks visible in Companion.")
    return parser


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    # GNU Radio and radio drivers log to descriptor 1, which would spoil JSON and pcap.
    sys.stdout = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        status = int(options.run(options))
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("turbomimo: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        print(f"turbomimo: {error or 'out of memory'}", file=sys.stderr)
        return 2
    return status
