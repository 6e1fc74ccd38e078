# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo rx`."""

import argparse
import math
import time
from contextlib import ExitStack, suppress

from gnuradio import blocks, gr

from .. import _native
from .._blocks.streaming import run_until_done
from .._io.resampling import Resampling
from .._io.sigmf_files import start_recording
from .output import check_outputs, note
from .packet_report import PacketReport, add_receiver_options, receiver_from
from .radio_options import add_radio_options, radio_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_radio_options(parser, "the middle of the range")
    add = parser.add_argument
    add("--antennas", type=int, default=2, help="1 to 4 (2)")
    add("--bandwidth", type=float, help="the transmitter's sample rate, if below --rate")
    add("--duration", type=float, metavar="SECONDS", help="of samples (until Ctrl-C)")
    add("--record", metavar="NAME", help="also write NAME.sigmf-data and NAME.sigmf-meta")
    add_receiver_options(parser)


def run(options: argparse.Namespace) -> int:
    """Receives 802.11a/g/n packets from a radio."""
    check_outputs([options.pcap, options.record])
    if options.duration is not None and not 0 < options.duration < 1e9:
        raise ValueError(f"--duration must be above 0, not {options.duration}")
    radio = radio_from(options, options.antennas)
    resampling = Resampling(radio.rate, options.bandwidth or radio.rate)
    receiver = receiver_from(options, radio.channels, live=True)
    source = radio.open(transmit=False)
    log = _native.packet_log()
    flowgraph = gr.top_block()
    flowgraph.msg_connect(receiver, "pdus", log, "pdus")
    if options.record:
        data = start_recording(
            options.record, radio.channels, radio.rate, resampling.bandwidth, radio.frequency
        )
        interleave = blocks.streams_to_vector(gr.sizeof_gr_complex, radio.channels)
        recorder = blocks.file_sink(gr.sizeof_gr_complex * radio.channels, str(data))
        flowgraph.connect(interleave, recorder)
    # Ending the samples, where stop() would not, lets the packets in flight come out.
    length = math.ceil(options.duration * radio.rate) if options.duration else 2**63
    heads = [blocks.head(gr.sizeof_gr_complex, length) for _ in range(radio.channels)]
    for port, head in enumerate(heads):
        source.set_min_output_buffer(port, 1 << 19)
        head.set_min_output_buffer(0, 1 << 19)
        filters = [resampling.block()] if resampling.needed else []
        flowgraph.connect((source, port), head, *filters, (receiver, port))
        if options.record:
            flowgraph.connect(head, (interleave, port))

    with ExitStack() as stack:
        report = PacketReport(options, stack, resampling, radio.frequency, time.time())

        def tick() -> None:
            report.write(log.drain())

        def wind_down() -> None:
            for head in heads:
                head.set_length(0)

        note(f"Receiving on {radio.frequency / 1e6:g} MHz at {radio.rate / 1e6:g} MS/s.")
        radio.arm(source)
        with suppress(KeyboardInterrupt):
            run_until_done(flowgraph, tick, wind_down)
        tick()
    if options.record:
        recorder.close()
    report.summarise(
        receiver, "Check that both ends share --freq and --rate, and try another --gain."
    )
    return 0
