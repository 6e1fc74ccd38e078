# SPDX-License-Identifier: GPL-3.0-or-later
"""The kinds of sample file. A reader is a module here with `tracks(name)`, imported when needed."""

import importlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arguments import real, whole
from ..datatypes import checked_component
from ..recordings import Recording, Track, Warn, python_warning
from ..sigmf_files import DATA, META
from .names import named_capture, named_rate
from .raw import raw_track

SIGMF_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SIGMF_COLLECTION = ".sigmf-collection"


@dataclass(frozen=True)
class Format:
    title: str
    module: str
    suffixes: tuple[str, ...] = ()
    magic: bytes | None = None
    """A pattern for the file's first bytes, which outranks any suffix."""
    sidecar: str | None = None
    """Added to the file's name, names the file that describes it."""


FORMATS = (
    Format("WAV", "wav", (".wav", ".rf64", ".w64"), rb"(RIFF|RIFX|RF64)....WAVE"),
    Format("GNU Radio metadata", "gnuradio_meta", (), rb"\x09\x07\x02\x00.[a-z_]{4}", ".hdr"),
    Format("NumPy", "arrays", (".npy", ".npz"), rb"\x93NUMPY"),
    Format("MATLAB", "arrays", (".mat",), rb"MATLAB \d\.\d MAT"),
    Format("SDRangel", "sdrangel", (".sdriq",)),
    Format("CSV", "text", (".csv", ".tsv", ".txt")),
)


def split_variable(name: str) -> tuple[Path, str]:
    """FILE.mat:x names one array of several."""
    stem, _, variable = name.rpartition(":")
    if stem.lower().endswith((".mat", ".npz")) and not Path(name).exists():
        return Path(stem), variable
    return Path(name), ""


def is_sigmf(name: str) -> bool:
    if name.lower().endswith((*SIGMF_ARCHIVES, SIGMF_COLLECTION, META)):
        return True
    described = Path(name.removesuffix(DATA) + META).exists()
    return described and (name.endswith(DATA) or not Path(name).exists())


def _begins(path: Path, magic: bytes | None) -> bool:
    if not (magic and path.is_file()):  # looking into a pipe would take its samples
        return False
    with path.open("rb") as file:
        return bool(re.match(magic, file.read(16), re.DOTALL))


def format_of(path: Path) -> Format | None:
    for kind in FORMATS:
        if _begins(path, kind.magic):
            return kind
        if kind.sidecar and _begins(Path(f"{path}{kind.sidecar}"), kind.magic):
            return kind
    return next((kind for kind in FORMATS if path.suffix.lower() in kind.suffixes), None)


def _read_with(module: str, name: str) -> list[Track]:
    return list(importlib.import_module(f"{__name__}.{module}").tracks(name))


def _with_name(track: Track, name: str) -> Track:
    """Adds what a recorder's file name says. WAV's own field for a frequency ends at 4.3 GHz."""
    track = replace(track, rate=track.rate or named_rate(name))
    named = named_capture(name)
    if named is None or len(track.captures) > 1:
        return track
    stored = track.captures[0] if track.captures else named
    frequency = named.frequency or stored.frequency
    time_ns = named.time_ns or stored.time_ns
    return replace(track, captures=[replace(named, frequency=frequency, time_ns=time_ns)])


def _tracks(name: str, sample_format: str | None, channels: int, warn: Warn) -> list[Track]:
    if is_sigmf(name):
        return _read_with("sigmf", name)
    path, _ = split_variable(name)
    if name != "-" and (path.is_dir() or not path.exists()):
        raise FileNotFoundError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}")
    kind = None if name == "-" else format_of(path)
    if kind and sample_format:
        warn(f"{name} seems to be a {kind.title} file, but is read as raw since a format is given.")
    if kind is None or sample_format:
        tracks = [raw_track(name, sample_format, channels)]
    elif not path.is_file():
        raise ValueError(f"{name}: a {kind.title} file cannot be read from a pipe")
    elif path.stat().st_size == 0:
        raise ValueError(f"{name} is empty: it does not hold one whole sample")
    else:
        tracks = _read_with(kind.module, name)
    return [_with_name(replace(t, files=[path, *t.files]), path.name) for t in tracks]


def open_recording(
    files: Any,
    *,
    format: str | None = None,
    channels: int = 1,
    rate: float | None = None,
    swap_iq: bool = False,
    warn: Warn = python_warning,
) -> Recording:
    """Opens what `turbomimo decode` opens, without reading the samples yet.

    The result has `antennas`, `samples`, `rate` and `frequency`, and gives its samples through
    `read(start, count)` or `chunks()`.

    Args:
        files: a path or an array, or a list of them for the antennas of one recording.
        format: of raw files whose name does not tell it, such as "cf32" or "ci16".
        channels: antennas interleaved in each raw file.
        rate: samples per second, in place of what the files say.
        warn: is told of flaws that reading gets past.
    """
    if format is not None:
        checked_component(format)
    channels = whole("channels", channels, 1, 1024)
    rate = None if rate is None else real("rate", rate)
    items: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
    tracks: list[Track] = []
    for item in items:
        if isinstance(item, np.ndarray):
            tracks.append(importlib.import_module(f"{__name__}.arrays").array_track("array", item))
        elif isinstance(item, str | os.PathLike):
            tracks += _tracks(os.fspath(item), format, channels, warn)
        else:
            raise TypeError(f"files must be paths or arrays, not {type(item).__name__}")
    if not tracks:
        raise ValueError("files is an empty list")
    if (format or channels != 1) and all(track.described for track in tracks):
        warn("--format and --channels have no effect, since the recording itself gives both.")
    return Recording(tracks, rate, bool(swap_iq), warn)
