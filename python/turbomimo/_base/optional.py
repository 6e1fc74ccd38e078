# SPDX-License-Identifier: GPL-3.0-or-later
"""Libraries that only some features need."""

import importlib
from types import ModuleType


def require(module: str, purpose: str, how: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {module} ({error}). To get it: {how}") from error


def from_distribution(module: str, purpose: str) -> ModuleType:
    """For libraries that pip would bring a NumPy along with, which breaks GNU Radio."""
    return require(module, purpose, f"apt install python3-{module.split('.', maxsplit=1)[0]}")
