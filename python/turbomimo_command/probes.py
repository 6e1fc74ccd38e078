# SPDX-License-Identifier: GPL-3.0-or-later
"""Questions put to a Python in a process of its own, since a broken import can crash."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent / "gnuradio" / "turbomimo"
FIND_GNURADIO = (
    "import importlib.util as u, os; print(os.path.realpath(u.find_spec('gnuradio.gr').origin))"
)
_CONFIG = (
    "from gnuradio import gr; from gnuradio.grc.core.Config import Config;"
    "config = Config(gr.version(), prefs=gr.prefs());"
)


@dataclass(frozen=True)
class Answer:
    ok: bool
    output: str
    errors: str

    @property
    def cause(self) -> str:
        return (self.errors.strip().splitlines() or ["it crashed"])[-1]


def ask(code: str, python: list[str] | None = None) -> Answer:
    command = [*(python or [sys.executable]), "-c", code]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False, cwd="/")
    except OSError as error:
        return Answer(False, "", str(error))
    return Answer(done.returncode == 0, done.stdout.strip(), done.stderr)


def in_conda() -> bool:
    return Path(sys.base_prefix, "conda-meta").is_dir()


def conda_python() -> list[str] | None:
    """The active conda environment's, if that has GNU Radio."""
    prefix = os.environ.get("CONDA_PREFIX")
    python = prefix and shutil.which("python", path=os.pathsep.join([f"{prefix}/bin", prefix]))
    return [python] if python and ask(FIND_GNURADIO, [python]).ok else None


def companion_python() -> list[str] | None:
    """The command in Companion's first line."""
    program = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if program is None:
        return None
    with open(program, "rb") as file:
        line = file.readline(512)
    return shlex.split(line[2:].decode()) if line.startswith(b"#!") and b"python" in line else None


def companion_is_foreign() -> bool:
    """As when a conda environment has no Companion, and the system has one."""
    ours, theirs = ask(FIND_GNURADIO), ask(FIND_GNURADIO, companion_python())
    return ours.ok and theirs.ok and ours.output != theirs.output


def companion_setting(expression: str) -> Answer:
    """Asks Companion itself, since its folders differ between versions."""
    return ask(f"{_CONFIG} print({expression})", companion_python())


def companion_package() -> Answer:
    return ask("from gnuradio import turbomimo as t; print(t.__path__[0])", companion_python())
