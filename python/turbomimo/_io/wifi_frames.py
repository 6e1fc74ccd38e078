# SPDX-License-Identifier: GPL-3.0-or-later
"""The 802.11 data frames that `tx` sends: broadcast, numbered, with an experimental EtherType.

The body is the user's bytes alone. A file's piece has its label in the second and third address.
"""

import struct
from functools import lru_cache

from .mac_frames import mac_fields
from .payloads import PIECE_KINDS, AnyPiece, Origin, Piece

_START = b"\x08\x00\x00\x00" + b"\xff" * 6
_UNLABELLED = bytes.fromhex("020000000001") * 2
_LOCAL = 0x02
"""Locally administered, and unicast. A label's addresses begin with its version, then this."""
_LLC = bytes.fromhex("aaaa0300000088b5")
_SEQUENCE_NUMBERS = 4096
OVERHEAD = 24 + len(_LLC) + 4
"""The MAC header, LLC and FCS."""


def _frame(addresses: bytes, number: int, body: bytes) -> bytes:
    return _START + addresses + struct.pack("<H", number % _SEQUENCE_NUMBERS << 4) + _LLC + body


def numbered_frame(number: int, body: bytes) -> bytes:
    """Without its FCS."""
    return _frame(_UNLABELLED, number, body)


def piece_frame(piece: AnyPiece, number: int = 0) -> bytes:
    """Without its FCS. `number` is for a piece that has none."""
    label, mark = piece.label, bytes([piece.version << 4 | _LOCAL])
    number = piece.number if isinstance(piece, Piece) else number
    return _frame(mark + label[:5] + mark + label[5:], number, piece.data)


def _ours(frame: bytes) -> bool:
    return len(frame) >= OVERHEAD and frame[:10] == _START and frame[24:32] == _LLC


def piece_in(frame: bytes) -> AnyPiece | None:
    """`frame` ends in its FCS."""
    if not _ours(frame) or frame[10] != frame[16] or frame[10] & 0xF != _LOCAL:
        return None
    kind = PIECE_KINDS.get(frame[10] >> 4)
    return kind.labelled(frame[11:16] + frame[17:22], frame[32:-4]) if kind else None


@lru_cache(256)
def _transmitter(control: int, address: bytes) -> str | None:
    return mac_fields(bytes([control]) + bytes(9) + address + bytes(4)).get("ta")


def origin_of(frame: bytes) -> Origin | None:
    """Of any 802.11 frame with its FCS. None for one with no transmitter's address."""
    if _ours(frame):  # every `tx` has the same address, or a label in its place
        piece = None if frame[10:22] == _UNLABELLED else piece_in(frame)
        return Origin.carrying(piece, (frame[23] << 8 | frame[22]) >> 4, _SEQUENCE_NUMBERS)
    address = _transmitter(frame[0], frame[10:16]) if len(frame) >= 20 else None
    return Origin(address) if address else None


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
