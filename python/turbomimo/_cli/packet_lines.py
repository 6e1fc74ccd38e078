# SPDX-License-Identifier: GPL-3.0-or-later
"""A line of JSON, or a table's row, for each packet.

Writing one may take longer than decoding a short packet does. So what follows from a packet's mode
is written once, and what few packets have is looked for only in a batch that has it.
"""

import json
from collections.abc import Callable, Set
from functools import lru_cache
from typing import Any

from .._base.streaming import Packet
from .._blocks.packet_receiver import shape_estimate
from .._io.mac_frames import essence, mac_fields, quoted
from .findings import FINDINGS, as_json

_JSON = ("false", "true")
_ROW = "{:>12} {:>10} {:>6} {:>4} {:>7} {:>8} {:>10}  {:<32}"
_FRAME = "  {:<15} {:<17} {:<17}"
_REMEMBERED = 256
"""Frames, and modes."""
_AGGREGATE = ("mpdu", "mpdus", "damaged_delimiters")
_PLACE = ("frequency_hz", "offset_hz", "capture")
_BEFORE_FRAME = frozenset(("beamformed", "sounding", *FINDINGS))
_AFTER_FRAME = frozenset((*_AGGREGATE, *_PLACE, "recovered", "time_ns"))


@lru_cache(_REMEMBERED)
def _frame_json(frame: bytes) -> str:
    fields = mac_fields(frame)
    ssid = fields.pop("ssid", None)
    text = "".join([f'"{key}": "{value}", ' for key, value in fields.items()])
    return text if ssid is None else f'{text}"ssid": {json.dumps(ssid)}, '


@lru_cache(_REMEMBERED)
def _mode_json(*mode: Any) -> tuple[str, str]:
    """What stands before the length, and after the nodes."""
    mcs, vht, rate, short_gi, width, streams, ldpc, stbc = mode
    kind = "legacy" if mcs is None else "VHT" if vht else "HT"
    return (
        f'"format": "{kind}", "mcs": {"null" if mcs is None else mcs}, '
        f'"rate_mbps": {round(rate, 1 if rate > 5 else 3)}, "short_gi": {_JSON[bool(short_gi)]}',
        f'"width": {width}, "streams": {streams}, "ldpc": {_JSON[bool(ldpc)]}, "stbc": {stbc or 0}',
    )


def _before_frame(packet: Packet) -> str:
    text = ""
    if packet.get("vht"):
        text += (
            f'"beamformed": {_JSON[packet["beamformed"]]}, "group_id": {packet["group_id"]}, '
            f'"partial_aid": {packet["partial_aid"]}, '
        )
    if "sounding" in packet:
        shape_estimate(packet)
        parts = packet["channel_estimate"][..., None].view("f4").astype(float).round(3)
        text += f'"sounding": true, "channel_estimate": {json.dumps(parts.tolist())}, '
    return text + as_json(packet)


def _after_frame(packet: Packet) -> str:
    text = ""
    for key in _AGGREGATE + _PLACE:
        if key in packet:
            text += f'"{key}": {round(packet[key])}, '
    if "recovered" in packet:
        text += '"recovered": true, '
    if "time_ns" in packet:
        text += f'"time_ns": {packet["time_ns"]}, '
    return text


def _each(text_of: Callable[[Packet], str], packets: list[Packet], needed: object) -> list[str]:
    return list(map(text_of, packets)) if needed else [""] * len(packets)


def json_lines(packets: list[Packet], keys: Set[str]) -> list[str]:
    """Of 802.11 packets, which between them have `keys`. Only an SSID needs escaping."""
    befores = _each(_before_frame, packets, keys & _BEFORE_FRAME)
    afters = _each(_after_frame, packets, keys & _AFTER_FRAME)
    lines = []
    for packet, before, after in zip(packets, befores, afters, strict=True):
        data, passed, get = packet["data"], packet["crc_ok"], packet.get
        rate, shape = _mode_json(
            get("mcs"),
            get("vht"),
            packet["rate_mbps"],
            get("short_gi"),
            packet["width"],
            packet["streams"],
            get("ldpc"),
            get("stbc"),
        )
        frame = _frame_json(essence(data)) if passed else ""
        lines.append(
            f'{{"start": {packet["start"]}, "fcs_ok": {_JSON[passed]}, '
            f'"iterations": {packet["iterations"]}, {rate}, "length": {len(data)}, '
            f'"snr_db": {packet["snr_db"]:.1f}, "cfo_hz": {round(packet["cfo_hz"])}, '
            f'"power_dbfs": {packet["power_dbfs"]:.1f}, "nodes": {packet["nodes"]}, '
            f'{shape}, {before}{frame}{after}"psdu": "{data.hex()}"}}\n'
        )
    return lines


def _megahertz(packet: Packet) -> str:
    """With a sign, from the centre."""
    if "frequency_hz" in packet:
        return f" {packet['frequency_hz'] / 1e6:9.7g}"
    return f" {packet.get('offset_hz', 0) / 1e6:+9.7g}"


@lru_cache(_REMEMBERED)
def _mode_cells(*mode: Any) -> tuple[str, str]:
    """The format column, and notes of what that leaves unsaid."""
    mcs, vht, rate, width, streams, ldpc, stbc = mode
    name = f"{rate:.4g} Mb/s" if mcs is None else f"VHT {mcs}x{streams}" if vht else f"MCS {mcs}"
    notes = f"  {width} MHz" * (width > 20) + "  LDPC" * bool(ldpc) + "  STBC" * bool(stbc)
    return name.rjust(10), notes


def _history(packet: Packet) -> str:
    notes = "  sounding" * ("sounding" in packet) + "  recovered" * ("recovered" in packet)
    return f"{notes}  {copies} copies" if (copies := packet.get("copies", 1)) > 1 else notes


def _capture(packet: Packet) -> str:
    return f"  capture {packet['capture']}" if "capture" in packet else ""


@lru_cache(_REMEMBERED)
def _frame_cells(frame: bytes) -> tuple[str, str]:
    """The columns, and the note of any SSID."""
    fields = mac_fields(frame)
    columns = _FRAME.format(*(fields.get(key, "-") for key in ("frame_type", "ta", "ra")))
    return columns, f"  SSID {quoted(fields['ssid'])}" if "ssid" in fields else ""


def table_header(check_name: str, has_frames: bool, shows_frequency: bool) -> str:
    names = ("start", "format", "bytes", check_name, "SNR dB", "CFO kHz", "iterations")
    header = _ROW.format(*names, "first bytes")
    if has_frames:
        header += _FRAME.format("type", "transmitter", "receiver")
    return (header + f" {'MHz':>9}" * shows_frequency).rstrip() + "\n"


def table_rows(
    packets: list[Packet], keys: Set[str], has_frames: bool, shows_frequency: bool
) -> list[str]:
    """`keys` is as for `json_lines`. A user's own link has none of 802.11's frames."""
    frequencies = _each(_megahertz, packets, shows_frequency)
    histories = _each(_history, packets, keys & {"sounding", "recovered", "copies"})
    captures = _each(_capture, packets, "capture" in keys)
    rows = []
    for packet, megahertz, history, capture in zip(
        packets, frequencies, histories, captures, strict=True
    ):
        data, passed, get = packet["data"], packet["crc_ok"], packet.get
        name, notes = _mode_cells(
            get("mcs"),
            get("vht"),
            packet["rate_mbps"],
            get("width", 20),
            packet["streams"],
            get("ldpc"),
            get("stbc"),
        )
        columns, ssid = _frame_cells(essence(data) if passed else b"") if has_frames else ("", "")
        # A link's header has the length. That in the data of a packet that failed may be anything.
        length = len(data) if has_frames else packet["length"]
        check = "  ok" if passed else "   -" if "sounding" in packet else " BAD"
        row = (
            f"{packet['start']:12} {name} {length:6} {check} {packet['snr_db']:7.1f} "
            f"{packet['cfo_hz'] / 1e3:8.1f} {packet['iterations']:10}  {data[:16].hex():32}"
            f"{columns}{megahertz}{notes}{history}{ssid}{capture}"
        )
        rows.append(row.rstrip() + "\n")
    return rows
