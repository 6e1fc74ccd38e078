# SPDX-License-Identifier: GPL-3.0-or-later
"""A packet's bytes. docs/node.md has their layout."""

import struct
import zlib
from typing import NamedTuple

VERSION = 1
WRAP = 2**32
"""Of packet numbers and stream offsets on the air."""
HISTORY = 1024
"""How many packets back an acknowledgement can reach."""

CALL, ACKS, DATA, ANSWER, ANSWER_BARE, WEAK = 1, 2, 4, 8, 16, 32
_FLAGS = CALL | ACKS | DATA | ANSWER | ANSWER_BARE | WEAK
_FIXED = struct.Struct(">BBHIIIHIBIIbB")
_PIECE = struct.Struct(">IH")
_CRC_BYTES = 4
_NO_SNR, _NO_START = -128, 0xFFFF
BARE_BYTES = _FIXED.size + _CRC_BYTES
DATA_BYTES = BARE_BYTES + _PIECE.size
"""What a packet with data has besides them and its bitmap."""


class Packet(NamedTuple):
    flags: int
    link: int
    source: int
    target: int
    """0 calls anyone."""
    number: int = 0
    reach: int = 0
    """The source awaits no acknowledgement for packets before `number - reach`."""
    floor: int = 0
    """No byte of the stream before this offset will be sent again."""
    format: int = 0
    newest: int = 0
    """With ACKS, the highest number that the source has received."""
    waited: float = 0.0
    """Since `newest` came. Without ACKS, how long the source has surely delivered nothing."""
    snr_db: float | None = None
    """Of `newest`."""
    bitmap: int = 0
    """Bit n is set if `newest - 1 - n` has come."""
    offset: int = 0
    first: int | None = None
    """Where in `data` the first datagram starts, if one does."""
    data: bytes = b""


def bitmap_bytes(bitmap: int) -> int:
    return (bitmap.bit_length() + 7) // 8


def unwrap(number: int, near: int) -> int:
    """The one nearest to `near` of those that `number` may stand for (serial number arithmetic)."""
    return near + (number - near + WRAP // 2) % WRAP - WRAP // 2


def pack(p: Packet) -> bytes:
    bitmap = p.bitmap.to_bytes(bitmap_bytes(p.bitmap), "big")
    snr = _NO_SNR if p.snr_db is None else round(min(max(2 * p.snr_db, -127), 127))
    body = _FIXED.pack(
        *(VERSION, p.flags, p.link, p.source, p.target, p.number % WRAP, p.reach, p.floor % WRAP),
        *(p.format, p.newest % WRAP, min(round(p.waited * 1e6), WRAP - 1), snr, len(bitmap)),
    )
    body += bitmap
    if p.flags & DATA:
        body += _PIECE.pack(p.offset % WRAP, _NO_START if p.first is None else p.first) + p.data
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "big")


def parse(packet: bytes) -> Packet:
    """Raises ValueError, with the reason."""
    body, crc = packet[:-_CRC_BYTES], packet[-_CRC_BYTES:]
    if packet[:1] != bytes([VERSION]):
        raise ValueError(f"its header is not of version {VERSION}")
    if len(packet) < BARE_BYTES or zlib.crc32(body) != int.from_bytes(crc, "big"):
        raise ValueError("it is damaged, or not from a link_node")
    _, flags, link, source, target, number, reach, floor, index, newest, waited, snr, size = (
        _FIXED.unpack_from(body)
    )
    end = _FIXED.size + size
    offset, first, data = 0, _NO_START, b""
    if flags & DATA and len(body) > end + _PIECE.size:
        offset, first = _PIECE.unpack_from(body, end)
        data = body[end + _PIECE.size :]
    elif flags & DATA or len(body) != end:
        raise ValueError("its length does not fit its header")
    if (
        flags & ~_FLAGS
        or (flags & ~WEAK != CALL if flags & CALL else not target)
        or not source
        or max(reach, 8 * size) > HISTORY
        or len(data) <= first != _NO_START
    ):
        raise ValueError("its header has impossible values")
    return Packet(
        *(flags, link, source, target, number, reach, floor, index, newest, waited / 1e6),
        snr_db=None if snr == _NO_SNR else snr / 2,
        bitmap=int.from_bytes(body[_FIXED.size : end], "big"),
        offset=offset,
        first=None if first == _NO_START else first,
        data=data,
    )
