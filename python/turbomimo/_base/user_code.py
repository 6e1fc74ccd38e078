# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' own detectors and codes: naming them, finding them, and surviving their mistakes."""

import importlib
import sys
import threading
import traceback
from functools import partial, reduce
from pathlib import Path
from typing import Any

_loaded: set[str] = set()


def is_reference(text: str) -> bool:
    module, colon, name = text.partition(":")
    return bool(colon) and all(part.isidentifier() for part in f"{module}.{name}".split("."))


def load(reference: str) -> Any:
    """What "module:name" stands for. The module may also be in the current folder."""
    module, _, name = reference.partition(":")
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)  # last, so that it hides no installed package
    try:
        found = reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        if Path(f"{module}.py").is_file() and not is_users(module):
            cause = f"Python has a module called {module} already, so rename {module}.py"
        raise ValueError(f"cannot load {reference}: {cause}") from error
    _loaded.update(each for each in (module, home_of(found)) if not each.startswith("gnuradio."))
    return found


def _unbound(piece: Any) -> Any:
    while isinstance(piece, partial):
        piece = piece.func
    return piece


def home_of(piece: Any) -> str:
    """The name of the module that defines a function, or an object's class."""
    return str(getattr(_unbound(piece), "__module__", None))


def name_of(piece: Any) -> str:
    """Of a function, or of an object's class."""
    return str(getattr(_unbound(piece), "__name__", type(_unbound(piece)).__name__))


def is_users(module: str | None) -> bool:
    """Whether a module of this name is neither Python's nor an installed package's."""
    if module is None or module == "__main__":
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and module.split(".")[0] not in {*sys.stdlib_module_names, "gnuradio"}


def raised_by_user(error: BaseException) -> bool:
    """Whether it came through a module that `load` has been given."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") in _loaded for frame, _ in frames)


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
