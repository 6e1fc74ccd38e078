# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo decode`."""

import argparse
import os
import re
import sys
from collections import Counter
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from pathlib import Path

from tqdm import tqdm

from .._base.streaming import Packet
from .._io.datatypes import TYPE_NAMES
from .._io.formats import CAPTURE_AXES, open_recording
from .._io.recordings import Recording
from .._io.resampling import Resampling
from .._io.tuning import Tuner
from .._wifi import WIDTHS
from .._wifi_recording import in_true_units, wifi_resampling, wifi_tuner
from .csi_file import CsiFile
from .link_report import LinkReport
from .output import check_outputs, counted, link_files, names_own_pieces, note
from .own_link import OwnLink, add_own_link_options, own_link_from, take_files_back
from .packet_report import PacketReport, add_receiver_options, receiver_from
from .payload_file import PayloadFile, add_payload_options, payload_output
from .summary import Source


def configure(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes the value in "--offset -19e6" for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    kinds = "SigMF, WAV, GNU Radio metadata, .npy, .mat, CSV, .sdriq or raw (- for standard input)"
    add("files", nargs="*", metavar="FILE", help=kinds)
    add("--format", metavar="TYPE", help=f"of raw or SigMF samples (the file's): {TYPE_NAMES}")
    add(
        "--channels",
        type=int,
        help="antennas interleaved in each raw or SigMF file (1, or its own)",
    )
    add("--captures", choices=CAPTURE_AXES, help="of an array, which are captures and not antennas")
    add("--freq", type=float, metavar="HZ", help="the centre frequency (the file's)")
    add("--rate", type=float, help="samples per second (the file's, or the width's)")
    add("--bandwidth", type=float, help="the transmitter's sample rate, if not the width's")
    add("--width", type=int, choices=WIDTHS, help="of the channel in MHz (by the packets' headers)")
    add("--offset", type=float, metavar="HZ", help="one channel, from the centre (all of them)")
    add("--swap-iq", action="store_true", help="exchange I and Q")
    add_receiver_options(parser)
    add_payload_options(parser)
    add_own_link_options(parser)


def _open(options: argparse.Namespace) -> Recording:
    if options.channels is not None and options.channels < 1:
        raise ValueError(f"--channels must be 1 or more, not {options.channels}")
    flags = ("format", "channels", "rate", "captures", "swap_iq")
    settings = {name: getattr(options, name) for name in flags}
    recording = open_recording(options.files, frequency=options.freq, warn=note, **settings)
    read = [str(path) for track in recording._tracks for path in track.files]
    outputs = [options.pcap, payload_output(options), options.csi]
    check_outputs(outputs, [*options.files, *read, *link_files(options)])
    return recording


def _from_a_pipe(options: argparse.Namespace) -> bool:
    return any(name == "-" or Path(name).is_fifo() for name in options.files)


@lru_cache(256)
def _channel(frequency: float | None, offset: float) -> str:
    if frequency is not None:
        return f"{frequency / 1e6:.7g} MHz"
    return f"{offset / 1e6:+.7g} MHz from the centre"


def _source(recording: Recording, resampling: Resampling, tuner: Tuner) -> Source:
    tracks = recording._tracks
    raw = not all(track.described for track in tracks)
    doubts = [f"the sample rate (taken as {resampling.rate / 1e6:g} MS/s; --rate)"]
    if raw:
        doubts += ["the sample format (--format)", "the interleaved antennas (--channels)"]
    return Source(
        f"Check {', '.join(doubts)}, and whether I and Q are swapped (--swap-iq).",
        recording.antennas,
        tuner.samples / resampling.rate,
        list(tuner.receivers),
        from_file=True,
        may_be_interleaved=raw and recording.antennas == 1,
        doubts=[track.doubt for track in tracks],
        rate_assumed=recording.rate is None,
    )


def _tuning(
    options: argparse.Namespace, recording: Recording, link: OwnLink | None
) -> tuple[Resampling, Tuner]:
    with_arrays = options.csi is not None
    # A detector or a code in Python would only wait for the GIL.
    threads = 1 if names_own_pieces(options) else options.threads
    if link:
        resampling = link.resampling(recording, options.bandwidth)
        make = partial(link.receiver, options, recording.antennas, live=False)
        search = link.search(resampling) if options.offset is None else None
        return resampling, Tuner(
            recording, resampling, make, options.offset, search, with_arrays, threads=threads
        )
    resampling = wifi_resampling(recording, options.bandwidth, options.width, options.offset)
    receiver = partial(receiver_from, options, recording.antennas, live=False)
    return resampling, wifi_tuner(
        recording, resampling, receiver, options.offset, with_arrays, options.width, threads
    )


def run(options: argparse.Namespace) -> int:
    """Decodes 802.11 packets, or your own link's, from recordings."""
    take_files_back(options)
    recording = _open(options)
    csi = CsiFile(options)
    link = own_link_from(options, recording._extension.get("link"))
    resampling, tuner = _tuning(options, recording, link)
    retuned = len({capture.frequency for capture in recording._captures}) > 1
    by_channel: Counter[str] = Counter()

    # No block then preempts the one that feeds it, so each works on larger pieces.
    with suppress(OSError, AttributeError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with ExitStack() as stack:
        payload = PayloadFile(options, stack, link is not None, live=_from_a_pipe(options))
        report = (partial(LinkReport, link) if link else PacketReport)(
            options, stack, resampling, None, sinks=[payload, csi.closed_by(stack)]
        )
        report.shows_frequency = tuner.names_offsets or retuned
        hidden = not sys.stderr.isatty()
        bar = tqdm(total=recording.samples, unit="S", unit_scale=True, disable=hidden, leave=False)
        stack.enter_context(bar)

        def progress(samples: int) -> None:
            bar.update(max(0, min(samples, recording.samples or samples) - bar.n))

        def deliver(packets: list[Packet]) -> None:
            if packets and not hidden and sys.stdout.isatty():
                bar.clear()
            if tuner.names_offsets:
                by_channel.update(
                    _channel(p.get("frequency_hz"), p["offset_hz"]) for p in packets if p["crc_ok"]
                )
            recording._number_captures(packets)
            report.write_placed(in_true_units(packets, resampling.lane_rate))

        if not link:
            tuner.on_skipped = report.show_skipped
        tuner.run(deliver, report.excerpt.add, progress)
    if by_channel and len(tuner.receivers) > 1:
        listed = (f"{counted(count, 'packet')} at {name}" for name, count in by_channel.items())
        note(f"Found {', '.join(listed)}.")
    report.conclude(tuner.counters(), _source(recording, resampling, tuner))
    return payload.summarise()
