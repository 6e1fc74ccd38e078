# SPDX-License-Identifier: GPL-3.0-or-later
"""Libraries that only some features need."""

import importlib
import sys
from pathlib import Path
from types import ModuleType

_CONDA_NAMES = {"pyqt5": "pyqt", "soundfile": "pysoundfile"}


def require(module: str, purpose: str, how: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {module} ({error}). To get it: {how}") from error


def from_distribution(module: str, purpose: str) -> ModuleType:
    """For libraries that pip would bring a NumPy along with, which breaks GNU Radio."""
    package = module.split(".", maxsplit=1)[0].lower()
    in_conda = Path(sys.base_prefix, "conda-meta").is_dir()
    conda = f"conda install -c conda-forge {_CONDA_NAMES.get(package, package)}"
    return require(module, purpose, conda if in_conda else f"apt install python3-{package}")
