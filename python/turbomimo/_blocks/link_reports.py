# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a `link_node`'s "stats", for its display."""

import math
from typing import Any, NamedTuple

import pmt

PERIOD = 0.25
"""Seconds between reports."""
STATES = {
    "up": "The link is up",
    "unheard": "The other end does not hear me",
    "garbled": "I hear packets, but none decodes",
    "foreign": "I hear only other links",
    "silent": "I hear nothing",
}
_ROWS = (  # label, the keys for each direction, style and scale
    ("Goodput, Mb/s", "goodput_sent_bps", "goodput_received_bps", ".3f", 1e-6),
    ("Format", "format_sent", "format_received", ".0f", 1),
    ("SNR, dB", "snr_sent_db", "snr_received_db", ".1f", 1),
    ("Datagrams", "datagrams_acknowledged", "datagrams_received", ",.0f", 1),
    ("Packets", "packets_sent", "packets_received", ",.0f", 1),
    ("Repeats", "repeats", "repeats_received", ",.0f", 1),
    ("Given up; gaps", "given_up", "gaps", ",.0f", 1),
    ("Refused; failed", "refused", "failed_packets", ",.0f", 1),
)
_LINE = "{:<16}{:>13}{:>13}"
COLUMNS, LINES = len(_LINE.format("", "", "")), len(_ROWS) + 3


class Report(NamedTuple):
    text: str
    sent_mbps: float
    received_mbps: float


def read(message: Any) -> Report:
    stats = pmt.to_python(message)
    if not isinstance(stats, dict) or stats.get("state") not in STATES:
        raise ValueError("it is not a link_node's report")

    def value(key: str) -> float:
        return float(stats.get(key, math.nan))

    def shown(key: str, style: str, scale: float = 1) -> str:
        return format(value(key) * scale, style) if math.isfinite(value(key)) else "-"

    lines = [
        STATES[stats["state"]],
        f"Round trip {shown('round_trip_ms', '.1f')} ms, {shown('queued', ',.0f')} queued",
        _LINE.format("", "Sent", "Received"),
        *(_LINE.format(row[0], *(shown(key, *row[3:]) for key in row[1:3])) for row in _ROWS),
    ]
    return Report(
        "\n".join(lines), value("goodput_sent_bps") / 1e6, value("goodput_received_bps") / 1e6
    )
