# SPDX-License-Identifier: GPL-3.0-or-later
"""What `tx` needs to know of 802.11."""

import argparse
from typing import Any

from .._base.arguments import Array, whole
from .._io import wifi_frames
from .._io.payloads import Piece
from .._wifi import wifi_modulate, wifi_transmitter


def add_wifi_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--mcs", type=int, default=8, help="0 to 31; one antenna per stream (8)")
    add("--rate-mbps", type=int, default=0, help="send 802.11a/g at 6 to 54 Mb/s instead")
    parser.add_argument("--short-gi", action="store_true")


class WifiSender:
    """A `transmit.Sender`."""

    fewer_antennas = "Choose an --mcs with fewer streams: 0 to 7 have one."

    def __init__(self, options: argparse.Namespace) -> None:
        whole("--length", options.length, wifi_frames.OVERHEAD + 1, 65535)
        names = ("mcs", "rate_mbps", "short_gi", "level")
        self._mode = {name: getattr(options, name) for name in names}
        self.body_size: int = options.length - wifi_frames.OVERHEAD
        # Also refuses a packet that the standard does not allow, before any radio is opened.
        self.antennas = len(self.modulate(self.test_packet(0, bytes(self.body_size)), 0))

    def test_packet(self, number: int, body: bytes) -> bytes:
        return wifi_frames.numbered_frame(number, body)

    def piece_packet(self, piece: Piece) -> bytes:
        return wifi_frames.piece_frame(piece)

    def modulate(self, packet: bytes, number: int) -> Array:
        return wifi_modulate(packet, scrambler=number % 127 + 1, **self._mode)

    def transmitter(self, continuous: bool, oversampling: float) -> Any:
        return wifi_transmitter(
            self.antennas, continuous=continuous, oversampling=oversampling, **self._mode
        )
