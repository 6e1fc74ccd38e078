# SPDX-License-Identifier: GPL-3.0-or-later
"""The `turbomimo` command. Results go to standard output, all else to standard error."""

import argparse
import io
import os
import signal
import sys
import traceback
from types import FrameType
from typing import Any

from .. import __version__
from .._base.user_code import raised_by_user
from .._io.writing import STANDARD_OUTPUT, writing_to
from . import decode, demo, design, net, plot, receive, simulate, studies, transmit


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("turbomimo", description="Iterative MIMO reception.")
    parser.add_argument("--version", action="version", version=f"gr-turbomimo {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, configure, run in (
        ("demo", demo.configure, demo.run),
        ("simulate", simulate.configure, simulate.run),
        ("plot", plot.configure, plot.run),
        ("reproduce", studies.configure_reproduce, studies.reproduce),
        ("exit-chart", studies.configure_exit_chart, studies.exit_chart),
        ("design-code", design.configure, design.run),
        ("decode", decode.configure, decode.run),
        ("rx", receive.configure, receive.run),
        ("tx", transmit.configure, transmit.run),
        ("net", net.configure, net.run),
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


class _StandardOutput(io.FileIO):
    """Keeps its failure, which argparse would swallow, and drops all that follows it."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure:  # else Python would try again as it exits, and fail aloud
            return len(data)
        try:
            with writing_to(STANDARD_OUTPUT):
                return os.write(self.fileno(), data)
        except OSError as error:
            self.failure = error
            raise


def _take_standard_output() -> _StandardOutput:
    """GNU Radio and radio drivers log to descriptor 1, which would spoil JSON and pcap."""
    with writing_to(STANDARD_OUTPUT):
        if sys.stdout is None:
            raise OSError("it is closed")
        output = _StandardOutput(os.dup(1), "w")
    os.dup2(2, 1)
    buffered = io.BufferedWriter(output)
    sys.stdout = io.TextIOWrapper(buffered, errors="backslashreplace", line_buffering=True)
    return output


def _run(arguments: list[str]) -> int:
    try:
        options = _parser().parse_args(arguments)
    except SystemExit as done:
        return int(done.code or 0)
    try:
        return int(options.run(options))
    except Exception as error:
        if not raised_by_user(error):
            raise
        print("turbomimo: your own detector or code failed.", file=sys.stderr)
        traceback.print_exception(error)
        return 2


def main(arguments: list[str]) -> int:
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        output = _take_standard_output()
        status = _run(arguments)
        sys.stdout.flush()
        if output.failure:
            raise output.failure
    except KeyboardInterrupt:
        print("turbomimo: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 141
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        print(f"turbomimo: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    return status
