# SPDX-License-Identifier: GPL-3.0-or-later
"""What `tx` asks of a waveform."""

from typing import Any, Protocol

from .._base.arguments import Array
from .._io.payloads import AnyPiece


class Sender(Protocol):
    """A waveform's part in `tx`."""

    antennas: int
    body_size: int
    """The user's bytes in each packet."""
    fewer_antennas: str
    """Advice for a radio with too few channels."""
    link: dict[str, Any] | None
    """The settings that a recording has to store."""

    def test_packet(self, number: int, body: bytes) -> bytes: ...
    def piece_packet(self, piece: AnyPiece, number: int) -> bytes: ...
    def modulate(self, packet: bytes, number: int) -> Array: ...
    def transmitter(self, continuous: bool, oversampling: float) -> Any: ...
