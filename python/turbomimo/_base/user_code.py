# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' own detectors and codes: naming them, finding them, and surviving their mistakes."""

import importlib
import sys
import threading
import traceback
from functools import reduce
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


class FirstError:
    """Prints the first exception that it is shown, with its traceback."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._unused = threading.Lock()

    def show(self, error: BaseException) -> None:
        if self._unused.acquire(blocking=False):
            lines = traceback.format_exception(error)
            sys.stderr.write(
                f"turbomimo: {self._subject} failed. Later failures are only counted.\n"
                + "".join(lines)
            )
