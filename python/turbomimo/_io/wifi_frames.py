# SPDX-License-Identifier: GPL-3.0-or-later
"""The 802.11 data frames that `tx` sends: broadcast, numbered, with an experimental EtherType.

The body is the user's bytes alone. A file's piece has its label in the second and third address.
"""

import struct

from .payloads import Piece

_START = b"\x08\x00\x00\x00" + b"\xff" * 6
_UNLABELLED = bytes.fromhex("020000000001") * 2
_VERSION_1 = b"\x12"
"""Begins both addresses of a label. Its low bits say locally administered, and unicast."""
_LLC = bytes.fromhex("aaaa0300000088b5")
_SEQUENCE_NUMBERS = 4096
OVERHEAD = 24 + len(_LLC) + 4
"""The MAC header, LLC and FCS."""


def _frame(addresses: bytes, number: int, body: bytes) -> bytes:
    return _START + addresses + struct.pack("<H", number % _SEQUENCE_NUMBERS << 4) + _LLC + body


def numbered_frame(number: int, body: bytes) -> bytes:
    """Without its FCS."""
    return _frame(_UNLABELLED, number, body)


def piece_frame(piece: Piece) -> bytes:
    """Without its FCS."""
    label = piece.label
    return _frame(_VERSION_1 + label[:5] + _VERSION_1 + label[5:], piece.number, piece.data)


def _ours(frame: bytes) -> bool:
    return len(frame) >= OVERHEAD and frame[:10] == _START and frame[24:32] == _LLC


def piece_in(frame: bytes) -> Piece | None:
    """`frame` ends in its FCS."""
    if not _ours(frame) or not frame[10:11] == frame[16:17] == _VERSION_1:
        return None
    return Piece.labelled(frame[11:16] + frame[17:22], frame[32:-4])


class UnlabelledPieces:
    """Numbers the frames of a sender that gave only sequence numbers, taking them as in order."""

    def __init__(self) -> None:
        self._number = self._size = 0

    def piece_in(self, frame: bytes) -> Piece | None:
        if not _ours(frame) or frame[10:22] != _UNLABELLED:
            return None
        body, sequence = frame[32:-4], int.from_bytes(frame[22:24], "little") >> 4
        self._number += (sequence - self._number) % _SEQUENCE_NUMBERS
        self._size = max(self._size, len(body))
        return Piece(0, self._number, self._number + 1 if len(body) < self._size else 0, body)
