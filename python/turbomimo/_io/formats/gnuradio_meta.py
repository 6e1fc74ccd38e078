# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes, with its headers inline or detached in FILE.hdr.

The headers are PMT dictionaries. GNU Radio's own parser of them ends the process on a bad one.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import pmt
from gnuradio import blocks

from ..recordings import Capture, Track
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

Header = dict[str, Any]


def _header(file: IO[bytes]) -> Header:
    def field(dictionary: Any, key: str) -> Any:
        return pmt.to_python(pmt.dict_ref(dictionary, pmt.intern(key), pmt.PMT_NIL))

    fixed = pmt.deserialize_str(file.read(_FIXED_BYTES))
    header: Header = {key: int(field(fixed, key)) for key in ("strt", "bytes", "size", "cplx")}
    seconds, fraction = field(fixed, "rx_time")
    header["time_ns"] = seconds * 10**9 + round(fraction * 1e9)
    header["rate"] = float(field(fixed, "rx_rate"))
    header["component"] = np.dtype(_COMPONENTS[field(fixed, "type")])
    if not (_FIXED_BYTES <= header["strt"] <= _MAX_HEADER_BYTES and 0 < header["rate"] < 1e12):
        raise ValueError("impossible length or rate")
    extras = file.read(header["strt"] - _FIXED_BYTES)
    frequency = field(pmt.deserialize_str(extras), "rx_freq") if b"rx_freq" in extras else None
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
            except (ValueError, TypeError, KeyError, RuntimeError, OverflowError) as error:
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


def tracks(name: str) -> list[Track]:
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
