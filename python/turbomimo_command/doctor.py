# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo doctor`: finds the usual broken set-ups, and says how to mend them."""

import argparse
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

from .probes import (
    FIND_GNURADIO,
    ask,
    companion_is_foreign,
    companion_package,
    companion_python,
    companion_setting,
    conda_python,
    in_conda,
)

Finding = tuple[bool, str]
PIP = f"{shlex.quote(sys.executable)} -m pip"
# Linux's three, then macOS's two and Windows'.
LOADER_ERRORS = (
    "shared object",
    "undefined symbol",
    "version `GLIBC",
    "Library not loaded",
    "Symbol not found",
    "DLL load failed",
)


def _install(apt: str, conda: str) -> str:
    return f"`conda install -c conda-forge {conda}`" if in_conda() else f"`apt install {apt}`"


def _undo_pip(package: str, conda: str) -> str:
    """In a conda environment itself, pip writes over a package. Elsewhere it only hides one."""
    advice = f"`{PIP} uninstall {package}`"
    if in_conda() and sys.prefix == sys.base_prefix:
        advice += f", then `conda install -c conda-forge --force-reinstall {conda}`"
    return advice


def _python() -> Finding:
    if ask(FIND_GNURADIO).ok:
        return True, f"Python {sys.executable} sees GNU Radio"
    right = conda_python() or companion_python()
    if right is None:
        return False, f"GNU Radio 3.10 was not found: {_install('gnuradio', 'gnuradio')}."
    return False, (
        f"Wrong Python: {sys.executable} cannot see GNU Radio, which belongs to {right[-1]}. "
        f"Make an environment with `{shlex.join(right)} -m venv --system-site-packages DIR`, "
        "and install gr-turbomimo there."
    )


def _numpy() -> Finding:
    undo = _undo_pip("numpy", "numpy")
    used = ask("import numpy; print(numpy.__version__)")
    if not used.ok:
        return False, f"NumPy does not load ({used.cause}). If pip put it there: {undo}."
    beside = ask(
        "import gnuradio, os, importlib.metadata as m;"
        "site = os.path.dirname(os.path.dirname(gnuradio.__file__));"
        "print(next(iter(m.distributions(name='numpy', path=[site]))).version)"
    )
    if beside.ok and beside.output.split(".")[0] != used.output.split(".")[0]:
        return False, (
            f"NumPy mismatch: GNU Radio was built for NumPy {beside.output}, but {used.output} "
            f"hides it. Remove that one: {undo}."
        )
    return True, f"NumPy {used.output}"


def _gnuradio() -> Finding:
    if not ask("import pmt; pmt.PMT_NIL").ok:
        return False, (
            "`pmt` is not GNU Radio's. PyPI's package of that name is unrelated: "
            f"{_undo_pip('pmt', 'gnuradio-pmt')}."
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
        right = _install("pybind11-dev", "pybind11 pybind11-abi")
        return False, (
            "pybind11 mismatch: gr-turbomimo was built with another pybind11 than GNU Radio. "
            f"Remove PyPI's pybind11, run {right}, and build again in a new folder."
        )
    if any(sign in loaded.errors for sign in LOADER_ERRORS):
        return False, f"gr-turbomimo was built for other libraries; build it again. {loaded.cause}"
    return False, f"gr-turbomimo does not load: {loaded.cause}"


def _companion() -> Finding:
    folders = companion_setting("*config.block_paths, sep='\\n'")
    if not folders.ok or companion_is_foreign():
        how = _install("gnuradio", "gnuradio-grc gnuradio-qtgui")
        return True, f"Companion is not installed for this GNU Radio. To add it: {how}"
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
