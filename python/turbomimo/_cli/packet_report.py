# SPDX-License-Identifier: GPL-3.0-or-later
"""What `decode` and `rx` share: the receiver's flags, and the report of its packets."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Sequence, Set
from contextlib import ExitStack, closing
from typing import Any, TextIO

from .._base.streaming import Packet
from .._blocks.loop import DEFAULT_ITERATIONS, DEFAULT_MAX_NODES
from .._blocks.packet_receiver import PacketReceiver
from .._io.pcap import PCAP_HEADER, TSFT_MARKS, PcapRecords
from .._io.resampling import Resampling
from .._io.writing import RecordFile
from .._wifi import SAMPLE_RATE, WIFI_LLR_MAX, wifi_receiver
from .._wifi_recording import in_true_units
from .option_flags import add_option_flags, given_options
from .output import names_own_pieces
from .packet_lines import json_lines, table_header, table_rows
from .summary import Source, Summary


def add_receiver_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--iterations", type=int, default=DEFAULT_ITERATIONS, help="the most passes (%(default)s)")
    add("--llr-max", type=float, default=WIFI_LLR_MAX, help="clipping level (%(default)s)")
    add(
        "--threads",
        type=int,
        default=0,
        help="1 to 256, which may also share a long recording by time (0: to suit the cores)",
    )
    add(
        "--no-shortcuts",
        action="store_true",
        help="the exact search in every pass, even under overload: slower, and no more sensitive",
    )
    add("--no-repairs", action="store_true", help="leave interference and the radio's faults in")
    add("--no-cancel", action="store_true", help="do not look under packets for those they hid")
    add("--json", action="store_true", help="print JSON lines instead of a table")
    add("--pcap", metavar="FILE", help="also write radiotap pcap; - for standard output alone")
    add("--csi", metavar="FILE", help="also write each packet's channel, as .npz, .npy or .mat")
    add(
        "--tsft",
        choices=TSFT_MARKS,
        default="mpdu",
        help="what the pcap's TSFT marks: the MPDU's first bit, as radiotap defines it, or the "
        "packet's end, as Wireshark assumes until its wlan_radio.tsf_at_end is off (mpdu)",
    )
    add_option_flags(
        parser.add_argument_group("detector and decoder"),
        without=("tight_priors", "fixed_point"),
        max_nodes=DEFAULT_MAX_NODES,
        frame_budget="0.1 from a radio, else 1",
    )


def receiver_settings(options: argparse.Namespace) -> dict[str, Any]:
    return {
        **given_options(options),
        "threads": options.threads,
        "shortcuts": not options.no_shortcuts,
        "repairs": not options.no_repairs,
        "cancel": not options.no_cancel,
        "csi": options.csi is not None,
    }


def receiver_from(
    options: argparse.Namespace, antennas: int, live: bool, width: int = 20
) -> wifi_receiver:
    extra = {"width": width, **receiver_settings(options)}
    return wifi_receiver(antennas, options.iterations, options.llr_max, live, **extra)


class PacketReport(Summary):
    """Writes packets with their places in the radio's own samples and hertz.

    A packet's time is its own "time_ns", or else counts from `epoch`. Each of `sinks` is given
    every batch of packets, and an empty one while none comes.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        stack: ExitStack,
        resampling: Resampling,
        frequency: float | None,
        epoch: float = 0,
        sinks: Sequence[Callable[[list[Packet]], None]] = (),
    ) -> None:
        super().__init__(resampling)
        self.own_pieces = names_own_pieces(options)
        self.shows_frequency = resampling.lanes > 1
        self._frequency, self._sinks = frequency, sinks
        self._epoch = round(epoch * 1e9)
        self._lines = self._json if options.json else self._table
        self._printed: TextIO | None = sys.stdout
        if options.pcap == "-":
            self._printed = None
        elif getattr(options, "payload", None) == "-":
            self._printed = sys.stderr if options.json else None
        self._pcap = None
        if options.pcap:
            self._records = PcapRecords(resampling.lane_rate, resampling.lanes, options.tsft)
            self._pcap = stack.enter_context(closing(RecordFile(options.pcap)))
            self._pcap.write([PCAP_HEADER])

    def write(self, packets: list[Packet]) -> None:
        """Takes packets as the receiver gave them."""
        for packet in packets:
            packet["start"] = self._resampling.input_index(packet["start"])
            if "sample_rate" in packet:
                packet["sample_rate"] = self._resampling.rate
            if "offset_hz" in packet:
                packet["offset_hz"] *= self._resampling.lane_rate / SAMPLE_RATE
            if self._frequency:
                packet["frequency_hz"] = self._frequency + packet.get("offset_hz", 0)
        self.write_placed(in_true_units(packets, self._resampling.lane_rate))

    def write_placed(self, packets: list[Packet]) -> None:
        lines = []
        if packets:
            keys = set[str]().union(*packets)
            if self._printed:
                lines = self._lines(packets, keys)
            self._count(packets, keys)
            if self._pcap:
                self._pcap.write([self._record(packet) for packet in packets])
        for sink in self._sinks:
            sink(packets)
        if self._printed and lines:
            self._printed.write("".join(lines))
            self._printed.flush()

    def _record(self, packet: Packet) -> bytes:
        elapsed = round(1e9 * packet["start"] / self._resampling.rate)
        return self._records.record(packet, packet.get("time_ns", self._epoch + elapsed))

    def _json(self, packets: list[Packet], keys: Set[str]) -> list[str]:
        return json_lines(packets, keys)

    def _table(self, packets: list[Packet], keys: Set[str]) -> list[str]:
        columns = self.check_name == "FCS", self.shows_frequency
        rows = table_rows(packets, keys, *columns)
        return rows if self._heard else [table_header(self.check_name, *columns), *rows]

    def summarise(
        self, receiver: PacketReceiver, advice: str, samples: int | None = None, overflows: int = 0
    ) -> None:
        """Concludes for one receiver. `samples` is of the input."""
        seen = Counter(receiver.stats()["front_end"])
        seen.update(receiver._loop_troubles())
        seen["overflows"] = overflows or seen["overflows"]
        seconds = seen["samples"] / self._resampling.bandwidth
        if samples is not None:
            seconds = samples / self._resampling.rate
        self.conclude(seen, Source(advice, receiver.input_signature().max_streams(), seconds))
