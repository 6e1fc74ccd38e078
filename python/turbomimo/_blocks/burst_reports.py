# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts the bursts that a USRP did not send, from its sink's "async_msgs"."""

import math
import re
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pmt

from .._base.lifetimes import GeneralPythonBlock

_PORT = pmt.intern("events")
_TIME = pmt.intern("time_spec")
_CHANNEL = re.compile(r"channel \. (\d+)")
_REPORT_DELAY = 0.25
"""Seconds. gr-uhd stops asking for reports for 0.1 s whenever none came in as long."""


@dataclass
class ChannelReports:
    """Each channel reports for itself. A B210 can be told to report a late burst once, but an
    N310 reports each packet of it, with the time at which it noticed."""

    acknowledged: int = 0
    underflows: int = 0
    late_reports: int = 0
    _late_runs: int = 0
    """Of late reports with no acknowledgement between them."""
    _late_spells: int = 0
    """Of late reports within one burst's length."""
    _in_run: bool = False
    _spell_began: float = -math.inf

    def acknowledge(self) -> None:
        self.acknowledged += 1
        self._in_run = False

    def report_late(self, moment: float | None, burst_seconds: float) -> None:
        self.late_reports += 1
        self._late_runs += not self._in_run
        self._in_run = True
        if moment is None or abs(moment - self._spell_began) >= burst_seconds:
            self._late_spells += 1
            self._spell_began = -math.inf if moment is None else moment

    def late_bursts(self, sent: int) -> int:
        if not self.acknowledged:  # not every driver acknowledges
            return min(self._late_spells, sent)
        # A burst whose last packet was in time is acknowledged all the same.
        return min(self.late_reports, max(sent - self.acknowledged, self._late_runs))


class BurstReports(GeneralPythonBlock):
    def __init__(self, burst_seconds: Callable[[], float]) -> None:
        super().__init__("burst_reports", None, None)
        self._burst_seconds = burst_seconds
        self._channels: defaultdict[str, ChannelReports] = defaultdict(ChannelReports)
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self.on_event)

    def on_event(self, message: Any) -> None:
        text = pmt.write_string(message)  # thousands come each second, and a pmt call is slow
        found = _CHANNEL.search(text)
        channel = self._channels[found[1] if found else ""]
        channel.underflows += "underflow" in text
        if "time_error" in text:
            stamp = pmt.to_python(pmt.dict_ref(pmt.cdr(message), _TIME, pmt.PMT_NIL))
            channel.report_late(sum(stamp) if stamp else None, self._burst_seconds())
        elif "burst_ack" in text:
            channel.acknowledge()

    def totals(self, sent: int) -> tuple[int, int]:
        """Late bursts and underflows, once the flowgraph has ended."""
        time.sleep(_REPORT_DELAY)
        while (message := self.gateway.delete_head_nowait(_PORT)) is not None:
            self.on_event(message)
        channels = self._channels.values()
        late = max((channel.late_bursts(sent) for channel in channels), default=0)
        return late, max((channel.underflows for channel in channels), default=0)
