# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo net`."""

import argparse
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from gnuradio import blocks, gr

from .. import _native
from .._base.arguments import whole
from .._blocks.bursts import follower_for
from .._blocks.loop import DEFAULT_ITERATIONS
from .._frame import frame_format
from .._io.resampling import Resampling
from .._io.tun import TunDevice, TunSettings, address_in
from .._link import ofdm_receiver, ofdm_transmitter
from .._node import link_formats, link_node
from .._ofdm import ofdm_format
from .net_radios import Duplex, add_duplex_options, check_duplex_options, open_duplex
from .net_report import NetReport, Status
from .net_tunnel import Tunnel
from .output import note
from .radio_options import resampling_from
from .radio_run import RadioRun
from .retuning import Retuning

_BUFFER_SAMPLES = 1 << 19
"""After the radio. It is nearly empty unless a thread is late, so it adds no delay."""
_MOST_ANTENNAS = 8
"""As many as a transmitter has ports."""
_BATCH, _USRP_TIMEOUT = 0.002, 0.1
"""Seconds of samples that are read at once, and gr-uhd's own wait for them."""
_TICK = 0.1
_MOST_LOGGED = 4096
_LINGER = 2.0
"""Seconds for a command's last datagrams to cross."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The link is neither encrypted nor authenticated. Run WireGuard or SSH over it."
    add_duplex_options(parser)
    add = parser.add_argument_group("interface").add_argument
    add("--address", metavar="IP/PREFIX", help="this end's, as in 10.73.0.1/24 (none is set)")
    add("--interface", default="turbo0", metavar="NAME", help="to make or to join (%(default)s)")
    add("--mtu", type=int, help="bytes in an IP packet (1500)")
    add = parser.add_argument_group("link").add_argument
    streams = "transmit antennas, the same at both ends (1)"
    add("--streams", type=int, choices=(1, 2, 4), default=1, help=streams)
    add("--antennas", type=int, help="receive antennas (as many as --streams)")
    add("--max-format", type=int, metavar="N", help="send no faster format; 0 is the most robust")
    add("--link-id", type=int, default=0, metavar="N", help="the same at both ends, to 65535 (0)")
    add("--iterations", type=int, default=DEFAULT_ITERATIONS, help="the most passes (%(default)s)")
    add("--threads", type=int, default=0, help="to share the work (0: one a core, up to 8)")
    add("--no-search", action="store_true", help="stay at --freq, wherever the sender's carrier is")
    add = parser.add_argument
    rows = "between rows of status; 0 for none (5; 0 with a COMMAND)"
    add("--interval", type=float, metavar="SECONDS", help=rows)
    add("--json", action="store_true", help="print JSON lines instead of a table")
    add("command", nargs="*", metavar="COMMAND", help="after --: run once the link is up, then end")


@dataclass
class _Stream:
    """A `radio_run.Flow` that never ends."""

    moved: Callable[[], int]
    waits_for_radio: Callable[[], bool]

    def ended(self) -> bool:
        return False


class _Modem:
    """The flowgraph between the radios and the interface. It is made before they are open, so
    that a wrong flag is found first."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self._bandwidth = options, resampling_from(options).bandwidth
        self._formats = formats = link_formats(options.streams)
        if options.antennas is None:
            options.antennas = options.streams
        whole("--antennas", options.antennas, 1, _MOST_ANTENNAS)
        if options.max_format is not None:
            formats = formats[: whole("--max-format", options.max_format, 0, len(formats) - 1) + 1]
        link = whole("--link-id", options.link_id, 0, 65535)
        self.node = link_node(formats, sample_rate=self._bandwidth, link=link)
        self._receiver = ofdm_receiver(
            self._formats,
            antennas=options.antennas,
            iterations=options.iterations,
            live=True,
            sample_rate=self._bandwidth,
            threads=options.threads,
        )
        self.flowgraph = gr.top_block()
        self._log = _native.packet_log(_MOST_LOGGED)
        self._retuning: Retuning | None = None

    def connect(self, radios: Duplex, device: TunDevice) -> None:
        self._radios, self._tunnel = radios, Tunnel(device, self.node)
        self._connect_sink()
        self._connect_source()
        self.flowgraph.msg_connect(self.node, "to_air", self._transmitter, "pdus")
        self.flowgraph.msg_connect(self._receiver, "pdus", self.node, "from_air")
        self.flowgraph.msg_connect(self.node, "received", self._tunnel, "received")

    def _connect_sink(self) -> None:
        sink = self._radios.sink
        # A format that is never chosen gives it a silent port for each spare channel. gr-soapy
        # would overrun a separate source of zeros, since it counts only its first input.
        widest = frame_format(sink.settings.channels)
        self._transmitter = ofdm_transmitter(
            [*self._formats, widest] if widest.streams > self._options.streams else self._formats,
            continuous=not sink.is_usrp,
            oversampling=max(1, sink.rate / self._bandwidth),
        )
        for port in range(sink.settings.channels):
            self.flowgraph.connect((self._transmitter, port), (sink.block, port))
        if sink.is_usrp:
            self._transmitter.follow_clock(sink.block)

    def _connect_source(self) -> None:
        options, source = self._options, self._radios.source
        resampling = Resampling(source.rate, self._bandwidth)
        search = False if options.no_search else None
        follower = follower_for(
            options.antennas, source.rate, self._bandwidth, ofdm_format(), True, search
        )
        if not (follower or options.no_search):
            self._retuning = Retuning(source.set_frequency, options.freq, self._bandwidth, 1)
            self.flowgraph.msg_connect(self._receiver, "pdus", self._log, "pdus")
        if source.is_usrp:  # which would wake the receiver for each of its packets
            source.block.set_recv_timeout(_USRP_TIMEOUT, False)
            source.block.set_max_noutput_items(max(1024, round(_BATCH * source.rate)))
        for port in range(source.settings.channels):
            source.block.set_min_output_buffer(port, _BUFFER_SAMPLES)
            chain: list[Any] = [(follower, port)] if follower else []
            chain += [resampling.block()] if resampling.needed else []
            chain += [(self._receiver, port)]
            spare = [blocks.null_sink(gr.sizeof_gr_complex)]
            self.flowgraph.connect(
                (source.block, port), *(chain if port < options.antennas else spare)
            )

    def inflow(self) -> _Stream:
        source = self._radios.source.block
        return _Stream(lambda: int(source.nitems_written(0)), lambda: True)

    def outflow(self) -> _Stream:
        sink = self._radios.sink.block
        return _Stream(
            lambda: int(sink.nitems_read(0)),
            lambda: bool(self._transmitter.nitems_written(0) > sink.nitems_read(0)),
        )

    def tend(self) -> None:
        if self._tunnel.error:
            raise self._tunnel.error
        if self._retuning:
            self._retuning.follow(self._log.drain())

    def status(self) -> Status:
        sending, hearing = self._transmitter.stats(), self._receiver.stats()["front_end"]
        return {
            "state": self.node.state(),
            **self.node.stats(),
            "lead_ms": 1e3 * sending.get("lead_samples", 0) / self._radios.sink.rate,
            **{key: sending.get(key, 0) for key in ("underflows", "late_reports")},
            **{key: hearing[key] for key in ("overflows", "format_mismatches")},
            "rejected": self._tunnel.rejected,
        }


class _Guest:
    """The command that is run over the link, if there is one."""

    def __init__(self, words: list[str]) -> None:
        if words and not shutil.which(words[0]):
            raise FileNotFoundError(f"{words[0]}: no such command")
        self._words, self._ended_at = words, 0.0
        self._process: subprocess.Popen[bytes] | None = None

    def is_done(self, link_is_up: bool, queued: float) -> bool:
        if not self._process:
            if self._words and link_is_up:
                self._process = subprocess.Popen(self._words, stdout=sys.stdout)
            return False
        if self._process.poll() is None:
            self._ended_at = time.monotonic()
            return False
        return not queued or time.monotonic() - self._ended_at > _LINGER

    def close(self) -> None:
        if process := self._process:
            for end in (process.poll, process.terminate, process.kill):  # it heard any Ctrl-C
                end()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)

    @property
    def status(self) -> int:
        """As a shell gives it."""
        if not self._process:
            return 130 if self._words else 0
        code = self._process.returncode
        return 128 - code if code < 0 else code


def run(options: argparse.Namespace) -> int:
    """Makes a network interface, joined over radios to another computer's."""
    check_duplex_options(options)
    address = None if options.address is None else address_in(options.address)
    settings = TunSettings(options.interface, address, options.mtu)
    if options.interval is None:
        options.interval = 0 if options.command else 5
    if not 0 <= options.interval < 1e9:
        raise ValueError(f"--interval must be 0 or more seconds, not {options.interval}")
    guest, modem = _Guest(options.command), _Modem(options)
    with closing(TunDevice(settings)) as device:
        radios = open_duplex(options, options.streams, options.antennas)
        modem.connect(radios, device)
        report = NetReport(modem.status, options.interval, options.json)
        note(
            f"{settings.name}{f' is {address}, and' if address else ''} sends on "
            f"{options.tx_freq / 1e6:g} MHz and receives on {options.freq / 1e6:g} MHz, "
            f"at {radios.source.rate / 1e6:g} MS/s. It is neither encrypted nor authenticated."
        )
        if not address:
            note(f"With no --address, {settings.name} keeps any that it has; a new one has none.")
        with RadioRun(radios.source) as radio_run, closing(guest):

            def tick() -> None:
                modem.tend()
                report.update()
                if guest.is_done(report.state == "up", modem.node.stats()["queued"]):
                    radio_run.finish()

            radio_run.watch_too(radios.sink, modem.outflow())
            try:
                radio_run.run(modem.flowgraph, modem.inflow(), tick, lambda: None, _TICK, 0)
            finally:
                report.summarise()
            radio_run.remark_on_pace()
    return guest.status
