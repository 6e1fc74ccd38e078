# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings, archives and collections.

The samples are streamed from here, since the sigmf package would load a compressed archive whole.
"""

import json
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from ..datatypes import checked_component, component_named, datatype_name
from ..recordings import Capture, Given, Track
from ..sigmf_files import DATA, META
from . import SIGMF_ARCHIVES, SIGMF_COLLECTION
from .names import nanoseconds
from .raw import Extent, Packed

_EXTENSION = "turbomimo:"
_DATETIME = r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d):(\d\d)(?:[.,](\d+))?(?:Z|([-+]\d\d):?(\d\d)?)?"
_FLAGS = {
    "core:sample_rate": "--rate",
    "core:num_channels": "--channels",
    "core:frequency": "--freq",
}
_MOST_CHANNELS = 1024
_DAMAGED: tuple[type[Exception], ...] = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, OSError),
    *(RuntimeError, UnicodeError, OverflowError),  # a zip's flags, names and offsets
)
with suppress(ImportError):  # some builds of Python lack it
    from lzma import LZMAError

    _DAMAGED += (LZMAError,)

Fields = dict[str, Any]


def _base(name: str) -> str:
    return name.removesuffix(META).removesuffix(DATA)


def _json(name: str, text: bytes) -> Any:
    try:
        try:
            return json.loads(text)  # detects UTF-8, UTF-16, UTF-32 and their marks
        except UnicodeDecodeError:  # a Windows code page, which only affects the descriptions
            return json.loads(text.decode("cp1252", "replace"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from error


def _parse(name: str, text: bytes, given: Given) -> Fields:
    """With what the user says in place of what it says."""
    try:
        metadata = _conforming(name, _json(name, text))
    except ValueError as error:
        if given.format is None:
            raise ValueError(f"{error}. To do without it, give --format and --rate.") from error
        given.warn(f"{error}. It is ignored.")
        metadata = {"global": {}, "captures": []}
    fields = metadata["global"]

    def replace_field(key: str, value: Any, stored: Any) -> None:
        if fields.get(key) is not None and stored != value:
            given.warn(
                f"{name}: as told, {key} is wrong, and its {fields[key]!r} is ignored. To need no "
                f"flag, set {key} to {value}."
            )
        fields[key] = value

    if given.format:
        component = component_named(str(fields.get("core:datatype")))
        stored = None if component is None else datatype_name(component)
        replace_field("core:datatype", datatype_name(checked_component(given.format)), stored)
    if given.channels:
        replace_field("core:num_channels", given.channels, fields.get("core:num_channels"))
    if given.rate is not None:
        fields["core:sample_rate"] = None
    for capture in metadata["captures"] if given.frequency else ():
        capture["core:frequency"] = None
    return metadata


def _conforming(name: str, metadata: Any) -> Fields:
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError(f'{name} is not SigMF metadata: it has no "global" object')
    captures = metadata.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
        raise ValueError(f'{name}: "captures" must be a list of objects')
    return {"global": metadata["global"], "captures": captures}


def _unusable(name: str, fields: Fields, key: str) -> ValueError:
    remedy = f"; give {_FLAGS[key]}" if key in _FLAGS else ""
    return ValueError(f"{name}: {key} is {fields[key]!r}, which is not a usable number{remedy}")


def _number(name: str, fields: Fields, key: str, lowest: float = 0) -> float | None:
    if fields.get(key) is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        if lowest <= (value := float(fields[key])) <= 2**64:
            return value
    raise _unusable(name, fields, key)


def _count(name: str, fields: Fields, key: str, default: int = 0) -> int:
    value = _number(name, fields, key)
    if value is None:
        return default
    if value % 1:
        raise _unusable(name, fields, key)
    return fields[key] if type(fields[key]) is int else int(value)  # a float has only 53 bits


def _time_ns(text: Any) -> int | None:
    """To the nanosecond, and with leap seconds, neither of which `datetime` takes."""
    if match := re.fullmatch(_DATETIME, str(text).strip().upper()):
        day, minute, second, fraction, hours, minutes = match.groups()
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(f"{day}T{minute}{hours or '+00'}:{minutes or '00'}")
            return nanoseconds(moment) + int(second + (fraction or "").ljust(9, "0")[:9])
    return None


def _starts(name: str, metadata: Fields, samples: int) -> list[int]:
    """Each capture's first sample in the file. Indices count from core:offset."""
    starts = [_count(name, capture, "core:sample_start") for capture in metadata["captures"]]
    offset = _count(name, metadata["global"], "core:offset")
    if starts and min(starts) < offset and max(starts) <= samples:
        return starts  # some writers count from the file's start all the same
    return [start - offset for start in starts]


def _captures(name: str, segments: list[tuple[int, Fields]]) -> list[Capture]:
    captures = []
    ahead: int | None = None  # how far the original stream's count is ahead of the file's
    for start, fields in segments:
        index = _count(name, fields, "core:sample_start")
        before = ahead
        ahead = _count(name, fields, "core:global_index", index + (before or 0)) - index
        frequency = _number(name, fields, "core:frequency", -1e12)
        lost = 0 if before is None else max(0, ahead - before)
        captures.append(Capture(start, frequency, _time_ns(fields.get("core:datetime")), lost))
    if captures and all(capture.frequency is None for capture in captures[1:]):
        # A field holds for its own capture only, but nothing here suggests any retuning.
        return [replace(capture, frequency=captures[0].frequency) for capture in captures]
    return captures


def _extents(
    name: str, segments: list[tuple[int, Fields]], sample_bytes: int, size: int
) -> list[Extent]:
    """The runs of samples between the captures' headers."""
    extents, position, skipped = [], 0, 0
    for start, fields in segments:
        if header := _count(name, fields, "core:header_bytes"):
            at = max(0, start) * sample_bytes + skipped
            extents.append((position, max(0, min(at, size) - position)))
            position, skipped = at + header, skipped + header
    if skipped > size:
        raise ValueError(f"{name}: core:header_bytes is more than the data file's {size} bytes")
    return [extent for extent in [*extents, (position, size - position)] if extent[1] > 0]


def _describe(name: str, metadata: Fields, opener: Callable[[], Any], size: int) -> Track:
    fields = metadata["global"]
    component = component_named(str(fields.get("core:datatype")))
    if component is None:
        raise ValueError(
            f"{name}: core:datatype is {fields.get('core:datatype')!r}, but complex samples such "
            "as cf32_le or ci16_le are needed. If they are such, give --format."
        )
    channels = _count(name, fields, "core:num_channels", 1)
    if not 1 <= channels <= _MOST_CHANNELS:
        raise _unusable(name, fields, "core:num_channels")
    rate = _number(name, fields, "core:sample_rate", lowest=1)
    sample_bytes = 2 * component.itemsize * channels
    starts = _starts(name, metadata, size // sample_bytes)
    segments = sorted(zip(starts, metadata["captures"], strict=True), key=lambda pair: pair[0])
    end = max(0, size - _count(name, fields, "core:trailing_bytes"))
    extents = _extents(name, segments, sample_bytes, end)
    extension = {
        k.removeprefix(_EXTENSION): v for k, v in fields.items() if k.startswith(_EXTENSION)
    }
    if "bandwidth" in extension:
        extension["bandwidth"] = _number(name, fields, f"{_EXTENSION}bandwidth", lowest=1)
    remedy = "Set core:datatype to {datatype}, or give --format {format}."
    return Packed(name, opener, component, channels, extents, remedy).track(
        rate=rate,
        captures=_captures(name, segments),
        extension=extension,
    )


def _streams(name: str, text: bytes) -> list[str]:
    """The recordings of a collection, in its order. Version 1.0 lists them as pairs."""
    try:
        streams = _json(name, text)["collection"]["core:streams"]
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
        if names:
            return [_base(stream) + META for stream in names]
    except (KeyError, IndexError, TypeError, AttributeError):
        pass
    raise ValueError(f'{name} is not a SigMF collection: it names no "core:streams"')


@contextmanager
def _archive(name: str) -> Iterator[tuple[dict[str, int], Callable[[str], Any]]]:
    """The size of each member, and what opens one."""
    try:
        if name.lower().endswith(".zip"):
            with zipfile.ZipFile(name) as packed:
                yield {m.filename: m.file_size for m in packed.infolist()}, packed.open
        else:
            with tarfile.open(name) as tar:
                sizes = {m.name: m.size for m in tar if m.isfile()}
                while tar.fileobj and tar.fileobj.read(1 << 20):  # to the compressor's checksum
                    pass
                yield sizes, tar.extractfile
    except (FileNotFoundError, PermissionError):
        raise
    except _DAMAGED as error:
        raise ValueError(f"{name} is not a whole SigMF archive: it is damaged") from error


def _archived(name: str, given: Given) -> list[Track]:
    def opener(member: str) -> Callable[[], Any]:
        @contextmanager
        def open_member() -> Iterator[IO[bytes]]:
            with _archive(name) as (_, extract), extract(member) as file:
                yield file

        return open_member

    found = []
    with _archive(name) as (sizes, extract):
        for member in sorted(m for m in sizes if m.endswith(META) and "/._" not in f"/{m}"):
            with extract(member) as file:
                metadata = _parse(f"{name}:{member}", file.read(), given)
            data = _base(member) + DATA
            if data not in sizes:
                data = str(Path(member).parent / str(metadata["global"].get("core:dataset")))
            if data not in sizes:
                raise ValueError(f"{name} has no samples for {member}")
            track = _describe(name, metadata, opener(data), sizes[data])
            found.append(replace(track, seekable=name.lower().endswith(".sigmf")))
    if not found:
        raise ValueError(f"{name} holds no {META} file")
    return found


def _pair(meta: Path, given: Given) -> Track:
    metadata = _parse(str(meta), meta.read_bytes(), given)
    dataset = metadata["global"].get("core:dataset")
    data = meta.parent / str(dataset) if dataset else meta.with_suffix(DATA)
    if not data.is_file():
        raise FileNotFoundError(f"{meta} describes {data}, which is missing")
    track = _describe(str(meta), metadata, lambda: data.open("rb"), data.stat().st_size)
    return replace(track, files=[meta, data])


def tracks(name: str, given: Given) -> list[Track]:
    """Several are antennas: an archive's in order of name, and a collection's in its own."""
    if name.lower().endswith(SIGMF_ARCHIVES):
        return _archived(name, given)
    if name.lower().endswith(SIGMF_COLLECTION):
        members = [Path(name).parent / n for n in _streams(name, Path(name).read_bytes())]
        for member in members:
            if not member.is_file():
                raise FileNotFoundError(f"{name} lists {member}, which is missing")
        return [_pair(member, given) for member in members]
    return [_pair(Path(name if name.lower().endswith(META) else _base(name) + META), given)]
