# SPDX-License-Identifier: GPL-3.0-or-later
import os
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
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(ROOT / "build" / "practice_radio"))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(tmp_path))  # hides every other driver
    monkeypatch.chdir(tmp_path)
    return "driver=turbomimo_test,air=air.cf32,log=log"
