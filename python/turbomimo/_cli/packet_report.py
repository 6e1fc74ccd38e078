# SPDX-License-Identifier: GPL-3.0-or-later
"""What `decode` and `rx` share: the receiver's flags, and the report of its packets."""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import lru_cache
from typing import Any, TextIO

from .._base.streaming import Packet
from .._blocks.loop import DEFAULT_ITERATIONS, DEFAULT_MAX_NODES
from .._blocks.packet_receiver import PacketReceiver, shape_estimate
from .._io.mac_frames import essence, mac_fields, quoted
from .._io.pcap import PCAP_HEADER, TSFT_MARKS, PcapRecords
from .._io.resampling import Resampling
from .._io.writing import RecordFile
from .._wifi import SAMPLE_RATE, WIFI_LLR_MAX, wifi_receiver
from .._wifi_recording import in_true_units
from .findings import as_json
from .option_flags import add_option_flags, given_options
from .output import names_own_pieces
from .summary import Source, Summary

_JSON = ("false", "true")
_ROW = "{:>12} {:>10} {:>6} {:>4} {:>7} {:>8} {:>10}  {:<32}"
_FRAME = "  {:<15} {:<17} {:<17}"
_FRAMES_REMEMBERED = 256


def _megahertz(packet: Packet) -> str:
    """With a sign, from the centre."""
    if "frequency_hz" in packet:
        return f"{packet['frequency_hz'] / 1e6:.7g}"
    return f"{packet.get('offset_hz', 0) / 1e6:+.7g}"


def _mode_json(packet: Packet) -> str:
    text = (
        f'"width": {packet["width"]}, "streams": {packet["streams"]}, '
        f'"ldpc": {_JSON[packet.get("ldpc", False)]}, "stbc": {packet.get("stbc", 0)}, '
    )
    if packet.get("vht"):
        text += (
            f'"beamformed": {_JSON[packet["beamformed"]]}, "group_id": {packet["group_id"]}, '
            f'"partial_aid": {packet["partial_aid"]}, '
        )
    if "sounding" in packet:
        shape_estimate(packet)
        parts = packet["channel_estimate"][..., None].view("f4").astype(float).round(3)
        text += f'"sounding": true, "channel_estimate": {json.dumps(parts.tolist())}, '
    return text


def _mode_name(packet: Packet) -> str:
    if "mcs" not in packet:
        return f"{packet['rate_mbps']:.4g} Mb/s"
    if packet["vht"]:
        return f"VHT {packet['mcs']}x{packet['streams']}"
    return f"MCS {packet['mcs']}"


def _mode_notes(packet: Packet) -> str:
    """What the format column leaves unsaid."""
    notes = [f"{packet.get('width')} MHz"] * (packet.get("width", 20) > 20)
    notes += [key.upper() for key in ("ldpc", "stbc") if packet.get(key)]
    notes += [key for key in ("sounding", "recovered") if key in packet]
    notes += [f"{packet.get('copies')} copies"] * (packet.get("copies", 1) > 1)
    return "".join(f"  {text}" for text in notes)


def _trusted_frame(packet: Packet) -> bytes:
    return essence(packet["data"]) if packet["crc_ok"] else b""


@lru_cache(_FRAMES_REMEMBERED)
def _frame_json(frame: bytes) -> str:
    fields = mac_fields(frame)
    ssid = fields.pop("ssid", None)
    text = "".join([f'"{key}": "{value}", ' for key, value in fields.items()])
    return text if ssid is None else f'{text}"ssid": {json.dumps(ssid)}, '


@lru_cache(_FRAMES_REMEMBERED)
def _frame_cells(frame: bytes) -> tuple[str, str]:
    """The columns, and the note of any SSID."""
    fields = mac_fields(frame)
    columns = _FRAME.format(*(fields.get(key, "-") for key in ("frame_type", "ta", "ra")))
    return columns, f"  SSID {quoted(fields['ssid'])}" if "ssid" in fields else ""


def add_receiver_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--iterations", type=int, default=DEFAULT_ITERATIONS, help="the most passes (%(default)s)")
    add("--llr-max", type=float, default=WIFI_LLR_MAX, help="clipping level (%(default)s)")
    add("--threads", type=int, default=0, help="to share the work (0: one a core, up to 8)")
    add("--no-shortcuts", action="store_true", help="search every packet, even under overload")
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
        self._has_frames = self.check_name == "FCS"  # a user's own link has none of 802.11's
        self._frequency, self._sinks = frequency, sinks
        self._epoch = round(epoch * 1e9)
        self._line = self._json if options.json else self._table_row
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
        lines, records = [], []
        for packet in packets:
            if self._printed:
                lines.append(self._line(packet))
            if self._pcap:
                elapsed = round(1e9 * packet["start"] / self._resampling.rate)
                time_ns = packet.get("time_ns", self._epoch + elapsed)
                records.append(self._records.record(packet, time_ns))
            self._count(packet)
        if self._pcap and records:
            self._pcap.write(records)
        for sink in self._sinks:
            sink(packets)
        if self._printed and lines:
            self._printed.write("".join(lines))
            self._printed.flush()

    def _json(self, packet: Packet) -> str:
        # Only an SSID needs escaping, and json.dumps would take longer than decoding does.
        mcs, extra = (
            packet.get("mcs"),
            _mode_json(packet) + as_json(packet) + _frame_json(_trusted_frame(packet)),
        )
        kind = "legacy" if mcs is None else "VHT" if packet["vht"] else "HT"
        if "mpdu" in packet:
            extra += "".join(
                f'"{k}": {packet[k]}, ' for k in ("mpdu", "mpdus", "damaged_delimiters")
            )
        for key in ("frequency_hz", "offset_hz", "capture"):
            if key in packet:
                extra += f'"{key}": {round(packet[key])}, '
        if "recovered" in packet:
            extra += '"recovered": true, '
        if "time_ns" in packet:
            extra += f'"time_ns": {packet["time_ns"]}, '
        rate = round(packet["rate_mbps"], 1 if packet["rate_mbps"] > 5 else 3)
        return (
            f'{{"start": {packet["start"]}, "fcs_ok": {_JSON[packet["crc_ok"]]}, '
            f'"iterations": {packet["iterations"]}, "format": "{kind}", '
            f'"mcs": {"null" if mcs is None else mcs}, "rate_mbps": {rate}, '
            f'"short_gi": {_JSON[packet.get("short_gi", False)]}, "length": {len(packet["data"])}, '
            f'"snr_db": {packet["snr_db"]:.1f}, "cfo_hz": {round(packet["cfo_hz"])}, '
            f'"power_dbfs": {packet["power_dbfs"]:.1f}, '
            f'"nodes": {packet["nodes"]}, {extra}"psdu": "{packet["data"].hex()}"}}\n'
        )

    @staticmethod
    def _length(packet: Packet) -> int:
        return len(packet["data"])

    def _table_header(self) -> str:
        names = ("start", "format", "bytes", self.check_name, "SNR dB", "CFO kHz", "iterations")
        header = _ROW.format(*names, "first bytes")
        if self._has_frames:
            header += _FRAME.format("type", "transmitter", "receiver")
        return (header + f" {'MHz':>9}" * self.shows_frequency).rstrip()

    def _table_row(self, packet: Packet) -> str:
        row = _ROW.format(
            packet["start"],
            _mode_name(packet),
            self._length(packet),
            "ok" if packet["crc_ok"] else "-" if "sounding" in packet else "BAD",
            f"{packet['snr_db']:.1f}",
            f"{packet['cfo_hz'] / 1e3:.1f}",
            packet["iterations"],
            packet["data"][:16].hex(),
        )
        columns, ssid = _frame_cells(_trusted_frame(packet)) if self._has_frames else ("", "")
        row += columns
        if self.shows_frequency:
            row += f" {_megahertz(packet):>9}"
        row += _mode_notes(packet) + ssid
        if "capture" in packet:
            row += f"  capture {packet['capture']}"
        if self.passed + self.failed + self.soundings:
            return f"{row.rstrip()}\n"
        return f"{self._table_header()}\n{row.rstrip()}\n"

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
