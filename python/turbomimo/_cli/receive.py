# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo rx`."""

import argparse
import math
from contextlib import ExitStack
from functools import partial
from typing import Any

from gnuradio import gr

from .. import _native
from .._blocks.bursts import follower_for
from .._blocks.packet_receiver import PacketReceiver
from .._io.radios import OpenRadio
from .._io.recorder import check_recording, recording_paths, start_recording
from .._io.resampling import Resampling
from .._io.timeline import Timeline
from .._wifi import SAMPLE_RATE, wifi_receiver
from .csi_file import CsiFile
from .link_report import LinkReport
from .live_recording import LiveRecording
from .output import check_outputs, counted, link_files, note
from .own_link import OwnLink, add_own_link_options, own_link_from
from .packet_report import PacketReport, add_receiver_options, receiver_from
from .payload_file import PayloadFile, add_payload_options, check_payload, payload_output
from .radio_options import add_radio_options, open_radio
from .radio_run import RadioRun
from .retuning import Retuning

_BUFFER_SAMPLES = 1 << 19
_MOST_UNPRINTED = 16384
"""Packets that may wait for a slow reader of the output."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_radio_options(parser, "the middle of the range")
    add = parser.add_argument
    add("--antennas", "--rx-antennas", type=int, help="1 to 4 (2); for a link, to 16 (its streams)")
    length = "of samples (until Ctrl-C, or until --payload is whole)"
    add("--duration", type=float, metavar="SECONDS", help=length)
    add("--record", metavar="NAME", help="also write NAME.sigmf-data and NAME.sigmf-meta")
    add("--no-search", action="store_true", help="stay at --freq, wherever the sender's carrier is")
    add_payload_options(parser)
    add_receiver_options(parser)
    add_own_link_options(parser)


class _Reception:
    """The flowgraph from a radio to any waveform's receiver, and to a recording.

    It is a `radio_run.Flow`.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        stack: ExitStack,
        radio: OpenRadio,
        resampling: Resampling,
        receiver: Any,
        link: OwnLink | None,
    ) -> None:
        channels = options.antennas
        length = math.ceil(options.duration * radio.rate) if options.duration else 2**62
        self._source, self._length, self._finishing = radio.block, length, False
        self.flowgraph = gr.top_block()
        self.tap = _native.radio_tap(channels, radio.rate, length)
        self.log = _native.packet_log(_MOST_UNPRINTED)
        self._with_arrays = options.csi is not None
        self._resampling, self._timeline = resampling, Timeline(radio.rate, radio.clock_offset)
        self.flowgraph.msg_connect(receiver, "pdus", self.log, "pdus")
        self._skipped = _native.packet_log(_MOST_UNPRINTED)
        if isinstance(receiver, wifi_receiver):
            self.flowgraph.msg_connect(receiver, "skipped", self._skipped, "pdus")
        self._follower = follower_for(
            channels,
            radio.rate,
            resampling.bandwidth,
            link.ofdm if link else None,
            live=True,
            search=False if options.no_search or resampling.lanes > 1 else None,
        )
        self._retuning = None
        if not (self._follower or options.no_search or options.record):
            scale = resampling.lane_rate / SAMPLE_RATE
            self._retuning = Retuning(
                radio.set_frequency, options.freq, resampling.bandwidth, scale
            )
        for port in range(channels):
            filters = [(self._follower, port)] if self._follower else []
            filters += [resampling.block()] if resampling.needed else []
            radio.block.set_min_output_buffer(port, _BUFFER_SAMPLES)
            self.tap.set_min_output_buffer(port, _BUFFER_SAMPLES)
            self.flowgraph.connect((radio.block, port), (self.tap, port))
            self.flowgraph.connect((self.tap, port), *filters, (receiver, port))
        self.recording: LiveRecording | None = None
        if options.record:
            recorder = start_recording(
                options.record,
                channels,
                resampling,
                options.freq,
                options.overwrite,
                link.settings if link else None,
            )
            self.recording = LiveRecording(recorder, self.flowgraph, self.tap, channels)
            stack.callback(self.recording.close)

    def moved(self) -> int:
        return int(self._source.nitems_written(0))

    def waits_for_radio(self) -> bool:
        return bool(self.tap.nitems_read(0) >= self.moved())

    def ended(self) -> bool:
        taken = self.tap.nitems_read(0)
        return bool(taken >= self._length or (self._finishing and taken < self.moved()))

    def finish(self) -> None:
        self._finishing = True
        self.tap.finish()

    @property
    def recording_error(self) -> OSError | None:
        return self.recording.error if self.recording else None

    def deliver(self, report: PacketReport) -> None:
        # First, so that the stretches which hold them are known.
        packets = self.log.drain(self._with_arrays)
        stretches = [self._timeline.add(*mark) for mark in self.tap.drain()]
        if self.recording:
            self.recording.mark(stretches)
        for packet in packets:
            start = self._resampling.input_index(packet["start"])
            packet["time_ns"] = self._timeline.time_ns(start)
        if self._retuning:
            self._retuning.follow(packets)
        report.write(packets)
        report.show_skipped(self._skipped.drain())
        if report.wants_samples and (samples := self.tap.excerpt()).size:
            report.excerpt.add(samples)


def run(options: argparse.Namespace) -> int:
    """Receives 802.11 packets, or your own link's, from a radio."""
    recorded = recording_paths(options.record) if options.record else ()
    outputs = [options.pcap, payload_output(options), options.csi, *map(str, recorded)]
    check_outputs(outputs, link_files(options))
    csi = CsiFile(options)
    check_payload(options)
    if options.record:
        check_recording(options.record, options.overwrite)
    if options.duration is not None and not 0 < options.duration < 1e9:
        raise ValueError(f"--duration must be above 0, not {options.duration}")
    link = own_link_from(options)
    if options.antennas is None:
        options.antennas = link.fmt.streams if link else 2
    receiver: PacketReceiver
    if link:
        receiver = link.receiver(options, options.antennas, live=True)
    else:
        receiver = receiver_from(options, options.antennas, live=True, width=options.width)
    radio, resampling = open_radio(options, options.antennas, False, "Give fewer --antennas.")
    with RadioRun(radio) as radio_run:
        return _receive(options, radio_run, radio, resampling, receiver, link, csi)


def _receive(
    options: argparse.Namespace,
    radio_run: RadioRun,
    radio: OpenRadio,
    resampling: Resampling,
    receiver: PacketReceiver,
    link: OwnLink | None,
    csi: CsiFile,
) -> int:
    with ExitStack() as stack:
        reception = _Reception(options, stack, radio, resampling, receiver, link)
        payload = PayloadFile(options, stack, link is not None)
        report = (partial(LinkReport, link) if link else PacketReport)(
            options, stack, resampling, options.freq, sinks=[payload, csi.closed_by(stack)]
        )

        def tick() -> None:
            reception.deliver(report)
            if reception.recording_error or (payload.whole and not options.duration):
                reception.finish()

        note(f"Receiving on {options.freq / 1e6:g} MHz at {radio.rate / 1e6:g} MS/s.")
        radio_run.run(reception.flowgraph, reception, tick, reception.finish)
        tick()
    failure = reception.recording_error or radio_run.failure
    if report.passed + report.failed or not failure:  # else its advice would mislead
        report.summarise(
            receiver, "Check that both ends share --freq and --rate, and try another --gain."
        )
    if not radio_run.remark_on_pace() and radio.hides_overflows and report.failed:
        note("This radio does not report overflows, so lost samples may be why packets failed.")
    if unread := reception.log.dropped() + receiver.stats()["decoder"]["dropped_pdus"]:
        note(f"Dropped {counted(unread, 'decoded packet')}, since the output was read too slowly.")
    status = payload.summarise()
    if failure:
        raise failure
    return status
