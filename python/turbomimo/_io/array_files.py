# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays that stay on disk, and NumPy's files of them."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

_WARNINGS_LOCK = threading.RLock()  # all threads have the same filters


@dataclass(frozen=True)
class Stored:
    """An array that is opened anew for each piece, so that what was read leaves memory."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[slice, ...]], Any]

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        return self.read(index + (slice(None),) * (len(self.shape) - len(index)))

    @property
    def T(self) -> "Stored":
        return Stored(self.shape[::-1], self.dtype, lambda index: self.read(index[::-1]).T)


@contextmanager
def numpy_file(path: Path, kind: str = "NumPy file of numbers") -> Iterator[None]:
    """Around np.load, which raises a dozen kinds of error on a damaged file."""
    try:
        with _WARNINGS_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's, on the header that NumPy evaluates
            yield
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except MemoryError as error:
        raise ValueError(f"{path} is damaged, or holds more than fits in memory") from error
    except Exception as error:
        raise ValueError(f"{path} is not a whole {kind}") from error


def load_npy(path: Path) -> Any:
    with numpy_file(path, ".npy file of numbers"):
        mapped = np.load(path, mmap_mode="r")  # which checks the shape against the file's size
        if not isinstance(mapped, np.ndarray):
            mapped.close()
            raise ValueError("an archive")
        return np.array(mapped)


def load_npz(path: Path, wanted: Iterable[str] | None = None) -> dict[str, Any]:
    """The arrays of an archive, which may have other data before it."""
    file: Any
    with path.open("rb") as file, numpy_file(path), np.lib.npyio.NpzFile(file) as archive:
        names = archive.files if wanted is None else set(wanted) & set(archive.files)
        return {name: np.asarray(archive[name]) for name in names}
