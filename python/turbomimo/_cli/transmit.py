# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo tx`, for any waveform."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import numpy as np

from .._base.arguments import whole
from .._io.datatypes import TYPE_NAMES
from .._io.payload_input import cut_stream
from .._io.payloads import AnyPiece, cut
from .output import check_outputs, counted, link_files, note
from .own_link import LinkSender, add_own_link_options, own_link_from
from .radio_options import add_radio_options
from .sender import Sender
from .to_file import to_file
from .to_radio import to_radio
from .wifi_sender import WifiSender, add_wifi_options


def configure(parser: argparse.ArgumentParser) -> None:
    device = add_radio_options(parser, "the lowest")
    written = "write SigMF instead; or raw samples, to a name such as x.sc16 or with --format"
    device.add_argument("--out", metavar="FILE", help=written)
    add = parser.add_argument
    add("--format", metavar="TYPE", help=f"of raw samples in --out (by its name): {TYPE_NAMES}")
    add("--overwrite", action="store_true", help="let --out replace what exists")
    add_wifi_options(parser)
    add_own_link_options(parser)
    add("--length", type=int, default=300, help="bytes per packet, with 802.11's FCS (300)")
    add("--payload", metavar="FILE", help="send this file; - streams standard input")
    add("--count", type=int, help="packets (100, or the whole payload); 0 for no end")
    repeats = "your own link: 0 to 3 more copies behind each packet, which receivers combine (0)"
    add("--repeats", type=int, default=0, metavar="N", help=repeats)
    add("--interval", type=float, help="seconds from packet to packet (0.01; 0 for --payload -)")
    add("--level", type=float, default=0.15, help="RMS, of full scale (0.15)")


def _packets(
    options: argparse.Namespace, sender: Sender, stack: ExitStack
) -> Iterator[bytes | None]:
    """None while a stream has nothing ready."""
    if not options.payload:
        rng = np.random.default_rng(0)
        numbers = count() if options.count == 0 else range(options.count or 100)
        return (sender.test_packet(number, rng.bytes(sender.body_size)) for number in numbers)
    if options.payload == "-":
        return _carrying(cut_stream(0, sender.body_size), sender, options.count)
    file = stack.enter_context(Path(options.payload).open("rb"))  # noqa: SIM115
    return _carrying(cut(file, sender.body_size), sender, options.count)


def _carrying(
    pieces: Iterator[AnyPiece | None], sender: Sender, most: int | None
) -> Iterator[bytes | None]:
    number = 0
    for piece in pieces:
        yield None if piece is None else sender.piece_packet(piece, number)
        number += piece is not None
        if most and number == most:
            return


def run(options: argparse.Namespace) -> int:
    """Sends 802.11 packets, or your own link's, through a radio, or writes them to a file."""
    check_outputs([options.out], [options.payload, *link_files(options)])
    whole("--count", options.count or 0, 0)
    if options.format and not options.out:
        raise ValueError("--format is for --out")
    if options.interval is None:  # a stream has its own pace
        options.interval = 0 if options.payload == "-" else 0.01
    if not 0 <= options.interval <= 3600:
        raise ValueError(f"--interval must be from 0 to 3600 seconds, not {options.interval}")
    if options.payload not in (None, "", "-") and not Path(options.payload).exists():
        raise FileNotFoundError(f"{options.payload}: no such file")
    link = own_link_from(options)
    sender: Sender = LinkSender(link, options) if link else WifiSender(options)
    with ExitStack() as stack:
        send = to_file if options.out else to_radio
        sent = send(options, sender, _packets(options, sender, stack))
    copies = f", each with {counted(options.repeats, 'repeat')}," if options.repeats else ""
    note(f"Sent {counted(sent, 'packet')}{copies} on {counted(sender.antennas, 'antenna')}.")
    return 0
