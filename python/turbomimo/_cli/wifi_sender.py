# SPDX-License-Identifier: GPL-3.0-or-later
"""What `tx` needs to know of 802.11."""

import argparse
from typing import Any

from .._base.arguments import Array, whole
from .._io import wifi_frames
from .._io.payloads import AnyPiece
from .._wifi import wifi_modulate, wifi_transmitter


def add_wifi_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--mcs", type=int, default=8, help="0 to 32, with a stream per 8; or 0 to 9 (8)")
    add("--rate-mbps", type=int, default=0, help="send 802.11a/g at 6 to 54 Mb/s instead")
    add = parser.add_argument
    add("--short-gi", action="store_true")
    add("--ldpc", action="store_true", help="in place of the convolutional code")
    add("--stbc", type=int, nargs="?", const=1, default=0, metavar="N", help="add N antennas (1)")
    add("--vht", action="store_true", help="send 802.11ac; --stbc then doubles the antennas")
    add("--sounding", action="store_true", help="send only the training, and no data")


class WifiSender:
    """A `sender.Sender`."""

    fewer_antennas = "Choose an --mcs with fewer streams: 0 to 7 have one."
    link: dict[str, Any] | None = None

    def __init__(self, options: argparse.Namespace) -> None:
        if options.repeats:
            raise ValueError(
                "--repeats is for your own link: 802.11 has no second interleaver, and its "
                "receivers combine nothing. Give --link, or --streams and the other link flags"
            )
        whole("--length", options.length, wifi_frames.OVERHEAD + 1, 65535)
        names = ("mcs", "rate_mbps", "short_gi", "level", "width", "ldpc", "stbc", "vht", "streams")
        self._mode = {name: getattr(options, name) for name in (*names, "sounding")}
        if options.sounding and options.payload:
            raise ValueError("--sounding sends no data, so it cannot carry a --payload")
        if options.vht or options.stbc:
            self.fewer_antennas = "Choose fewer --streams, or leave --stbc out."
        self.body_size: int = options.length - wifi_frames.OVERHEAD
        # Also refuses a packet that the standard does not allow, before any radio is opened.
        self.antennas = len(self.modulate(self.test_packet(0, bytes(self.body_size)), 0))

    def test_packet(self, number: int, body: bytes) -> bytes:
        return b"" if self._mode["sounding"] else wifi_frames.numbered_frame(number, body)

    def piece_packet(self, piece: AnyPiece, number: int) -> bytes:
        return wifi_frames.piece_frame(piece, number)

    def modulate(self, packet: bytes, number: int) -> Array:
        return wifi_modulate(packet, scrambler=number % 127 + 1, **self._mode)

    def transmitter(self, continuous: bool, oversampling: float) -> Any:
        return wifi_transmitter(
            self.antennas, continuous=continuous, oversampling=oversampling, **self._mode
        )
