# SPDX-License-Identifier: GPL-3.0-or-later
import importlib
import os
import signal
import sys
from pathlib import Path

import pytest
from gnuradio import turbomimo as tm
from hypothesis import HealthCheck, settings
from support import ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job starts with SIGINT ignored, and its children inherit that. A handler
# here serves both the tests that interrupt themselves and those that interrupt a child, for which
# exec restores the default.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "pthread_sigmask"):
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

# Packaged apart from GNU Radio's core by conda-forge, or not by it at all.
OPTIONAL_MODULES = ("gnuradio.grc", "gnuradio.qtgui", "gnuradio.soapy", "gnuradio.uhd")
OPTIONAL_PROGRAMS = ("/usr/bin/time", "tshark", "xvfb-run")


def lacking(what):
    if os.environ.get("TURBOMIMO_REQUIRE_TOOLS"):
        pytest.fail(f"{what} is not installed")
    pytest.skip(f"{what} is not installed", allow_module_level=True)


class LastFinder:
    """Python asks it only for modules that it has not found."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name in OPTIONAL_MODULES:
            lacking(name)


sys.meta_path.append(LastFinder)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(call):
    error = call.excinfo and call.excinfo.value
    if isinstance(error, FileNotFoundError) and error.filename in OPTIONAL_PROGRAMS:
        call.excinfo = pytest.CallInfo.from_call(lambda: lacking(error.filename), call.when).excinfo


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("TURBOMIMO_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("TURBOMIMO_REQUIRE_DATA") else pytest.skip)(
            f"the third-party test data is not in {folder}; set TURBOMIMO_DATA"
        )
    return folder


@pytest.fixture(params=tm.instruction_sets())
def isa(request):
    before = tm.instruction_set()
    tm.set_instruction_set(request.param)
    yield request.param
    tm.set_instruction_set(before)


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def radio(tmp_path, monkeypatch):
    importlib.import_module("gnuradio.soapy")
    plugins = ROOT / "build" / "practice_radio"
    if not any(plugins.glob("*.so")):
        lacking("the practice radio, which needs SoapySDR's headers,")
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(plugins))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(tmp_path))  # hides every other driver
    monkeypatch.chdir(tmp_path)
    return "driver=turbomimo_test,air=air.cf32,log=log"
