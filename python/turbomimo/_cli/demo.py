# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo demo`."""

import argparse
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from .. import _air, instruction_set
from .._base.arguments import whole
from .._base.streaming import run_until_done
from .._blocks import loop
from .._blocks.fading import fading_channel
from .._channel.models import Channel, channel_model
from .._frame import frame_format
from .._study.link import Link
from .._study.sweep import operating_points
from .._wifi import wifi_decode, wifi_transmitter
from .link_options import add_channel_options
from .output import print_table

PASSES = (1, 2, 4, 8)


def configure(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser)
    parser.add_argument("--snr", type=float, metavar="DB", help="(where one pass loses 30%%)")
    parser.add_argument("--frames", type=int, default=2000, help="(2000)")


def _loop(options: argparse.Namespace, model: Channel, snr_db: float, passes: int) -> list[object]:
    fmt, rx = frame_format(model.streams, crc=True), model.rx_antennas
    pattern = np.random.default_rng(0).integers(2, size=100_003).tolist()
    bits = blocks.head(gr.sizeof_char, options.frames * fmt.info_bits)
    channel = fading_channel(fmt, rx, snr_db, options.channel, options.spacing, options.los)
    attach = loop.attach_channel(fmt, rx)
    detector = loop.sphere_detector(fmt, rx, passes)
    decoder = loop.bcjr_decoder(fmt)
    counter = loop.error_rate(fmt)
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_b(pattern, True), bits, loop.frame_encoder(fmt), channel)
    for port in range(3):
        flowgraph.connect((channel, port), (attach, port))
    flowgraph.connect(attach, detector, decoder, (counter, 1))
    flowgraph.connect(bits, (counter, 0))
    flowgraph.msg_connect(decoder, "feedback", detector, "feedback")
    started = time.perf_counter()
    run_until_done(flowgraph)
    seconds = time.perf_counter() - started
    errors, work = counter.stats(), detector.stats()
    return [
        passes,
        f"{errors['frame_errors']} of {errors['frames']}",
        errors["bit_errors"],
        f"{work['passes'] / work['frames']:.2f}",
        f"{errors['bits'] / seconds / 1e6:.1f}",
    ]


def _transmit(payloads: list[bytes], antennas: int, mcs: int) -> Any:
    """The transmitter block's bursts, as (packets, antennas, samples)."""
    transmitter = wifi_transmitter(antennas, mcs, gap=0)
    sinks = [blocks.vector_sink_c() for _ in range(antennas)]
    flowgraph = gr.top_block()
    for port, sink in enumerate(sinks):
        flowgraph.connect((transmitter, port), sink)
    for payload in payloads:
        data = pmt.init_u8vector(len(payload), list(payload))
        transmitter._post(pmt.intern("pdus"), pmt.cons(pmt.make_dict(), data))
    transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    run_until_done(flowgraph)
    return np.array([s.data() for s in sinks]).reshape(antennas, len(payloads), -1).swapaxes(0, 1)


def _wifi(options: argparse.Namespace, loop_model: Channel, snr_db: float) -> None:
    rx, tx = min(loop_model.rx_antennas, 4), min(loop_model.streams, 4)
    model = channel_model(options.channel, rx, tx, options.spacing, options.los)
    mcs = 8 * tx - 5
    rng = np.random.default_rng(0)
    payloads = [rng.bytes(496) for _ in range(200)]
    heard = [
        _air.over_the_air(burst, _air.draw_paths(model, rng), snr_db, rng, rng.uniform(-2e5, 2e5))
        for burst in _transmit(payloads, tx, mcs)
    ]
    samples = np.concatenate(heard, axis=1)
    print(f"\n802.11n at MCS {mcs}, 500 bytes, {snr_db:.1f} dB, from samples with carrier offsets:")
    rows = []
    for passes in PASSES[:3]:
        started = time.perf_counter()
        packets = wifi_decode(samples, passes)
        speed = samples.shape[1] / (time.perf_counter() - started) / 1e6
        lost = set(payloads) - {packet["data"][:-4] for packet in packets if packet["crc_ok"]}
        rows.append([passes, f"{len(lost)} of {len(payloads)}", f"{speed:.1f}"])
    print_table(["iterations", "packet errors", "MS/s"], rows)


def run(options: argparse.Namespace) -> int:
    """Runs the loop in a flowgraph, then sends 802.11n packets through it."""
    whole("--frames", options.frames, 1)
    model = channel_model(options.channel, spacing=options.spacing, los=options.los)
    snr_db = options.snr
    if snr_db is None:
        link = Link(None, options.channel, spacing=options.spacing, los=options.los, llr_max=5)
        snr_db = operating_points(link, 1, 0.3, frames=256)[0]["snr_db"]
    if snr_db is None:
        raise ValueError("this channel loses frames at any SNR; give --snr to run it all the same")
    print(f"Instruction set: {instruction_set()}")
    print(
        f"\n{model.rx_antennas}x{model.streams} 16-QAM on {options.channel} at {snr_db:.1f} dB. "
        "sphere_detector and bcjr_decoder iterate until a frame's CRC passes:"
    )
    header = ["iterations", "frame errors", "bit errors", "mean passes", "throughput Mb/s"]
    print_table(header, [_loop(options, model, snr_db, passes) for passes in PASSES])
    _wifi(options, model, snr_db + 2)
    return 0
