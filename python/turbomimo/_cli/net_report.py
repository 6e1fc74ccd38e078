# SPDX-License-Identifier: GPL-3.0-or-later
"""What `net` tells of its link."""

import json
import math
import time
from collections.abc import Callable
from typing import Any

from .._blocks.link_reports import STATES
from .output import counted, note

Status = dict[str, Any]

_ADVICE = {
    "up": "",
    "unheard": "Raise --tx-gain here or --gain there, and check that its --freq is this --tx-freq.",
    "garbled": "The signal is too weak, or clipped. Try another --gain here, or --tx-gain there.",
    "foreign": "Give both ends the same --link-id, which no other pair has.",
    "silent": "Check that the other end runs, with this --freq as its --tx-freq and the same "
    "--rate, and raise its --tx-gain.",
}
_SETTLING = 2.0
"""Seconds in which two ends find each other."""
_MISMATCHES = 3
"""Fewer may be damaged headers."""
_COLUMNS = (  # heading, keys, scale, decimals
    ("seconds", ("seconds",), 1, 0),
    ("Mb/s out/in", ("goodput_sent_bps", "goodput_received_bps"), 1e-6, 2),
    ("trip, ms", ("round_trip_ms",), 1, 0),
    ("format", ("format_sent", "format_received"), 1, 0),
    ("SNR, dB", ("snr_sent_db", "snr_received_db"), 1, 0),
    ("repeats", ("repeats", "repeats_received"), 1, 0),
    ("lead, ms", ("lead_ms",), 1, 1),
)
_WIDTH = 11


def _cell(status: Status, keys: tuple[str, ...], scale: float, decimals: int) -> str:
    values = (status[key] * scale for key in keys)
    return "/".join(f"{value:.{decimals}f}" if math.isfinite(value) else "-" for value in values)


class NetReport:
    """Notes each change of state, and prints a row or a JSON line every `interval` seconds."""

    def __init__(self, read: Callable[[], Status], interval: float, as_json: bool) -> None:
        self.state: str | None = None
        self._read, self._interval, self._as_json = read, interval, as_json
        self._newest, self._since = "", 0.0
        self._began: float | None = None
        self._rows, self._told_of_mismatch = 0, False
        self._next_row = interval or math.inf

    def update(self) -> None:
        status = self._status()
        state, seconds = status["state"], status["seconds"]
        if state != self._newest:
            self._newest, self._since = state, seconds
        # Two ends that find each other pass through "unheard".
        doubtful = state == "unheard" or not self.state
        settled = state == "up" or not doubtful or seconds - self._since > _SETTLING
        if state != self.state and settled:
            self.state = state
            note(f"{STATES[state]}. {_ADVICE[state]}".rstrip())
        if status["format_mismatches"] >= _MISMATCHES and not self._told_of_mismatch:
            self._told_of_mismatch = True
            note("I hear packets in formats that I lack. Give both ends the same --streams.")
        if seconds >= self._next_row:
            self._next_row = (seconds // self._interval + 1) * self._interval
            self._print(status)

    def summarise(self) -> None:
        status = self._status()
        if self._as_json:
            self._print(status)
        note(
            f"Delivered {counted(status['datagrams_acknowledged'], 'datagram')} "
            f"({status['bytes_acknowledged']:,} bytes) and received "
            f"{status['datagrams_received']} ({status['bytes_received']:,} bytes), "
            f"with {counted(status['repeats'], 'repeat')} among "
            f"{counted(status['packets_sent'], 'packet')} sent."
        )
        troubles = {
            "datagrams given up": "given_up",
            "still queued": "queued",
            "refused by the interface": "rejected",
            "underflows": "underflows",
            "reports of late bursts": "late_reports",
            "overflows": "overflows",
        }
        if found := [f"{words}: {status[key]}" for words, key in troubles.items() if status[key]]:
            text = "; ".join(found)
            note(f"{text[0].upper()}{text[1:]}.")
        if not status["sessions"]:
            note("The link never came up.")

    def _status(self) -> Status:
        now = time.monotonic()
        self._began = self._began or now
        return {"seconds": round(now - self._began, 3)} | self._read()

    def _print(self, status: Status) -> None:
        if self._as_json:
            unknown = [k for k, v in status.items() if isinstance(v, float) and math.isnan(v)]
            print(json.dumps(status | dict.fromkeys(unknown)))
            return
        if not self._rows:
            print(*(column[0].rjust(_WIDTH) for column in _COLUMNS), " state")
        self._rows += 1
        cells = (_cell(status, *column[1:]).rjust(_WIDTH) for column in _COLUMNS)
        print(*cells, "", status["state"])
