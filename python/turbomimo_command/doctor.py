# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo doctor`: finds the usual broken set-ups, and says how to mend them."""

import argparse
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

from .probes import ask, companion_package, companion_python, companion_setting

Finding = tuple[bool, str]
PIP = f"{shlex.quote(sys.executable)} -m pip"


def _python() -> Finding:
    if ask("import importlib.util as u; assert u.find_spec('gnuradio.gr')").ok:
        return True, f"Python {sys.executable} sees GNU Radio"
    right = companion_python()
    if right is None:
        return False, "GNU Radio was not found. Install version 3.10 (apt install gnuradio)."
    return False, (
        f"Wrong Python: {sys.executable} cannot see GNU Radio, which belongs to {right[-1]}. "
        f"Make an environment with `{shlex.join(right)} -m venv --system-site-packages DIR`, "
        "and install gr-turbomimo there."
    )


def _numpy() -> Finding:
    used = ask("import numpy; print(numpy.__version__)")
    if not used.ok:
        return (
            False,
            f"NumPy does not load ({used.cause}). If pip put it there: `{PIP} uninstall numpy`.",
        )
    beside = ask(
        "import gnuradio, os, importlib.metadata as m;"
        "site = os.path.dirname(os.path.dirname(gnuradio.__file__));"
        "print(next(iter(m.distributions(name='numpy', path=[site]))).version)"
    )
    if beside.ok and beside.output.split(".")[0] != used.output.split(".")[0]:
        return False, (
            f"NumPy mismatch: GNU Radio was built for NumPy {beside.output}, but {used.output} "
            f"hides it. Remove that one: `{PIP} uninstall numpy`."
        )
    return True, f"NumPy {used.output}"


def _gnuradio() -> Finding:
    if not ask("import pmt; pmt.PMT_NIL").ok:
        return False, (
            "`pmt` is not GNU Radio's. PyPI's package of that name is unrelated: "
            f"`{PIP} uninstall pmt`."
        )
    version = ask("from gnuradio import gr; print(gr.version())")
    if not version.ok:
        return False, f"GNU Radio does not load: {version.cause}"
    if not version.output.lstrip("v").startswith("3.10"):
        return False, f"GNU Radio is {version.output}, but gr-turbomimo is for 3.10."
    return True, f"GNU Radio {version.output}"


def _module() -> Finding:
    loaded = ask("from gnuradio import turbomimo as t; print(t.__version__, t.instruction_set())")
    if loaded.ok:
        return True, "gr-turbomimo {}, running on {}".format(*loaded.output.split()[-2:])
    if "unknown base type" in loaded.errors:
        return False, (
            "pybind11 mismatch: gr-turbomimo was built with another pybind11 or compiler than "
            "GNU Radio. Remove PyPI's pybind11, install the distribution's (pybind11-dev), and "
            "build again."
        )
    if "shared object" in loaded.errors or "undefined symbol" in loaded.errors:
        return False, f"gr-turbomimo was built for other libraries; build it again. {loaded.cause}"
    return False, f"gr-turbomimo does not load: {loaded.cause}"


def _companion() -> Finding:
    folders = companion_setting("*config.block_paths, sep='\\n'")
    if not folders.ok:
        return True, "Companion is not installed"
    paths = folders.output.splitlines()
    if not any(any(Path(p).rglob("turbomimo_sphere_detector.block.yml")) for p in paths):
        return False, (
            f"Blocks not found: Companion looks in {', '.join(paths)}. "
            "Run `turbomimo install-blocks`."
        )
    if not companion_package().ok:
        return False, "Companion's Python cannot import the module. Run `turbomimo install-blocks`."
    return True, "Companion finds the blocks"


def _findings() -> Iterator[Finding]:
    for check in (_python, _numpy, _gnuradio, _module, _companion):
        yield check()


def main(arguments: list[str]) -> int:
    argparse.ArgumentParser("turbomimo doctor", description=__doc__).parse_args(arguments)
    for ok, text in _findings():
        print("ok     " if ok else "PROBLEM", text)
        if not ok:  # each check needs the ones before it
            return 1
    return 0
