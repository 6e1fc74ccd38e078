# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' detectors and codes in the simulator, its workers and stored sweeps, and the commands."""

import json
import pickle
import subprocess
import threading
import traceback
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._study.fingerprint import fingerprint
from own_codes import Wrapped
from support import COMMAND, Loop, json_lines, turbomimo

FMT = tm.frame_format(2, tm.qam(16), vectors=32)
MINE = """
import numpy as np
from gnuradio import turbomimo as tm

SCALE = {"all": 1.0}
NAMES = {"a", "b", "c", "d"}

def scaled(llrs):
    return SCALE["all"] * llrs if "a" in NAMES else 0

def detect(*frame):
    return scaled(tm.detect(*frame).extrinsic)

def broken(*frame):
    raise ValueError("my own mistake")

class Twice:
    k, n = 4, 8
    def encode(self, bits):
        return np.tile(bits, 2).tolist()
    def decode(self, llrs):
        return scaled(np.roll(llrs, 4, axis=1)), llrs[:, :4] + llrs[:, 4:]

class Broken(Twice):
    decode = broken
"""
SMALL = ["--streams", 2, "--vectors", 32, "--channel", "rayleigh", "--snr", 9, "--frames", 20]


def ours(*frame, scale=1.0):
    return scale * tm.detect(*frame).extrinsic


def counts(rows):
    return [(row["frames"], row["fer"], row["ber"]) for row in rows]


def study(fmt=FMT, detector="sphere", channel="tgn-c", **options):
    link = tm.Link(fmt, channel, detector=detector)
    return counts(tm.simulate(9, link, 2, **{"frames": 150} | options))


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


@pytest.mark.parametrize("workers", [1, 3])
def test_a_function_gives_the_counts_of_the_detector_that_it_calls(workers):
    expected = study()
    assert expected[0][1] > expected[1][1] > 0
    assert study(detector=ours, workers=workers) == expected


@pytest.mark.parametrize("detector", ["sphere", ours])
def test_shortcuts_decide_as_the_blocks_do(detector):
    fmt = tm.frame_format(crc=True)
    link = tm.Link(fmt, "rayleigh", llr_max=8, shortcuts=True, detector=detector)
    sent = link._transmit(9, 0, 0)
    given = SimpleNamespace(fmt=fmt, rx=4, y=sent.y[:60], H=sent.H[:60], noise_var=sent.noise_var)
    loop = Loop(given, llr_max=8, max_nodes=None, shortcuts=True, detector=detector).run()
    errors = np.count_nonzero(loop.bits != sent.bits[:60])
    assert errors > 0
    assert tm.simulate(9, link, [4], frames=60)[0]["ber"] == errors / loop.bits.size


def test_the_command_takes_shortcuts(tmp_path):
    flags = ["simulate", "--snr", 22, "--frames", 50, "--llr-max", 8, "--out"]
    exact = json_lines(*flags, tmp_path / "exact", "--crc")[-1]
    quick = json_lines(*flags, tmp_path / "quick", "--shortcuts")[-1]
    assert quick["fer"] == exact["fer"] == 0
    assert quick["nodes"] < exact["nodes"] / 4
    refused = turbomimo(*flags, tmp_path / "exact", "--shortcuts", status=2)
    assert "other settings: shortcuts is None there and True here." in refused.stderr


def test_a_link_with_a_function_can_be_pickled():
    link = tm.Link(FMT, detector=partial(ours, scale=0.7))
    assert pickle.loads(pickle.dumps(link))._settings() == link._settings()


def test_an_exception_ends_the_run_as_it_is():
    def faulty(*frame):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as raised:
        study(detector=faulty, workers=2)
    assert traceback.extract_tb(raised.tb)[-1].name == "faulty"
    with pytest.raises(ValueError, match=r"<lambda> must have shape .* \(32, 8\), not \(32, 2\)"):
        study(detector=lambda y, *_: y.real)


def test_a_sweep_resumes_under_the_same_function_only(tmp_path):
    calls, settings = [], {"scale": 1.0}

    def counting(*frame):
        calls.append(1)
        return ours(*frame, **settings)

    run = partial(study, detector=counting, file=tmp_path / "sweep")
    first, made = run(), len(calls)
    assert (run(), len(calls)) == (first, made)
    settings["scale"] = 0.7
    with pytest.raises(ValueError, match="other settings: detector is counting:"):
        run()


def defined(source):
    exec(source, space := {"__name__": "__main__", "np": np, "threading": threading})
    return space["f"]


@pytest.mark.parametrize(
    "source",
    [
        "def f(y): return y * @",
        "def f(y, k=@): return y * k",
        "def f(y, *, k=@): return y * k",
        "K = np.full(3000, 1.0); K[1500] = @\ndef f(y): return [K * x for x in y]",
        "def g(y): return f(y) + @\ndef f(y): return g(y)",
        "f = (lambda k: lambda y: y * k)(@)",
        "import functools\n@@functools.cache\ndef g(): return @\ndef f(y): return g()",
        "class A:\n def g(self): return @\nclass B(A):\n def __call__(s): return s.g()\nf = B()",
        "class A:\n def __call__(s): pass\nf = A(); f.k, f.lock = {'k': @}, threading.Lock()",
        "class A:\n @@staticmethod\n def g(): return @\n def h(s): return s.g()\nf = A().h",
    ],
)
def test_what_counts_as_a_change(source):
    def with_value(value, comment=""):
        text = "@".join(part.replace("@", str(value)) for part in source.split("@@"))
        return fingerprint(defined(comment + text))

    assert with_value(2) == with_value(2, "# a comment\n\n") != with_value(3)


def test_the_command_resumes_until_the_module_changes(mine):
    flags = ["simulate", *SMALL, "--detector", "mine:detect", "--out", "sweep"]
    first = json_lines(*flags)
    assert counts(first) == counts(json_lines("simulate", *SMALL))
    assert json_lines(*flags) == first  # with its timings, so nothing ran again
    mine.write_text(MINE.replace("1.0", "0.75"))
    assert "other settings: detector is detect:" in turbomimo(*flags, status=2).stderr


def test_a_module_that_python_hides_is_explained(mine):
    mine.rename("json.py")
    with pytest.raises(ValueError, match=r"rename json\.py"):
        tm.Link(detector="json:detect")


def failing(*arguments, piece=("--detector", "mine:broken")):
    command = [*COMMAND, *map(str, arguments), *piece]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
    assert done.stderr.count(", line 15, in broken") == 1, done.stderr
    assert "ValueError: my own mistake" in done.stderr
    return done


@pytest.mark.parametrize("command", ["simulate", "exit-chart"])
def test_a_study_shows_the_users_traceback(command, mine):
    assert failing(command, *SMALL).returncode == 2
    assert failing(command, *SMALL, piece=("--code", "mine:Broken")).returncode == 2


def test_exit_chart(mine):
    charts = [
        json.loads(turbomimo("exit-chart", *SMALL, "--json", *flags).stdout)
        for flags in ([], ["--detector", "mine:detect"])
    ]
    assert np.allclose(charts[0]["detector"], charts[1]["detector"], atol=1e-3)
    assert np.allclose(charts[0]["trajectory"], charts[1]["trajectory"], atol=1e-3)


def test_a_code_gives_the_counts_of_the_one_that_it_wraps_and_resumes(tmp_path):
    code = Wrapped()
    run = partial(study, tm.frame_format(code=code), frames=30, file=tmp_path / "sweep")
    assert run(workers=2) == study(tm.frame_format(), frames=30)
    before = len(code.calls)
    run()
    assert len(code.calls) == before + 1  # for the encoder's digest


def test_no_code_has_the_textbooks_error_rate():
    flags = ["--streams", 1, "--constellation", "bpsk", "--channel", "rayleigh", "--snr", 10]
    (row,) = json_lines("simulate", *flags, "--code", "none", "--iterations", 1)
    assert row["ber"] == pytest.approx((1 - np.sqrt(10 / 11)) / 2, rel=0.06)


def test_a_sweep_does_not_resume_under_another_decoder(mine):
    flags = ["simulate", *SMALL, "--code", "mine:Twice", "--out", "sweep", "--plot", "a.png"]
    assert json_lines(*flags) == json_lines(*flags)
    mine.write_text(MINE.replace("1.0", "0.75"))
    assert "other settings: code is Twice-4-8:" in turbomimo(*flags, status=2).stderr


@pytest.mark.parametrize(("code", "slope"), [("mine:Twice", 1), ("none", 0)])
def test_the_exit_curves_of_repetition_and_of_no_code(code, slope, mine):
    chart = json.loads(turbomimo("exit-chart", *SMALL, "--json", "--code", code).stdout)
    assert np.allclose(chart["decoder"], slope * np.array(chart["prior"]), atol=0.05)


def test_decode(mine):
    turbomimo("tx", "--out", "air", "--mcs", 11, "--count", 3, "--interval", 0)
    packets = json_lines("decode", "air.sigmf-meta", "--detector", "mine:detect")
    assert [packet["fcs_ok"] for packet in packets] == [True] * 3
    said = failing("decode", "air.sigmf-meta").stderr
    assert "Your own detector failed" in said
    assert "No cause could be measured" not in said


def test_workers_in_other_processes_need_not_have_the_module(mine, tmp_path_factory, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert (
            study(detector=lambda *frame: tm.detect(*frame).extrinsic, scheduler=cluster) == study()
        )
        monkeypatch.chdir(mine.parent)
        flags = ["simulate", *SMALL, "--scheduler", cluster.scheduler_address]
        remote = json_lines(*flags, "--detector", "mine:detect", "--code", "mine:Twice")
        assert counts(remote) == counts(json_lines("simulate", *SMALL, "--code", "mine:Twice"))
        assert failing(*flags).returncode == 2
