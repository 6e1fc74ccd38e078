# SPDX-License-Identifier: GPL-3.0-or-later
"""What `decode` and `rx` share: the receiver's flags, and the report of its packets."""

import argparse
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from .._blocks.loop import DEFAULT_ITERATIONS
from .._blocks.streaming import Packet
from .._detect import DETECTORS
from .._io.excerpt import Excerpt
from .._io.pcap import PcapWriter
from .._io.resampling import Resampling
from .._wifi import SAMPLE_RATE, WIFI_LLR_MAX, wifi_receiver
from .output import counted, note

_REASONS = {
    "bad_headers": "with a corrupt header",
    "cut_off": "cut off",
    "skipped_streams": "with more streams than antennas",
    "skipped_stbc": "with STBC",
    "skipped_ldpc": "with LDPC",
    "skipped_40mhz": "of 40 MHz",
    "skipped_vht": "of VHT",
    "skipped_he": "of 802.11ax",
    "skipped_greenfield": "in greenfield format",
    "skipped_multi_user": "for several users",
    "skipped_mcs": "with an MCS above 31",
    "skipped_no_data": "with no data",
    "dropped_packets": "dropped under overload",
}
_JSON = ("false", "true")
_ROW = "{:>12} {:>10} {:>6} {:>4} {:>7} {:>8} {:>10}  {}\n"


def add_receiver_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--iterations", type=int, default=DEFAULT_ITERATIONS, help="the most passes (%(default)s)")
    add("--llr-max", type=float, default=WIFI_LLR_MAX, help="clipping level (%(default)s)")
    add("--detector", choices=DETECTORS, default="sphere")
    add("--threads", type=int, default=1, help="for the detector (1)")
    add("--json", action="store_true", help="print JSON lines instead of a table")
    add("--pcap", metavar="FILE", help="also write radiotap pcap; - for standard output alone")


def receiver_from(options: argparse.Namespace, antennas: int, live: bool) -> wifi_receiver:
    extra = {"detector": options.detector, "threads": options.threads}
    return wifi_receiver(antennas, options.iterations, options.llr_max, live, **extra)


class PacketReport:
    """Writes packets with their places in the radio's own samples and hertz.

    A packet's time is its own "time_ns", or else counts from `epoch`. Each of `sinks` is given
    every batch of packets. Samples added to `excerpt` explain a poor result.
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
        self.excerpt = Excerpt()
        self._frequency, self._sinks = frequency, sinks
        self.passed = self.failed = 0
        self._resampling, self._epoch = resampling, round(epoch * 1e9)
        self._line = self._json if options.json else self._table_row
        self._prints = options.pcap != "-"
        self._pcap = None
        if options.pcap:
            self._file: IO[bytes] = sys.stdout.buffer
            if self._prints:
                self._file = stack.enter_context(Path(options.pcap).open("wb"))  # noqa: SIM115
            self._pcap = PcapWriter(self._file, resampling.bandwidth)

    def write(self, packets: list[Packet]) -> None:
        lines = []
        for packet in packets:
            packet["start"] = self._resampling.input_index(packet["start"])
            packet["cfo_hz"] *= self._resampling.bandwidth / SAMPLE_RATE
            packet["rate_mbps"] *= self._resampling.bandwidth / SAMPLE_RATE
            if self._frequency:
                packet["frequency_hz"] = self._frequency
            if self._prints:
                lines.append(self._line(packet))
            if self._pcap:
                elapsed = round(1e9 * packet["start"] / self._resampling.rate)
                self._pcap.write(packet, packet.get("time_ns", self._epoch + elapsed))
            self.passed += packet["crc_ok"]
            self.failed += not packet["crc_ok"]
        if packets:
            sys.stdout.write("".join(lines))
            sys.stdout.flush()
            if self._pcap:
                self._file.flush()
            for sink in self._sinks:
                sink(packets)

    def _json(self, packet: Packet) -> str:
        # Every value is a number or hex, and json.dumps would take longer than decoding does.
        mcs, extra = packet.get("mcs"), ""
        kind = "legacy" if mcs is None else "HT"
        if "mpdu" in packet:
            extra = "".join(
                f'"{k}": {packet[k]}, ' for k in ("mpdu", "mpdus", "damaged_delimiters")
            )
        return (
            f'{{"start": {packet["start"]}, "fcs_ok": {_JSON[packet["crc_ok"]]}, '
            f'"iterations": {packet["iterations"]}, "format": "{kind}", '
            f'"mcs": {"null" if mcs is None else mcs}, "rate_mbps": {packet["rate_mbps"]:.1f}, '
            f'"short_gi": {_JSON[packet.get("short_gi", False)]}, "length": {len(packet["data"])}, '
            f'"snr_db": {packet["snr_db"]:.1f}, "cfo_hz": {round(packet["cfo_hz"])}, '
            f'"nodes": {packet["nodes"]}, {extra}"psdu": "{packet["data"].hex()}"}}\n'
        )

    def _table_row(self, packet: Packet) -> str:
        names = (
            "start",
            "format",
            "bytes",
            "FCS",
            "SNR dB",
            "CFO kHz",
            "iterations",
            "first bytes",
        )
        header = "" if self.passed + self.failed else _ROW.format(*names)
        return header + _ROW.format(
            packet["start"],
            f"MCS {packet['mcs']}" if "mcs" in packet else f"{packet['rate_mbps']:g} Mb/s",
            len(packet["data"]),
            "ok" if packet["crc_ok"] else "BAD",
            f"{packet['snr_db']:.1f}",
            f"{packet['cfo_hz'] / 1e3:.1f}",
            packet["iterations"],
            packet["data"][:16].hex(),
        )

    def summarise(
        self, receiver: wifi_receiver, advice: str, samples: int | None = None, overflows: int = 0
    ) -> None:
        """Says what was seen and, if nothing decoded, what to check. `samples` is of the input."""
        seen = receiver.stats()["front_end"]
        others = "".join(f", {seen[key]} {text}" for key, text in _REASONS.items() if seen.get(key))
        if overflows := overflows or seen.get("overflows", 0):
            others += f", {counted(overflows, 'overflow')}"
        seconds = seen["samples"] / self._resampling.bandwidth
        if samples is not None:
            seconds = samples / self._resampling.rate
        antennas = counted(receiver.input_signature().max_streams(), "antenna")
        note(
            f"{1e3 * seconds:.1f} ms of signal on {antennas}: "
            f"{self.passed} passed the FCS, {self.failed} failed{others}."
        )
        if seen["bad_samples"]:
            note(f"{seen['bad_samples']} samples were NaN, infinite or huge, and were taken as 0.")
        if self.passed:
            return
        if seen["skipped_streams"]:
            note("Nothing decoded: these packets need more antennas.")
        elif any(seen.get(key) for key in _REASONS if key.startswith("skipped")):
            note("Nothing decoded: these packets are of kinds that this receiver skips.")
        elif seen["false_alarms"] or seen["bad_headers"] or self.failed:
            alarms = counted(seen["false_alarms"], "preamble")
            note(f"Nothing decoded, and {alarms} led to no header. {advice}")
        else:
            note(f"Nothing decoded: no preamble was seen. {advice}")
