# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' own detectors and codes: naming them, finding them, and surviving their mistakes."""

import importlib
import sys
import threading
import traceback
from functools import partial, reduce
from pathlib import Path
from typing import Any


def is_reference(text: str) -> bool:
    module, colon, name = text.partition(":")
    return bool(colon) and all(part.isidentifier() for part in f"{module}.{name}".split("."))


def load(reference: str) -> Any:
    """What "module:name" stands for. The module may also be in the current folder."""
    module, _, name = reference.partition(":")
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)  # last, so that it hides no installed package
    try:
        return reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        raise ValueError(f"cannot load {reference}: {type(error).__name__}: {error}") from error


def name_of(piece: Any) -> str:
    """Of a function, or of an object's class."""
    while isinstance(piece, partial):
        piece = piece.func
    return str(getattr(piece, "__name__", type(piece).__name__))


def is_users(module: str | None) -> bool:
    """Whether a module of this name is neither Python's nor an installed package's."""
    if module is None or module == "__main__":
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and module.split(".")[0] not in {*sys.stdlib_module_names, "gnuradio"}


def blame_user(error: BaseException) -> None:
    """Has the command show this one's traceback. The mark travels from a Dask worker too."""
    vars(error)["_from_user_code"] = True


def is_blamed_on_user(error: BaseException) -> bool:
    return "_from_user_code" in vars(error)


class FirstError:
    """Prints the first exception that it is shown, with its traceback."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._unused = threading.Lock()

    def show(self, error: BaseException, detail: str = "") -> None:
        if self._unused.acquire(blocking=False):
            lines = traceback.format_exception(error)
            sys.stderr.write(
                f"turbomimo: {self._subject} failed{detail}. Later failures are only counted.\n"
                + "".join(lines)
            )
