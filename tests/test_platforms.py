# SPDX-License-Identifier: GPL-3.0-or-later
"""What lets the module build and run elsewhere than here."""

import ast
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import gr
from gnuradio import turbomimo as tm
from support import ROOT


def test_the_bindings_have_gnu_radios_pybind11_tags():
    def tags(module):
        return set(re.findall(rb"__pybind11_internals_v\w+?__", Path(module.__file__).read_bytes()))

    assert tags(tm._native) == tags(gr.gr_python) != set()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="ARM has only NEON")
def test_every_highway_offers_the_same_instruction_sets():
    assert (
        tm.instruction_sets()
        == ["avx512", "avx2", "sse4", "portable"][-len(tm.instruction_sets()) :]
    )


def test_no_module_needs_unix_to_be_imported():
    unix = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
    files = list((ROOT / "python").rglob("*.py"))
    assert files
    for file in files:
        for statement in ast.parse(file.read_text()).body:
            if isinstance(statement, ast.Import):
                assert not unix & {name.name for name in statement.names}, file
            elif isinstance(statement, ast.ImportFrom):
                assert statement.module not in unix, file


@pytest.mark.parametrize(
    "file", ["CMakeLists.txt", "pyproject.toml", "debian/changelog", "packaging/conda/recipe.yaml"]
)
def test_every_package_has_the_modules_version(file):
    pattern = r'(?:gr-turbomimo VERSION |version = "|gr-turbomimo \(|version: )([\d.]+)'
    assert re.search(pattern, (ROOT / file).read_text())[1] == tm.__version__


def test_the_suite_can_interrupt_in_a_background_job():
    tests = [
        "tests/test_detect.py::test_ctrl_c_interrupts_one_endless_vector",
        f"{__file__}::test_a_child_can_be_interrupted",
    ]
    pytest_ = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--timeout=30", *tests]
    ignoring = ["sh", "-c", 'trap "" INT; exec "$@"', "sh", *pytest_]
    done = subprocess.run(ignoring, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def test_a_child_can_be_interrupted():
    with subprocess.Popen(["sleep", "20"]) as child:
        child.send_signal(signal.SIGINT)
    assert child.returncode == -signal.SIGINT


class Checkout:
    """./run alone in a folder, with a made-up conda environment. Its tools only leave a trace."""

    NEEDED = "gnuradio-core cmake ninja pkg-config fftw gmp libboost-devel libhwy pybind11 zlib"

    def __init__(self, folder):
        self.folder, self.conda, self.trace = folder, folder / "conda", folder / "trace"
        shutil.copy(ROOT / "run", folder)
        (self.conda / "conda-meta").mkdir(parents=True)
        for package in self.NEEDED.split():
            self.record(package).touch()
        for tool in ("sudo", "apt-get", "dpkg-query", "cmake", "ninja", "turbomimo"):
            self.script(folder / "tools" / tool, f'echo {tool} >>"{self.trace}"')
        self.script(
            self.conda / "bin" / "python",
            'if [ "$2" = venv ]; then rm -rf "$5"; mkdir -p "$5/bin"; cp "$0" "$5/bin"; fi',
        )

    def record(self, package, version="1.0"):
        return self.conda / "conda-meta" / f"{package}-{version}-0.json"

    @staticmethod
    def script(file, text):
        file.parent.mkdir(exist_ok=True)
        file.write_text(f"#!/bin/sh\n{text}\n")
        file.chmod(0o755)

    def run(self, status=0, **variables):
        variables = {"CONDA_PREFIX": str(self.conda), "CXX": "c++"} | variables
        variables["PATH"] = f"{self.folder}/tools:{os.defpath}"
        done = subprocess.run(
            [self.folder / "run", "demo"],
            env=variables,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == status, done.stderr
        return done.stderr


def test_run_says_what_a_conda_environment_lacks(tmp_path):
    checkout = Checkout(tmp_path)
    checkout.record("libhwy").unlink()
    said = checkout.run(status=1, CXX="")
    assert "conda install -c conda-forge --freeze-installed libhwy c-compiler cxx-compiler" in said
    assert not checkout.trace.exists()


def test_run_keeps_a_build_only_for_the_libraries_that_it_was_made_with(tmp_path):
    checkout, built = Checkout(tmp_path), tmp_path / "build"
    built.mkdir()  # as the system's GNU Radio would have left it
    checkout.run()
    assert not built.exists()
    assert set(checkout.trace.read_text().split()) == {"cmake", "ninja", "turbomimo"}
    built.mkdir()
    checkout.run()
    assert built.exists()
    checkout.record("gnuradio-core").rename(checkout.record("gnuradio-core", "2.0"))
    checkout.run()
    assert not built.exists()
