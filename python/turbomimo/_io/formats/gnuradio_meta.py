# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes, with its headers inline or detached in FILE.hdr.

The headers are PMT dictionaries. GNU Radio's own parser of them ends the process on a bad one, and
pmt's allocates whatever a damaged length says. So their few numbers are looked up here.
"""

import struct
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
from gnuradio import blocks

from ..recordings import Capture, Given, Track
from .raw import Packed

_DICTIONARY = b"\x09\x07\x02\x00"
_FIXED_BYTES = blocks.METADATA_HEADER_SIZE
_MAX_HEADER_BYTES = 1 << 20
_COMPONENTS = {
    int(blocks.GR_FILE_BYTE): "i1",
    int(blocks.GR_FILE_SHORT): "<i2",
    int(blocks.GR_FILE_INT): "<i4",
    int(blocks.GR_FILE_LONG): "<i4",
    int(blocks.GR_FILE_LONG_LONG): "<i8",
    int(blocks.GR_FILE_FLOAT): "<f4",
    int(blocks.GR_FILE_DOUBLE): "<f8",
}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
"""By PMT's tag for the type."""
_PAIR_OF_NUMBERS = b"\x0c\0\0\0\x02"

Header = dict[str, Any]


def _number(data: bytes, at: int) -> tuple[Any, int]:
    """And where it ends."""
    layout = _NUMBERS[data[at]]
    return struct.unpack_from(layout, data, at + 1)[0], at + 1 + struct.calcsize(layout)


def _field(dictionary: bytes, key: str) -> Any:
    """A number, or a tuple of two; None for anything else."""
    _, found, value = dictionary.partition(_DICTIONARY + bytes([len(key)]) + key.encode())
    if value.startswith(_PAIR_OF_NUMBERS):
        first, end = _number(value, len(_PAIR_OF_NUMBERS))
        return first, _number(value, end)[0]
    return _number(value, 0)[0] if found and value[0] in _NUMBERS else None


def _header(file: IO[bytes]) -> Header:
    fixed = file.read(_FIXED_BYTES)
    header: Header = {key: int(_field(fixed, key)) for key in ("strt", "bytes", "size")}
    seconds, fraction = _field(fixed, "rx_time")
    header["time_ns"] = seconds * 10**9 + round(fraction * 1e9)
    header["rate"] = float(_field(fixed, "rx_rate"))
    header["component"] = np.dtype(_COMPONENTS[_field(fixed, "type")])
    if header["bytes"] < 0:
        raise ValueError("a negative length")
    if not (_FIXED_BYTES <= header["strt"] <= _MAX_HEADER_BYTES and 0 < header["rate"] < 1e12):
        raise ValueError("impossible length or rate")
    extras = file.read(header["strt"] - _FIXED_BYTES)
    frequency = _field(extras, "rx_freq")
    usable = isinstance(frequency, int | float) and abs(frequency) < 1e12
    return header | {"frequency": frequency if usable else None}


def _segments(headers: Path, data: Path) -> Iterator[Header]:
    """Each header, with "at" and "bytes" as where its samples really are."""
    inline, size, headers_size = headers == data, data.stat().st_size, headers.stat().st_size
    position = at = 0
    with headers.open("rb") as file:
        while position + _FIXED_BYTES <= headers_size:
            file.seek(position)
            try:
                header = _header(file)
            except (ValueError, TypeError, LookupError, OverflowError, struct.error) as error:
                raise ValueError(
                    f"{headers}: the GNU Radio header at byte {position} is damaged"
                ) from error
            position += header["strt"]
            at = position if inline else at
            # A sink that was killed never wrote the length of its last segment.
            unfinished = header["bytes"] == 0 and file.read(len(_DICTIONARY)) != _DICTIONARY
            length = max(0, size - at if unfinished else min(header["bytes"], size - at))
            yield header | {"at": at, "bytes": length}
            at += length
            position = at if inline else position


def _captures(segments: list[Header], sample_bytes: int) -> list[Capture]:
    """The sink repeats its last time in the header for any other tag, and counts on from that."""
    captures = [Capture(0, segments[0]["frequency"], segments[0]["time_ns"] or None)]
    done = 0
    for before, segment in pairwise(segments):
        done += before["bytes"]
        step = segment["time_ns"] - before["time_ns"]
        counted = 1e9 * before["bytes"] / before["size"] / before["rate"]
        told = step != 0 and abs(step - counted) > 2
        if told or segment["frequency"] != before["frequency"]:
            time_ns = segment["time_ns"] if told else None
            captures.append(Capture(done // sample_bytes, segment["frequency"], time_ns))
    return captures


def tracks(name: str, given: Given) -> list[Track]:
    data = Path(name.removesuffix(".hdr"))
    if not data.is_file():
        raise FileNotFoundError(f"{name} describes {data}, which is missing")
    with data.open("rb") as file:
        inline = file.read(len(_DICTIONARY)) == _DICTIONARY
    headers = data if inline else Path(f"{data}.hdr")
    segments = [segment for segment in _segments(headers, data) if segment["bytes"]]
    if not segments:
        raise ValueError(f"{name} is empty: it does not hold one whole sample")
    first = segments[0]
    for key in ("rate", "size", "component"):
        if other := next((segment for segment in segments if segment[key] != first[key]), None):
            raise ValueError(
                f"{name}: the {key} changes from {first[key]} to {other[key]} at byte "
                f"{other['at']}; split the recording there"
            )
    # Integer I and Q usually reach the sink as a real stream, alone or in vectors.
    component = first["component"]
    values, rest = divmod(first["size"], component.itemsize)
    if rest or not 0 < values <= 2048 or (values % 2 and (values > 1 or component.kind == "f")):
        raise ValueError(f"{name} holds items of {first['size']} bytes that are not I and Q pairs")
    channels = max(1, values // 2)
    extents = [(segment["at"], segment["bytes"]) for segment in segments]
    packed = Packed(name, lambda: data.open("rb"), component, channels, extents)
    captures = _captures(segments, 2 * channels * component.itemsize)
    return [packed.track(rate=first["rate"], captures=captures, files=[data, headers])]
