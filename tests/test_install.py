# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways to install, each used from outside the checkout, and the doctor."""

import importlib
import os
import shutil
import subprocess
import sys

import numpy
import pytest
from support import COMMAND, ROOT, turbomimo

SYSTEM_PYTHON = os.path.realpath(sys.executable)
NICE = ["nice", "-n", "19"]  # or a build would starve the radios' tests that run beside it


def call(*command, home, status=0, **variables):
    """In the environment of a user who has never run ./run."""
    unset = ("PYTHONPATH", "GRC_BLOCKS_PATH", "VIRTUAL_ENV")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment["PATH"] = environment["PATH"].replace(f"{sys.prefix}/bin:", "")
    done = subprocess.run(
        list(map(str, command)),
        cwd=home,
        env=environment | {"HOME": str(home)} | variables,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def building(tmp_path):
    """Variables that keep pip's configuration, and let ccache reuse the checkout's objects."""
    ccache = {
        "CCACHE_DIR": os.environ.get("CCACHE_DIR", f"{ROOT}/.ccache"),
        "CMAKE_CXX_COMPILER_LAUNCHER": shutil.which("ccache") or "",
        "CXX": os.environ.get("CXX", "c++"),  # pip would call the same compiler by another name
    }
    return {"HOME": os.environ["HOME"], "CMAKE_BUILD_PARALLEL_LEVEL": str(os.cpu_count()), **ccache}


@pytest.fixture
def source(tmp_path):
    """A repository of the checkout's files as they are now."""
    folder = tmp_path / "source"
    names = call(
        "git", "-C", ROOT, "ls-files", "-co", "--exclude-standard", home=tmp_path
    ).splitlines()
    for name in (name for name in names if (ROOT / name).exists()):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "-A"], [*identity, "commit", "-m", "Copy"]):
        call("git", *arguments, home=folder)
    return folder


def assert_works(command, home):
    assert '"frames": 50' in call(
        command, "simulate", "--snr", 14, "--frames", 50, "--json", home=home
    )
    importlib.import_module("gnuradio.grc")  # skips the rest of the test if there is no Companion


def assert_works_in_companion(command, home, **variables):
    assert "Companion finds the blocks" in call(command, "doctor", home=home, **variables)
    call("grcc", "-o", home, ROOT / "examples" / "turbo_headless.grc", home=home, **variables)
    assert "'frames': 1000" in call(SYSTEM_PYTHON, "turbo_headless.py", home=home, **variables)


@pytest.mark.install
@pytest.mark.timeout(2400)  # its build gets only the time that the other tests leave
def test_cmake_and_make_install(tmp_path, source, building):
    prefix, build = tmp_path / "prefix", source / "build"
    build.mkdir()
    call("cmake", "..", f"-DCMAKE_INSTALL_PREFIX={prefix}", home=build, **building)
    make = [*NICE, "make", f"-j{os.cpu_count()}", "install"]
    call(*make, home=build, CCACHE_BASEDIR=str(source), **building)
    shutil.rmtree(source)
    assert (prefix / "include/gnuradio/turbomimo/sphere_detector.h").exists()

    project = shutil.copytree(ROOT / "tests" / "cpp_user", tmp_path / "project")
    call("cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={prefix}", home=project, **building)
    call("cmake", "--build", "build", home=project, **building)
    assert call(project / "build" / "link", home=project).split()[-1] == "10110010"

    (site,) = prefix.glob("lib/python*/*-packages")
    paths = {"PYTHONPATH": str(site), "GRC_BLOCKS_PATH": str(prefix / "share/gnuradio/grc/blocks")}
    assert_works(prefix / "bin/turbomimo", tmp_path)
    assert_works_in_companion(prefix / "bin/turbomimo", tmp_path, **paths)


def configure(folder, *options, **variables):
    command = ["cmake", "-S", ROOT, "-B", folder / "build", "-GNinja", *options]
    done = subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, check=False
    )
    return done.returncode, " ".join(done.stderr.split())


def test_an_old_highway_is_named(tmp_path):
    (tmp_path / "hwy-config.cmake").touch()
    (tmp_path / "hwy-config-version.cmake").write_text("set(PACKAGE_VERSION 0.16.0)")
    only_there = [f"-DCMAKE_FIND_ROOT_PATH={tmp_path}", "-DCMAKE_FIND_ROOT_PATH_MODE_PACKAGE=ONLY"]
    status, said = configure(tmp_path, *only_there, f"-DCMAKE_PREFIX_PATH={tmp_path}")
    assert status != 0
    assert "Highway 1.0 or later (libhwy-dev), but the one here is version 0.16.0" in said


def test_another_pybind11_is_passed_over_or_refused(tmp_path):
    other = tmp_path / "other"
    (other / "pybind11").mkdir(parents=True)
    (other / "pybind11" / "pybind11.h").write_text("#define PYBIND11_INTERNALS_VERSION 999\n")
    (other / "pybind11Config.cmake").write_text(f"set(pybind11_INCLUDE_DIRS {other})")
    paths = {"CMAKE_PREFIX_PATH": str(other), "pybind11_ROOT": str(other)}
    assert configure(tmp_path, f"-DCMAKE_PREFIX_PATH={other}", **paths)[0] == 0
    for forced in (f"-Dpybind11_DIR={other}", f"-DCMAKE_CXX_FLAGS=-I{other}"):
        status, said = configure(tmp_path, "-Upybind11_DIR", forced)
        assert status != 0
        assert "pybind11 mismatch" in said


@pytest.mark.install
@pytest.mark.timeout(2400)  # its build gets only the time that the other tests leave
def test_pip_makes_a_wheel_from_git_and_installs_it(tmp_path, source, building):
    call(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", "venv", home=tmp_path)
    pip, command = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/turbomimo"
    building["SKBUILD_BUILD_DIR"] = "build"
    building |= {"CCACHE_BASEDIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    call(*NICE, pip, "wheel", "--no-deps", f"git+file://{source}", home=tmp_path, **building)
    (wheel,) = tmp_path.glob("*.whl")
    call(pip, "install", wheel, home=tmp_path, **building)
    shutil.rmtree(source)
    assert numpy.__file__ in call(
        pip.with_name("python"), "-c", "import numpy; print(numpy.__file__)", home=tmp_path
    )
    assert_works(command, tmp_path)
    assert "Blocks not found" in call(command, "doctor", home=tmp_path, status=1)
    call(command, "install-blocks", home=tmp_path)
    assert_works_in_companion(command, tmp_path)
    call(command, "install-blocks", "--remove", home=tmp_path)
    assert "Blocks not found" in call(command, "doctor", home=tmp_path, status=1)


def test_doctor_explains_the_wrong_python(tmp_path):
    call(SYSTEM_PYTHON, "-m", "venv", "--without-pip", "isolated", home=tmp_path)
    report = call(
        "isolated/bin/python",
        *COMMAND[1:],
        "doctor",
        home=tmp_path,
        status=1,
        PYTHONPATH=f"{ROOT}/python",
    )
    assert "Wrong Python" in report
    assert "--system-site-packages" in report


@pytest.mark.parametrize(
    ("file", "text", "explanation"),
    [
        ("numpy.py", "__version__ = '9.0.0'", "NumPy mismatch"),
        ("pmt.py", "", "PyPI's package of that name"),
        (
            "gnuradio/turbomimo.py",
            "raise ImportError('referenced unknown base type \"gr::block\"')",
            "pybind11 mismatch",
        ),
    ],
)
def test_doctor_explains_a_broken_library(tmp_path, file, text, explanation):
    (tmp_path / "broken" / file).parent.mkdir(parents=True)
    (tmp_path / "broken" / file).write_text(text)
    assert explanation in call(
        *COMMAND, "doctor", home=tmp_path, status=1, PYTHONPATH=str(tmp_path / "broken")
    )


@pytest.mark.parametrize(
    ("conda", "advice", "other"), [(True, "conda install", "apt"), (False, "apt install", "conda")]
)
def test_doctor_names_the_package_manager_that_fits(tmp_path, conda, advice, other):
    if conda:
        (tmp_path / "conda-meta").mkdir()
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio/turbomimo.py").write_text("raise ImportError('unknown base type')")
    start = f"import sys, turbomimo_command as c; sys.base_prefix = '{tmp_path}'; exit(c.main())"
    report = call(
        sys.executable, "-c", start, "doctor", home=tmp_path, status=1, PYTHONPATH=str(tmp_path)
    ).splitlines()[-1]
    assert advice in report
    assert other not in report


def test_the_companion_of_another_gnu_radio_is_left_alone(tmp_path):
    (tmp_path / "other/gnuradio").mkdir(parents=True)
    for name in ("__init__.py", "gr.py"):
        (tmp_path / "other/gnuradio" / name).touch()
    companion = tmp_path / "gnuradio-companion"
    companion.write_text(f"#!/usr/bin/env PYTHONPATH={tmp_path}/other {SYSTEM_PYTHON}\n")
    companion.chmod(0o755)
    variables = {"HOME": str(tmp_path), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    assert (
        "not installed for this GNU Radio" in turbomimo("doctor", env=os.environ | variables).stdout
    )
    refused = turbomimo("install-blocks", status=1, env=os.environ | variables)
    assert "belongs to another GNU Radio" in refused.stderr
