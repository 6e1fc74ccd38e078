# SPDX-License-Identifier: GPL-3.0-or-later
"""Every snippet and command of docs/own.md, as a reader would run them."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import yaml
from gnuradio import turbomimo as tm
from support import COMMAND, ROOT, turbomimo, vectors

PAGE = (ROOT / "docs" / "own.md").read_text()
DETECTOR, CODE, CURVE, FLOWGRAPH = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
*OFFLINE, ON_AIR = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(f"{DETECTOR}\n\n{CODE}")
    return tmp_path


def output(folder, *command):
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=100, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


def shell(folder, script):
    alias = f'turbomimo() {{ timeout 90 {shlex.join(COMMAND)} "$@"; }}\n'
    return output(folder, "bash", "-ec", alias + script)


@pytest.mark.parametrize("shape", [(), (40,), (40, 2, 2)])
def test_the_detector_agrees_with_the_search_where_max_log_is_close(shape):
    exec(DETECTOR, space := {})
    rng = np.random.default_rng(0)
    y, H, noise_var, _ = vectors(rng, 40, 2, 2, tm.qam(4), 25)
    noise = noise_var * np.ones(shape) * (np.array([[2, 1j], [-1j, 1]]) if shape[1:] else 1)
    given = (y, H, noise, tm.qam(4), rng.normal(size=(40, 4)))
    assert np.allclose(space["log_map"](*given), tm.detect(*given).extrinsic, atol=np.log(8))


def test_the_curve_falls_with_snr_and_with_a_second_pass(folder):
    ber = np.loadtxt(output(folder, sys.executable, "-c", CURVE).splitlines())[:, 2]
    assert np.all(np.diff(ber) < 0)


def test_the_flowgraph(folder):
    stats = eval(output(folder, sys.executable, "-c", FLOWGRAPH).splitlines()[-1])
    assert (stats["frames"], stats["code_errors"]) == (50, 0)
    assert stats["crc_failures"] < 10


def test_the_commands(folder):
    assert "3 passed the FCS, 0 failed" in shell(folder, "".join(OFFLINE))
    assert (folder / "mine.png").exists()
    assert (folder / "exit-chart.png").exists()


def test_the_air(radio, folder, monkeypatch):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(folder))
    assert "0 failed" in shell(folder, OFFLINE[0].splitlines()[0] + "\n" + ON_AIR)


def test_the_example_has_the_pages_detector():
    blocks = yaml.safe_load((ROOT / "examples" / "own_detector.grc").read_text())["blocks"]
    assert blocks[0]["parameters"]["source_code"] == DETECTOR


def test_llrs_of_the_wrong_sign_get_a_hint(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from gnuradio import turbomimo as tm\n"
        "def right(*given): return tm.detect(*given).extrinsic\n"
        "def wrong(*given): return -right(*given)\n"
    )
    link = ["--streams", 2, "--constellation", "qpsk", "--vectors", 64]
    turbomimo("tx", *link, "--count", 2, "--interval", 0, "--out", "link", cwd=tmp_path)
    for command in (["simulate", *link, "--snr", 14, "--frames", 5], ["decode", "link"]):
        for name in ("right", "wrong"):
            said = turbomimo(*command, "--detector", f"mine:{name}", cwd=tmp_path).stderr
            assert ("Check the sign" in said) == (name == "wrong")
