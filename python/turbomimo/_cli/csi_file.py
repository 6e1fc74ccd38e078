# SPDX-License-Identifier: GPL-3.0-or-later
"""`--csi` for `rx` and `decode`."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from .._base.streaming import Packet
from .._io.csi_files import CsiWriter, is_csi_file
from .output import check_outputs, counted, note


class CsiFile:
    """A sink for PacketReport, which does nothing without --csi.

    Making it refuses a name that will not do, and writes nothing.
    """

    def __init__(self, options: argparse.Namespace) -> None:
        self._name = name = options.csi
        self._writer = None if name is None else CsiWriter(name)
        if (
            name is not None and Path(name).is_file()
        ):  # replaced as a pcap is, if it is one of these
            check_outputs([name], (), options.overwrite or is_csi_file(Path(name)))

    def closed_by(self, stack: ExitStack) -> "CsiFile":
        stack.callback(self._close)
        return self

    def __call__(self, packets: list[Packet]) -> None:
        if self._writer:
            self._writer.add(packets)

    def _close(self) -> None:
        if self._writer is None:
            return
        self._writer.close()
        if self._writer.failed:
            return
        if count := self._writer.packets:
            note(f"Wrote the channel of {counted(count, 'packet')} to {self._name}.")
        else:
            note(f"No packet arrived, so {self._name} was not written.")
