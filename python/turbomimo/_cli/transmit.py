# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo tx`, for any waveform."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count, islice
from pathlib import Path

import numpy as np

from .._base.arguments import whole
from .._io.payloads import cut
from .._io.recorder import recording_paths, start_recording
from .output import check_outputs, counted, note
from .own_link import LinkSender, add_own_link_options, own_link_from
from .radio_options import add_radio_options, resampling_from
from .sender import Sender
from .to_radio import to_radio
from .wifi_sender import WifiSender, add_wifi_options

_LEAST_GAP = 320
"""Samples between packets in a file, at the signal's rate."""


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
        send = _to_file if options.out else to_radio
        sent = send(options, sender, _packets(options, sender, stack))
    note(f"Sent {counted(sent, 'packet')} on {counted(sender.antennas, 'antenna')}.")
    return 0
