# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's files, read by SciPy and h5py in a process of their own.

Their compiled parsers can crash, spin or take all memory on a damaged file.
"""

import atexit
import math
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.optional import from_distribution
from .array_files import Stored

_PURPOSES = {"scipy.io": "Reading a .mat file", "h5py": "Reading a version 7.3 .mat file"}
_MOST_PACKED, _MOST_UNWRITTEN = 1100, 1 << 26
"""An array's bytes for each of the file's (deflate reaches 1032), and bytes beyond those."""


class _Worker:
    """Started when it is first needed, and again after it has died."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._owner = 0
        atexit.register(self._stop)

    def ask(self, *request: Any) -> tuple[str, Any]:
        with self._lock:
            if self._process and self._owner == os.getpid():
                answer = self._exchange(request)
                if answer[0] != "died":  # which an earlier file may have caused
                    return answer
            self._owner, self._process = (
                os.getpid(),
                subprocess.Popen(
                    [sys.executable, Path(__file__).with_name("matlab_worker.py")],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                ),
            )
            return self._exchange(sys.path, request)

    def _exchange(self, *messages: Any) -> tuple[str, Any]:
        process: Any = self._process
        try:
            process.stdin.write(b"".join(map(pickle.dumps, messages)))
            process.stdin.flush()
            outcome, value = pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            self._stop()
            return "died", None
        except BaseException:  # its answer would be taken for the next request's
            self._stop()
            raise
        return outcome, value

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process and self._owner == os.getpid():
            with suppress(OSError), process:
                process.kill()


_worker = _Worker()


def _damaged(path: Path) -> ValueError:
    return ValueError(
        f"{path} is not a whole MATLAB file: it is damaged, or of another kind (in Octave, save "
        "with -v7)"
    )


def _ask(task: str, library: str, path: Path, absolute: str, *arguments: Any) -> Any:
    outcome, value = _worker.ask(task, library, absolute, *arguments)
    if outcome == "missing":
        from_distribution(library, _PURPOSES[library])
        raise ImportError(f"{_PURPOSES[library]} needs {library} ({value})")
    if outcome == "too large":
        raise ValueError(f"{path} is damaged, or holds more than fits in memory")
    if outcome != "done":
        raise _damaged(path)
    return value


def matlab_variables(path: Path, simplify: bool) -> dict[str, Any]:
    """Its arrays of plain types. Those of version 7.3 are Stored, with their axes in reverse.

    `simplify` drops axes of length 1, and finds a structure's fields as "structure.field".
    """
    with path.open("rb") as file:
        head = file.read(520)
    place = (path, os.path.abspath(path))
    if b"\x89HDF" not in (head[:4], head[512:516]):
        return dict(_ask("load", "scipy.io", *place, simplify))
    variables = {}
    for name, (shape, dtype) in _ask("survey", "h5py", *place).items():
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > _MOST_PACKED * path.stat().st_size + _MOST_UNWRITTEN:
            raise _damaged(path)  # HDF5 would make up zeros without end
        read = partial(_ask, "read", "h5py", *place, name)
        variables[name.replace("/", ".")] = Stored(shape, dtype, read)
    return variables
