# SPDX-License-Identifier: GPL-3.0-or-later
"""Naming a user's code: on the command line, in recordings and in Companion."""

import json
import shutil
import subprocess
import sys

import pytest
import yaml
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._code.naming import code_identity, named_code
from gnuradio.turbomimo._io.link_settings import checked_settings
from hypothesis import given
from hypothesis import strategies as st
from own_codes import REPEAT, Repeat
from support import ROOT, json_lines, turbomimo

STORED = ROOT / "tests" / "stored" / "link-v2.sigmf-meta"


def link_in(meta):
    return json.loads(meta.read_text())["global"]["turbomimo:link"]


def test_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert named_code("none") is tm.uncoded()
    assert named_code("own_codes:REPEAT") is REPEAT
    assert {type(named_code(f"own_codes:{name}")) for name in ("Repeat", "make")} == {Repeat}
    (tmp_path / "a:b").touch()
    assert [named_code(text) for text in ("133 171", "wifi-648-1/2", "a:b", "")] == [None] * 4
    for text, message in [("no:such", "cannot load"), ("math:sin", "call"), ("math:pi", "lacks")]:
        with pytest.raises((TypeError, ValueError), match=message):
            named_code(text)


def test_identity_follows_the_encoder_and_stays_as_stored():
    changed = Repeat()
    changed.encode = lambda bits: Repeat().encode(bits[:, ::-1])
    assert code_identity(REPEAT).items() < link_in(STORED)["code"].items()
    assert code_identity(changed)["digest"] != code_identity(REPEAT)["digest"]


@pytest.mark.parametrize(("code", "version"), [("none", 2), ("wifi-648-1/2", 1)])
def test_a_recording_brings_any_code_but_a_users(code, version, tmp_path):
    turbomimo("tx", "--code", code, "--streams", 2, "--count", 2, "--out", tmp_path / "r")
    assert link_in(tmp_path / "r.sigmf-meta")["version"] == version
    assert [line["crc_ok"] for line in json_lines("decode", tmp_path / "r")] == [True] * 2


def test_decode_runs_only_the_code_that_the_user_names(tmp_path):
    shutil.copy(ROOT / "tests" / "own_codes.py", tmp_path)
    with (tmp_path / "own_codes.py").open("a") as file:
        file.write("open('imported', 'w').close()\n")
    refusal = turbomimo("decode", STORED, status=2, cwd=tmp_path).stderr
    assert "give --code own_codes:Repeat" in refusal
    assert not (tmp_path / "imported").exists()

    turbomimo("tx", "--code", "own_codes:make", "--count", 1, "--out", "r", cwd=tmp_path)
    for recording in (STORED, "r"):
        (line,) = json_lines("decode", recording, "--code", "own_codes:REPEAT", cwd=tmp_path)
        assert line["crc_ok"]
    other = turbomimo("decode", STORED, "--code", "none", cwd=tmp_path).stderr
    assert "does not encode as own_codes:Repeat did" in other


@given(
    st.sampled_from(["reference", "name", "k", "n", "digest"]),
    st.none() | st.integers() | st.floats() | st.text("a:. ;\n", max_size=6) | st.lists(st.none()),
)
def test_a_damaged_reference_is_refused_by_name(key, value):
    settings = link_in(STORED)
    settings["code"][key] = value
    try:
        outcome = checked_settings(settings)
    except ValueError as error:
        outcome = str(error)
    else:
        assert not set(settings["code"]["reference"]) & set(" ;\n")
    assert outcome is settings or outcome.startswith("turbomimo:link")


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"code": "none", "puncture": "3/4"}, "'bits': 992000"),
        ({"code": "own"}, "Your code must be an object"),
        ({"code": "own", "own": "my_code.Hamming"}, "such as Hamming(), not a class"),
    ],
)
def test_the_frame_format_block(parameters, expected, tmp_path):
    from test_examples import grcc  # noqa: PLC0415  (skips where there is no Companion)

    flowgraph = yaml.safe_load((ROOT / "examples" / "own_code.grc").read_text())
    flowgraph["blocks"][0]["parameters"] = parameters
    (tmp_path / "own_code.grc").write_text(yaml.safe_dump(flowgraph))
    done = grcc(tmp_path / "own_code.grc", tmp_path)
    if done.returncode == 0:
        script = [sys.executable, tmp_path / "own_code.py"]
        done = subprocess.run(script, capture_output=True, text=True, timeout=60, check=True)
    assert expected in done.stdout + done.stderr
