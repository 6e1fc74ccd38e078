# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings. The sigmf package interprets and writes the metadata.

The samples are streamed from here, since the package would load a compressed archive whole.
"""

import json
import re
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timezone
from pathlib import Path
from typing import IO, Any

from .._base.optional import require
from .recordings import Recording

VERSION = 1
"""Of the "turbomimo" extension, which has the one key "turbomimo:bandwidth"."""
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
META, DATA = ".sigmf-meta", ".sigmf-data"


def _sigmf() -> Any:
    return require("sigmf", "SigMF", "pip install sigmf")


def _base(name: str) -> str:
    return name.removesuffix(META).removesuffix(DATA)


def is_sigmf(name: str) -> bool:
    if name.lower().endswith((*ARCHIVES, META)):
        return True
    return Path(_base(name) + META).exists() and (name.endswith(DATA) or not Path(name).exists())


def _parse(name: str, text: bytes) -> dict[str, Any]:
    try:
        try:
            metadata = json.loads(text)  # detects UTF-8, UTF-16, UTF-32 and their marks
        except UnicodeDecodeError:  # a Windows code page, which only affects the descriptions
            metadata = json.loads(text.decode("cp1252", "replace"))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError(f'{name} is not SigMF metadata: it has no "global" object')
    captures = metadata.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
        raise ValueError(f'{name}: "captures" must be a list of objects')
    return {"global": metadata["global"], "captures": captures, "annotations": []}


def _describe(
    name: str, metadata: dict[str, Any], opener: Callable[[], Any], size: int
) -> Recording:
    def number(fields: dict[str, Any], key: str, whole: bool = False) -> Any:
        if fields.get(key) is None:
            return None
        try:
            value = float(fields[key])
        except (TypeError, ValueError):
            value = -1
        if not 0 <= value < 1e18 or (whole and value % 1):
            raise ValueError(f"{name}: {key} is {fields[key]!r}, which is not a usable number")
        return int(value) if whole else value

    sigmf = _sigmf()
    given = metadata["global"]
    datatype = str(given.get("core:datatype")).strip().lower()
    if not re.fullmatch(r"c(f64|f32|[iu](32|16|8))(_[lb]e)?", datatype):
        raise ValueError(
            f"{name}: core:datatype is {given.get('core:datatype')!r}, "
            "but complex samples such as cf32_le or ci16_le are needed"
        )
    channels = number(given, "core:num_channels", whole=True)
    given |= {"core:datatype": datatype, "core:num_channels": 1 if channels is None else channels}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        described = sigmf.SigMFFile(metadata)
    info, captures = described.get_global_info(), described.get_captures()
    headers = {
        number(capture, "core:sample_start", whole=True) or 0: skipped
        for capture in captures
        if (skipped := number(capture, "core:header_bytes", whole=True))
    }
    if sum(headers.values()) > size:
        raise ValueError(f"{name}: core:header_bytes is more than the data file's {size} bytes")
    if info["core:num_channels"] < 1:
        raise ValueError(f"{name}: core:num_channels is 0")
    return Recording(
        name,
        opener,
        sigmf.sigmffile.dtype_info(datatype)["component_dtype"],
        info["core:num_channels"],
        size - (number(info, "core:trailing_bytes", whole=True) or 0),
        number(info, "core:sample_rate"),
        number(info, "turbomimo:bandwidth"),
        number(captures[0], "core:frequency") if captures else None,
        headers,
    )


@contextmanager
def _archive(name: str) -> Iterator[tuple[dict[str, int], Callable[[str], Any]]]:
    """The size of each member, and what opens one."""
    try:
        if name.lower().endswith(".zip"):
            with zipfile.ZipFile(name) as packed:
                yield {m.filename: m.file_size for m in packed.infolist()}, packed.open
        else:
            with tarfile.open(name) as tar:
                yield {m.name: m.size for m in tar if m.isfile()}, tar.extractfile
    except (tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"{name} is not a whole SigMF archive") from error


def _archived(name: str) -> list[Recording]:
    def opener(member: str) -> Callable[[], Any]:
        @contextmanager
        def open_member() -> Iterator[IO[bytes]]:
            with _archive(name) as (_, extract), extract(member) as file:
                yield file

        return open_member

    recordings = []
    with _archive(name) as (sizes, extract):
        for member in sorted(m for m in sizes if m.endswith(META) and "/._" not in f"/{m}"):
            metadata = _parse(f"{name}:{member}", extract(member).read())
            data = _base(member) + DATA
            if data not in sizes:
                data = str(Path(member).parent / str(metadata["global"].get("core:dataset")))
            if data not in sizes:
                raise ValueError(f"{name} has no samples for {member}")
            recordings.append(_describe(name, metadata, opener(data), sizes[data]))
    if not recordings:
        raise ValueError(f"{name} holds no {META} file")
    return recordings


def sigmf_recordings(name: str) -> list[Recording]:
    """An archive may hold several, which are then taken as antennas, in order of name."""
    if name.lower().endswith(ARCHIVES):
        return _archived(name)
    meta = Path(name if name.lower().endswith(META) else _base(name) + META)
    metadata = _parse(str(meta), meta.read_bytes())
    dataset = metadata["global"].get("core:dataset")
    data = meta.parent / str(dataset) if dataset else meta.with_suffix(DATA)
    if not data.is_file():
        raise FileNotFoundError(f"{meta} describes {data}, which is missing")
    return [_describe(str(meta), metadata, lambda: data.open("rb"), data.stat().st_size)]


def start_recording(
    name: str, channels: int, rate: float, bandwidth: float, frequency: float
) -> Path:
    """Writes the metadata, and returns where the interleaved cf32 samples belong.

    The metadata comes first, so that a recording which is cut short still opens.
    """
    base = _base(name).removesuffix(".sigmf")
    for path in (base + META, base + DATA):
        if Path(path).exists():
            raise FileExistsError(f"{path} exists; name another recording")
    extension = {"name": "turbomimo", "version": f"{VERSION}.0.0", "optional": True}
    described = _sigmf().SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": rate,
            "core:num_channels": channels,
            "core:recorder": "gr-turbomimo",
            "core:extensions": [extension],
            "turbomimo:bandwidth": bandwidth,
        }
    )
    now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    described.add_capture(0, {"core:frequency": frequency, "core:datetime": now})
    described.validate()
    Path(base + META).write_text(described.dumps() + "\n")
    Path(base + DATA).touch()
    return Path(base + DATA)
