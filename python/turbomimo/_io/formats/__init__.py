# SPDX-License-Identifier: GPL-3.0-or-later
"""The kinds of sample file. A reader is a module here with `tracks(name, given)`."""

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
from ..recordings import Given, Recording, Track, Warn, python_warning
from ..sigmf_files import DATA, META
from .names import named_capture, named_rate
from .raw import raw_track

SIGMF_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SIGMF_COLLECTION = ".sigmf-collection"
CAPTURE_AXES = ("columns", "rows")


@dataclass(frozen=True)
class Format:
    title: str
    module: str
    suffixes: tuple[str, ...] = ()
    magic: bytes | None = None
    """A pattern for the file's first bytes, which outranks any suffix."""
    sidecar: str | None = None
    """Added to the file's name, names the file that describes it."""
    has_columns: bool = False


FORMATS = (
    Format("WAV", "wav", (".wav", ".rf64", ".w64"), rb"(RIFF|RIFX|RF64)....WAVE"),
    Format("GNU Radio metadata", "gnuradio_meta", (), rb"\x09\x07\x02\x00.[a-z_]{4}", ".hdr"),
    Format("NumPy", "arrays", (".npy", ".npz"), rb"\x93NUMPY", has_columns=True),
    Format("MATLAB", "arrays", (".mat",), rb"MATLAB \d\.\d MAT", has_columns=True),
    Format("SDRangel", "sdrangel", (".sdriq",)),
    Format("CSV", "text", (".csv", ".tsv", ".txt"), has_columns=True),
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


def _reader(module: str) -> Any:
    """Imported only when it is needed."""
    return importlib.import_module(f"{__name__}.{module}")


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


def _without_columns(name: str, given: Given) -> None:
    if given.captures:
        raise ValueError(f"--captures is for arrays and tables, and {name} is not read as one")


def _tracks(name: str, given: Given) -> list[Track]:
    if is_sigmf(name):
        _without_columns(name, given)
        return list(_reader("sigmf").tracks(name, given))
    path, _ = split_variable(name)
    if name != "-" and (path.is_dir() or not path.exists()):
        raise FileNotFoundError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}")
    kind = None if name == "-" else format_of(path)
    if given.format or not (kind and kind.has_columns):
        _without_columns(name, given)
    if kind and given.format:
        given.warn(
            f"{name} seems to be a {kind.title} file, but is read as raw since a format is given."
        )
    if kind is None or given.format:
        tracks = [raw_track(name, given.format, given.channels or 1)]
    elif not path.is_file():
        raise ValueError(f"{name}: a {kind.title} file cannot be read from a pipe")
    elif path.stat().st_size == 0:
        raise ValueError(f"{name} is empty: it does not hold one whole sample")
    else:
        tracks = _reader(kind.module).tracks(name, given)
    return [_with_name(replace(t, files=[path, *t.files]), path.name) for t in tracks]


def _checked(given: Given) -> Given:
    if given.format is not None:
        checked_component(given.format)
    if given.captures not in (None, *CAPTURE_AXES):
        raise ValueError(f'captures must be "columns" or "rows", not {given.captures!r}')
    if given.frequency is not None and not 0 < real("frequency", given.frequency) < 1e12:
        raise ValueError(f"the frequency is in hertz, such as 2.437e9, not {given.frequency}")
    return replace(
        given,
        channels=None if given.channels is None else whole("channels", given.channels, 1, 1024),
        rate=None if given.rate is None else real("rate", given.rate),
        frequency=None if given.frequency is None else float(given.frequency),
    )


def open_recording(
    files: Any,
    *,
    format: str | None = None,
    channels: int | None = None,
    rate: float | None = None,
    frequency: float | None = None,
    captures: str | None = None,
    swap_iq: bool = False,
    warn: Warn = python_warning,
) -> Recording:
    """Opens what `turbomimo decode` opens, without reading the samples yet.

    The result has `antennas`, `samples`, `rate` and `frequency`, and gives its samples through
    `read(start, count)` or `chunks()`.

    Args:
        files: a path or an array, or a list of them for the antennas of one recording.
        format: the type of raw samples, such as "cf32" or "sc16", in place of what their file's
            name or SigMF metadata says.
        channels: antennas interleaved in each raw file (1), or in place of SigMF's count.
        rate: samples per second, in place of what the files say.
        frequency: the centre in hertz, in place of what the files say.
        captures: "columns" or "rows", where those of an array or a table are separate captures
            and not antennas. They are read one after another.
        warn: is told of flaws that reading gets past.
    """
    given = _checked(Given(format, channels, rate, frequency, captures, warn))
    items: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
    if not items:
        raise ValueError("files is an empty list")
    for item in items:
        if not isinstance(item, np.ndarray | str | os.PathLike):
            raise TypeError(f"files must be paths or arrays, not {type(item).__name__}")
    names = [os.fspath(item) for item in items if not isinstance(item, np.ndarray)]
    all_sigmf = len(names) == len(items) and all(map(is_sigmf, names))
    # Beside raw files, a format and channels are meant for those.
    of_sigmf = given if all_sigmf else replace(given, format=None, channels=None)
    tracks: list[Track] = []
    for item in items:
        if isinstance(item, np.ndarray):
            tracks.append(_reader("arrays").array_track("array", [item], captures))
        else:
            name = os.fspath(item)
            tracks += _tracks(name, of_sigmf if is_sigmf(name) else given)
    told = format or given.channels not in (None, 1)
    if told and not all_sigmf and all(track.described for track in tracks):
        warn("--format and --channels have no effect, since the recording itself gives both.")
    return Recording(tracks, given, bool(swap_iq))
