# SPDX-License-Identifier: GPL-3.0-or-later
"""The results file: a line of settings, then a line for each batch, only ever appended to."""

import dataclasses
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

from .tally import Tally

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

FORMAT = "turbomimo-sweep"
VERSION = 1

Point = tuple[float, int]
"""SNR in dB, and the number of iterations run."""


class Journal:
    """Totals by point. With a path, they are read from it, and each addition is written to it."""

    def __init__(self, path: Path | None, settings: dict[str, Any]) -> None:
        self._path = path
        self._totals: dict[Point, Tally] = {}
        self._synced = time.monotonic()
        self._file = None
        if path is None:
            return
        self._file = path.open("a+b", buffering=0)
        try:
            self._lock()
            self._resume(json.loads(json.dumps(settings, default=lambda value: value.item())))
        except BaseException:
            self._file.close()
            raise

    def total(self, point: Point) -> Tally:
        return self._totals.get(point) or Tally.empty(point[1])

    def add(self, point: Point, batch: Tally) -> None:
        record = {
            "snr_db": point[0],
            "batch": self.total(point).batches,
            **dataclasses.asdict(batch),
        }
        del record["batches"]
        self._append(json.dumps(record, separators=(",", ":")).encode() + b"\n")
        self._totals[point] = self.total(point) + batch

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _lock(self) -> None:
        assert self._file
        try:
            if sys.platform == "win32":
                # Its locks keep readers out too, so this one is on a byte far beyond the results.
                self._file.seek(2**31 - 2)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise BlockingIOError(f"another run is writing to {self._path}") from None

    def _append(self, line: bytes) -> None:
        if not self._file:
            return
        try:
            while line:
                line = line[self._file.write(line) :]
            if time.monotonic() - self._synced > 5:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise OSError(
                f"cannot write to {self._path}: {error.strerror}. The results so far are safe, "
                "and the same command will resume from them."
            ) from error

    def _resume(self, settings: dict[str, Any]) -> None:
        assert self._file
        assert self._path
        header = json.dumps({"format": FORMAT, "version": VERSION, "settings": settings}).encode()
        with self._path.open("rb") as lines:
            first = lines.readline(1 << 20)
            if header.startswith(first):  # new, or cut off in its first line
                self._file.truncate(0)
                self._append(header + b"\n")
                return
            self._check_header(first, settings)
            whole = len(first)
            for number, line in enumerate(lines, 2):
                if not line.endswith(b"\n"):  # cut off, so its batch runs again
                    self._file.truncate(whole)
                    break
                if line.strip():
                    _take(self._totals, line, f"{self._path} is damaged at line {number}")
                whole += len(line)

    def _check_header(self, line: bytes, settings: dict[str, Any]) -> None:
        stored = _settings_in(line, self._path)
        if stored is None:
            raise ValueError(f"{self._path} exists and is not a results file; name another")
        differences = [
            f"{name} is {stored.get(name)} there and {settings.get(name)} here"
            for name in {**settings, **stored}
            if stored.get(name) != settings.get(name)
        ]
        if differences:
            advice = "name another file"
            if (streams := stored.get("streams")) != settings.get("streams"):
                advice += (
                    f", or resume it with --streams {streams} (in Python, a format of as many)"
                )
            raise ValueError(
                f"{self._path} was made with other settings: {'; '.join(differences)}. "
                f"It is unchanged; {advice}."
            )


def _settings_in(line: bytes, path: Path | None) -> dict[str, Any] | None:
    """None unless it is the first line of a results file."""
    try:
        header = json.loads(line)
        if header["format"] != FORMAT or not line.endswith(b"\n"):
            return None
        version, settings = header["version"], dict(header["settings"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    if version != VERSION:
        raise ValueError(f"{path} has format version {version}, and this release reads {VERSION}")
    return settings


def _take(totals: dict[Point, Tally], line: bytes, complaint: str) -> None:
    try:
        record = json.loads(line)
        point = (float(record.pop("snr_db")), len(record["frame_errors"]))
        total = totals.get(point) or Tally.empty(point[1])
        if record.pop("batch") != total.batches:
            raise ValueError("its batch is out of order")
        totals[point] = total + Tally(batches=1, **record)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(
            f"{complaint} ({error}). To resume, delete that line and all after it."
        ) from error


def read_journal(path: Path) -> tuple[dict[str, Any], dict[Point, Tally]]:
    """The settings and the totals. It takes no lock, and passes over a line that is cut off."""
    totals: dict[Point, Tally] = {}
    with path.open("rb") as lines:
        settings = _settings_in(lines.readline(1 << 20), path)
        if settings is None:
            raise ValueError(f"{path} is not a results file, such as simulate --out writes")
        for number, line in enumerate(lines, 2):
            if line.strip() and line.endswith(b"\n"):
                _take(totals, line, f"{path} is damaged at line {number}")
    return settings, totals
