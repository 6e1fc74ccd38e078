# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts the `turbomimo` command.

This stands outside the gnuradio package so that `doctor` works where that cannot be imported.
"""

import importlib
import sys


def main() -> int:
    arguments = sys.argv[1:]
    if arguments[:1] in (["doctor"], ["install-blocks"]):
        module = importlib.import_module(f"{__name__}.{arguments[0].replace('-', '_')}")
        try:
            status = int(module.main(arguments[1:]))
            sys.stdout.flush()
        except OSError as error:
            print(f"turbomimo: {error}", file=sys.stderr)
            return 2
        return status
    try:
        cli = importlib.import_module("gnuradio.turbomimo._cli")
    except (ImportError, AttributeError) as error:
        print(f"turbomimo: cannot start: {error}\nRun `turbomimo doctor`.", file=sys.stderr)
        return 1
    return int(cli.main(arguments))
