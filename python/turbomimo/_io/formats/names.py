# SPDX-License-Identifier: GPL-3.0-or-later
"""What recorders put in the names of their files."""

import re
from datetime import datetime, timezone

from ..recordings import Capture

_GQRX = r"gqrx_(?P<time>\d{8}_\d{6})_(?P<hertz>-?\d+)_(?P<rate>\d+)_fc"
_SDR_SHARP = r"(?P<time>\d{8}_\d{6})Z_(?P<hertz>\d+)(?P<kilo>k?)Hz"
# The pattern, how it writes the time, and whether that is UTC.
_NAMES = (
    (_GQRX, "%Y%m%d_%H%M%S", True),
    # hackrf_transfer and airspy_rx write a Z too, but call localtime()
    (rf"(?:HackRF|AirSpy)_{_SDR_SHARP}", "%Y%m%d_%H%M%S", False),
    # SDR#, and after it HDSDR
    (_SDR_SHARP, "%Y%m%d_%H%M%S", True),
    # SDR++
    (r"(?P<hertz>\d+)Hz_(?P<time>\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})", "%H-%M-%S_%d-%m-%Y", False),
    # SDRangel's WAV files
    (r"(?P<time>\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d_\d{3})\.wav", "%Y-%m-%dT%H_%M_%S_%f", True),
    # SDR# and SDR++ with another template
    (r"(?<![\d.,])(?P<hertz>\d{9,11})Hz", "", False),
)


def nanoseconds(moment: datetime) -> int:
    """Since 1970. A time with no zone is this machine's."""
    return round(moment.replace(microsecond=0).timestamp()) * 10**9 + moment.microsecond * 1000


def named_capture(name: str) -> Capture | None:
    for pattern, layout, is_utc in _NAMES:
        if match := re.search(pattern, name):
            fields = match.groupdict()
            frequency = float(fields.get("hertz", 0)) * (1000 if fields.get("kilo") else 1)
            try:
                moment = datetime.strptime(fields["time"], layout)
                time_ns = nanoseconds(moment.replace(tzinfo=timezone.utc if is_utc else None))
            except (KeyError, ValueError, OverflowError, OSError):
                time_ns = None
            return Capture(0, frequency or None, time_ns)
    return None


def named_rate(name: str) -> float | None:
    match = re.search(_GQRX, name)
    return float(match["rate"]) if match else None


def named_format(name: str) -> str | None:
    return "cf32" if re.search(_GQRX, name) else None
