# SPDX-License-Identifier: GPL-3.0-or-later
"""The process that `matlab.py` starts: pickled requests in, and pickled answers out.

It is run as a script, and imports nothing of this package, so that it starts quickly.
"""

import faulthandler
import importlib
import os
import pickle
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

# Ample for a sound file on a slow disk, so that only a damaged one meets them.
_SECONDS, _BYTES_A_SECOND = 10, 1e6
_MEMORY, _MEMORY_PER_BYTE = 2 << 30, 4096  # deflate packs 1032 to 1, and SciPy copies


def _numbers(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    import numpy as np  # noqa: PLC0415  (only now is the path that of the parent)

    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.number | int | float):
            array = np.asarray(value)
            if not array.dtype.hasobject:
                yield prefix + name, array


def load(scipy_io: Any, path: str, simplify: bool) -> dict[str, Any]:
    return dict(_numbers(scipy_io.loadmat(path, simplify_cells=simplify)))


def survey(h5py: Any, path: str) -> dict[str, Any]:
    """Each array's shape and type."""
    found = {}

    def visit(name: str, item: Any) -> None:
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        is_plain = isinstance(item, h5py.Dataset) and not item.dtype.hasobject
        if is_plain and not name.startswith("#") and not is_text:
            found[name] = (item.shape or (), item.dtype)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def read(h5py: Any, path: str, name: str, index: Any) -> Any:
    with h5py.File(path, "r") as file:
        return file[name][index]


def _limit_memory(size: int) -> None:
    with suppress(ImportError, ValueError, OSError, OverflowError):  # not every system can
        resource = importlib.import_module("resource")
        _, most = resource.getrlimit(resource.RLIMIT_DATA)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY + _MEMORY_PER_BYTE * size, most))


def _answer(task: str, library: str, path: str, *arguments: Any) -> tuple[str, Any]:
    try:
        module = importlib.import_module(library)
    except ImportError as error:
        return "missing", str(error)
    try:
        size = os.path.getsize(path)
        _limit_memory(size)
        faulthandler.dump_traceback_later(_SECONDS + size / _BYTES_A_SECOND, exit=True)
        return "done", globals()[task](module, path, *arguments)
    except MemoryError:
        return "too large", None
    except Exception:  # the parsers raise a dozen kinds on a damaged file
        return "damaged", None
    finally:
        faulthandler.cancel_dump_traceback_later()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends when its input does
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.path[:] = pickle.load(requests)
    with suppress(EOFError):
        while True:
            pickle.dump(_answer(*pickle.load(requests)), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


if __name__ == "__main__":
    main()
