# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo decode`."""

import argparse
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress

import numpy as np
from tqdm import tqdm

from .._base.arguments import Array
from .._blocks.streaming import Packet, decode_chunks
from .._io.recordings import RAW_FORMATS, Recording, raw_recording, side_by_side
from .._io.resampling import Resampling
from .._io.sigmf_files import DATA, META, is_sigmf, sigmf_recordings
from .._wifi import SAMPLE_RATE
from .output import check_outputs, note
from .packet_report import PacketReport, add_receiver_options, receiver_from


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="SigMF, or raw samples (- for standard input)")
    add("--format", choices=RAW_FORMATS, help="of raw files (by their suffix)")
    add("--channels", type=int, default=1, help="antennas interleaved in each raw file (1)")
    add("--rate", type=float, help="samples per second (SigMF's, or 20e6)")
    add("--bandwidth", type=float, help="the transmitter's sample rate, if not 20e6")
    add("--swap-iq", action="store_true", help="exchange I and Q")
    add_receiver_options(parser)


def _open(options: argparse.Namespace) -> list[Recording]:
    if options.channels < 1:
        raise ValueError(f"--channels must be from 1 to 4, not {options.channels}")
    recordings: list[Recording] = []
    for name in options.files:
        if is_sigmf(name):
            recordings += sigmf_recordings(name)
        else:
            recordings.append(raw_recording(name, options.format, options.channels))
    antennas = sum(recording.channels for recording in recordings)
    if antennas > 4:
        raise ValueError(
            f"the files hold {antennas} antennas, and the receiver takes 1 to 4. Files given "
            "together are the antennas of one recording; decode separate ones in turn."
        )
    if (options.format or options.channels != 1) and all(map(is_sigmf, options.files)):
        note("--format and --channels have no effect, since SigMF's metadata gives both.")
    for recording in recordings:
        if recording.samples == 0:
            raise ValueError(f"{recording.name} is empty: it does not hold one whole sample")
    if len({recording.rate for recording in recordings} - {None}) > 1:
        raise ValueError(f"the recordings' sample rates differ: {[r.rate for r in recordings]}")
    if len({recording.samples for recording in recordings} - {None}) > 1:
        lengths = ", ".join(f"{r.name} has {r.samples} samples" for r in recordings)
        note(f"The files differ in length ({lengths}); zeros extend the shorter.")
    return recordings


def _first(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)


def _swapped(samples: Array) -> Array:
    return 1j * samples.conj() if samples.ndim == 1 else samples[:, ::-1]


def run(options: argparse.Namespace) -> int:
    """Decodes 802.11a/g/n packets from recordings, one file per antenna or interleaved."""
    pairs = [
        n.removesuffix(META).removesuffix(DATA) + s for n in options.files for s in (META, DATA)
    ]
    check_outputs([options.pcap], [*options.files, *pairs])
    recordings = _open(options)
    rate = _first(options.rate, *(r.rate for r in recordings))
    bandwidth = _first(options.bandwidth, *(r.bandwidth for r in recordings), SAMPLE_RATE) or 0
    resampling = Resampling(bandwidth if rate is None else rate, bandwidth)
    antennas = sum(recording.channels for recording in recordings)
    receiver = receiver_from(options, antennas, live=False)

    # No block then preempts the one that feeds it, so each works on larger pieces.
    with suppress(OSError, AttributeError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with ExitStack() as stack:
        report = PacketReport(options, stack, resampling, recordings[0].frequency)
        total = max(recording.samples or 0 for recording in recordings) or None
        hidden = not sys.stderr.isatty()
        bar = tqdm(total=total, unit="S", unit_scale=True, disable=hidden, leave=False)
        stack.enter_context(bar)
        samples_read = 0

        def chunks() -> Iterator[list[Array]]:
            nonlocal samples_read
            for chunk in side_by_side(recordings, note):
                yield [_swapped(samples) for samples in chunk] if options.swap_iq else chunk
                samples_read += len(chunk[0])
                bar.update(len(chunk[0]))
            if resampling.needed:  # pushes the last packet through the filter
                yield [np.zeros(math.ceil(4 * resampling.delay) + 4096, np.complex64)] * antennas

        def deliver(packets: list[Packet]) -> None:
            if packets and not hidden and sys.stdout.isatty():
                bar.clear()
            report.write(packets)

        decode_chunks(chunks(), receiver, deliver, resampling.block if resampling.needed else None)
    report.summarise(
        receiver,
        f"Check the sample format (read as {recordings[0].component.name}; --format), the sample "
        f"rate (taken as {resampling.rate / 1e6:g} MS/s; --rate), the number of interleaved "
        "antennas (--channels), and whether I and Q are swapped (--swap-iq).",
        samples_read,
    )
    return 0
