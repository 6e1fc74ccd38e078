# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx` through a radio."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import gr

from .. import _native
from .._blocks.burst_reports import BurstReports
from .output import counted, note
from .radio_options import open_radio
from .radio_run import RadioRun
from .sender import Sender

_MOST_QUEUED = 512
_LONGEST_DRIVER_QUEUE = 5e6
"""Samples."""


class _Feeder:
    """Keeps a transmitter's queue filled, with a packet each `interval` seconds at most."""

    def __init__(
        self, transmitter: Any, packets: Iterator[bytes | None], interval: float, depth: int
    ) -> None:
        self._transmitter, self._packets = transmitter, packets
        self._interval, self._depth = interval, depth
        self._posted, self.ended = 0, False
        self._started: float | None = None

    def feed(self) -> None:
        self._started = self._started or time.monotonic()
        elapsed = time.monotonic() - self._started
        stats = self._transmitter.stats()
        most = stats["packets"] + stats["dropped_packets"] + self._depth
        while not self.ended and self._posted < most and self._posted * self._interval <= elapsed:
            try:
                packet = next(self._packets)
            except StopIteration:
                return self.finish()
            if packet is None:
                return None
            _native.post_pdu(self._transmitter, packet)
            self._posted += 1

    def finish(self) -> None:
        self.ended = True
        done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
        self._transmitter._post(pmt.intern("system"), done)


class _Outflow:
    """A `radio_run.Flow`."""

    def __init__(self, transmitter: Any, sink: Any, feeder: _Feeder) -> None:
        self._transmitter, self._sink, self._feeder = transmitter, sink, feeder

    def moved(self) -> int:
        return int(self._sink.nitems_read(0))

    def waits_for_radio(self) -> bool:
        return bool(self._transmitter.nitems_written(0) > self.moved())

    def ended(self) -> bool:
        return self._feeder.ended and not self.waits_for_radio()


def _remark_on_bursts(late: int, underflows: int) -> None:
    if late or underflows:
        note(
            f"The radio reported {counted(late, 'late burst')} and "
            f"{counted(underflows, 'underflow')}, and those packets were lost. "
            "Lower --rate, or raise --interval."
        )


def to_radio(options: argparse.Namespace, sender: Sender, packets: Iterator[bytes | None]) -> int:
    """Returns the number sent. `packets` gives None while it has nothing ready."""
    radio, resampling = open_radio(options, sender.antennas, True, sender.fewer_antennas)
    transmitter = sender.transmitter(not radio.is_usrp, max(1, radio.rate / resampling.bandwidth))

    def sent() -> int:
        return int(transmitter.stats()["packets"])

    flowgraph = gr.top_block()
    reports = BurstReports(lambda: transmitter.nitems_written(0) / max(sent(), 1) / radio.rate)
    for port in range(sender.antennas):
        flowgraph.connect((transmitter, port), (radio.block, port))
    if radio.is_usrp:
        flowgraph.msg_connect(radio.block, "async_msgs", reports, "events")
        transmitter.follow_clock(radio.block)
        feeder = _Feeder(transmitter, packets, options.interval, _MOST_QUEUED)
    else:  # a driver's queue would blur the computer's timing, so the samples count the interval
        transmitter.set_spacing(round(options.interval * radio.rate))
        half_a_second = round(0.5 / max(options.interval, 0.5 / _MOST_QUEUED))
        feeder = _Feeder(transmitter, packets, 0, max(2, half_a_second))
        feeder.feed()

    def wind_down() -> None:
        transmitter.set_spacing(0)
        feeder.finish()

    note(f"Transmitting on {options.freq / 1e6:g} MHz at {radio.rate / 1e6:g} MS/s.")
    period = min(0.02, max(options.interval, 0.001))
    patience = 2 + 2 * _LONGEST_DRIVER_QUEUE / radio.rate
    flow = _Outflow(transmitter, radio.block, feeder)
    with RadioRun(radio) as run:
        run.run(flowgraph, flow, feeder.feed, wind_down, period, patience)
    if radio.is_usrp:
        _remark_on_bursts(*reports.totals(sent()))
    else:
        run.remark_on_pace()
    return sent()
