# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo tx`, for any waveform."""

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pmt
from gnuradio import gr

from .. import _native
from .._base.arguments import Array, whole
from .._base.lifetimes import GeneralPythonBlock
from .._blocks.streaming import run_until_done
from .._io.payloads import Piece, cut
from .._io.recorder import recording_paths, start_recording
from .output import check_outputs, counted, note
from .own_link import LinkSender, add_own_link_options, own_link_from
from .radio_options import add_radio_options, open_radio, resampling_from
from .wifi_sender import WifiSender, add_wifi_options

_MOST_QUEUED = 512
_LEAST_GAP = 320
"""Samples between packets in a file, at the signal's rate."""
_LONGEST_DRIVER_QUEUE = 5e6
"""Samples."""


class Sender(Protocol):
    """A waveform's part in `tx`."""

    antennas: int
    body_size: int
    """The user's bytes in each packet."""
    fewer_antennas: str
    """Advice for a radio with too few channels."""
    link: dict[str, Any] | None
    """The settings that a recording has to store."""

    def test_packet(self, number: int, body: bytes) -> bytes: ...
    def piece_packet(self, piece: Piece) -> bytes: ...
    def modulate(self, packet: bytes, number: int) -> Array: ...
    def transmitter(self, continuous: bool, oversampling: float) -> Any: ...


def configure(parser: argparse.ArgumentParser) -> None:
    device = add_radio_options(parser, "the lowest")
    device.add_argument("--out", metavar="FILE", help="write SigMF instead, or interleaved .cf32")
    add = parser.add_argument
    add("--overwrite", action="store_true", help="let --out replace what exists")
    add_wifi_options(parser)
    add_own_link_options(parser)
    add("--length", type=int, default=300, help="bytes per packet, with 802.11's FCS (300)")
    add("--payload", metavar="FILE", help="send this file, for rx or decode --payload to write")
    add("--count", type=int, help="packets (100, or the whole payload); 0 for no end")
    add("--interval", type=float, default=0.01, help="seconds from packet to packet (0.01)")
    add("--level", type=float, default=0.15, help="RMS, of full scale (0.15)")


def _packets(options: argparse.Namespace, sender: Sender, stack: ExitStack) -> Iterator[bytes]:
    if options.payload:
        file = stack.enter_context(Path(options.payload).open("rb"))  # noqa: SIM115
        return islice(map(sender.piece_packet, cut(file, sender.body_size)), options.count or None)
    rng = np.random.default_rng(0)
    packets = (sender.test_packet(number, rng.bytes(sender.body_size)) for number in count())
    return islice(packets, 100 if options.count is None else options.count or None)


def _to_file(options: argparse.Namespace, sender: Sender, packets: Iterator[bytes]) -> int:
    if options.count == 0 and not options.payload:
        raise ValueError("--count 0 would write a file without end")
    if options.freq is not None and not 0 < options.freq < 1e12:
        raise ValueError("--freq must be above 0")
    resampling = resampling_from(options)
    path = Path(options.out)
    raw = path.suffix == ".cf32"
    if not raw:
        check_outputs(map(str, recording_paths(options.out)), [options.payload])
        path = start_recording(
            options.out, sender.antennas, resampling, options.freq, options.overwrite, sender.link
        ).data
    elif path.exists() and not options.overwrite:
        raise FileExistsError(f"{path} exists; name another file, or give --overwrite")
    least_gap = round(_LEAST_GAP * resampling.rate / resampling.lane_rate)
    sent = 0
    with path.open("wb") as file:
        for packet in packets:
            chains = resampling.raised(sender.modulate(packet, sent))
            file.write(chains.T.tobytes())
            gap = max(least_gap, round(options.interval * options.rate) - chains.shape[1])
            file.seek(gap * sender.antennas * chains.itemsize, 1)
            file.truncate()  # extends the file with zeros
            sent += 1
    note(f"Wrote {path}{'' if raw else ' and its .sigmf-meta'}")
    return sent


class _UsrpFaults(GeneralPythonBlock):
    """Counts what a USRP sink reports on "async_msgs"."""

    def __init__(self) -> None:
        super().__init__("usrp_faults", None, None)
        self.late = self.underflows = 0
        self.message_port_register_in(pmt.intern("events"))
        self.set_msg_handler(pmt.intern("events"), self.on_event)

    def on_event(self, message: Any) -> None:
        text = pmt.write_string(message)
        self.late += "time_error" in text
        self.underflows += "underflow" in text


class _Feeder:
    """Keeps a transmitter's queue filled, with a packet each `interval` seconds at most."""

    def __init__(
        self, transmitter: Any, packets: Iterator[bytes], interval: float, depth: int
    ) -> None:
        self._transmitter, self._packets = transmitter, packets
        self._interval, self._depth = interval, depth
        self._posted, self._ended = 0, False
        self._started: float | None = None

    def feed(self) -> None:
        self._started = self._started or time.monotonic()
        elapsed = time.monotonic() - self._started
        most = self._transmitter.stats()["packets"] + self._depth
        while not self._ended and self._posted < most and self._posted * self._interval <= elapsed:
            packet = next(self._packets, None)
            if packet is None:
                return self.finish()
            _native.post_pdu(self._transmitter, packet)
            self._posted += 1

    def finish(self) -> None:
        self._ended = True
        done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
        self._transmitter._post(pmt.intern("system"), done)


def _to_radio(options: argparse.Namespace, sender: Sender, packets: Iterator[bytes]) -> int:
    radio, resampling = open_radio(options, sender.antennas, True, sender.fewer_antennas)
    transmitter = sender.transmitter(not radio.is_usrp, max(1, radio.rate / resampling.bandwidth))
    flowgraph, faults = gr.top_block(), _UsrpFaults()
    for port in range(sender.antennas):
        flowgraph.connect((transmitter, port), (radio.block, port))
    if radio.is_usrp:
        flowgraph.msg_connect(radio.block, "async_msgs", faults, "events")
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
    with suppress(KeyboardInterrupt):
        run_until_done(flowgraph, feeder.feed, wind_down, period, patience)
    if faults.late or faults.underflows:
        note(
            f"The radio reported {counted(faults.late, 'late burst')} and "
            f"{counted(faults.underflows, 'underflow')}, and those packets were lost. "
            "Lower --rate, or raise --interval."
        )
    return int(transmitter.stats()["packets"])


def run(options: argparse.Namespace) -> int:
    """Sends 802.11 packets, or your own link's, through a radio, or writes them to a file."""
    check_outputs([options.out], [options.payload])
    whole("--count", options.count or 0, 0)
    if not 0 <= options.interval <= 3600:
        raise ValueError(f"--interval must be from 0 to 3600 seconds, not {options.interval}")
    if options.payload and not Path(options.payload).exists():
        raise FileNotFoundError(f"{options.payload}: no such file")
    link = own_link_from(options)
    sender: Sender = LinkSender(link, options) if link else WifiSender(options)
    with ExitStack() as stack:
        send = _to_file if options.out else _to_radio
        sent = send(options, sender, _packets(options, sender, stack))
    note(f"Sent {counted(sent, 'packet')} on {counted(sender.antennas, 'antenna')}.")
    return 0
