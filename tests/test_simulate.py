# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import json
import resource
import shutil
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.stats
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._study import exit_chart, reproduction
from support import COMMAND, ROOT, json_lines, turbomimo, until

SWEEP = ["simulate", "--snr", 13, 14, "--iterations", 2, "--clip", 0.1, "--frames", 4000]


def counts(rows):
    return [{key: value for key, value in row.items() if key != "cpu_us"} for row in rows]


@pytest.fixture(scope="module")
def expected():
    return counts(json_lines(*SWEEP))


def test_error_rates_at_13_db_match_the_reference():
    rows = tm.simulate(13, iterations=[1, 2, 4, 8], frames=3000)
    for row, reference in zip(rows, (0.61, 0.077, 0.015, 0.011), strict=True):
        assert row["fer"] == pytest.approx(
            reference, abs=3.5 * np.sqrt(reference * (1 / 3000 + 1 / 5000))
        )


def test_operating_points_match_the_reference():
    rows = tm.operating_points(iterations=[1, 2, 4], errors=60, frames=6000, start_db=16.5)
    np.testing.assert_allclose([row["snr_db"] for row in rows], [16.6, 14.1, 13.2], atol=0.3)
    assert all(row["snr_low"] < row["snr_db"] < row["snr_high"] for row in rows)


def test_uncoded_bpsk_in_rayleigh_fading_matches_theory():
    link = tm.Link(tm.frame_format(1, tm.qam(2), tm.conv_code([0o4]), 500), "rayleigh")
    (row,) = tm.simulate(10, link, 1, frames=1000)
    assert row["ber"] == pytest.approx(
        (1 - np.sqrt(10 / 11)) / 2, abs=row["ber_high"] - row["ber_low"]
    )
    assert row["ber_high"] < 1.05 * row["ber_low"]


def test_counts_do_not_depend_on_the_workers():
    link = tm.Link(clip=0.05)
    one, many, other = (
        counts(tm.simulate([13, 15], link, 2, frames=1000, errors=70, workers=workers, seed=seed))
        for workers, seed in ((1, 3), (5, 3), (2, 4))
    )
    assert one == many != other
    assert one[1]["frame_errors"] >= 70
    assert one[1]["frames"] < one[3]["frames"] == 1000


def test_intervals_are_wilsons():
    for row in tm.simulate([5, 14, 30], tm.Link(clip=0.05), 1, frames=200):
        interval = scipy.stats.binomtest(row["frame_errors"], 200).proportion_ci(method="wilson")
        assert (row["fer_low"], row["fer_high"]) == pytest.approx(tuple(interval), abs=1e-6)


def test_the_list_is_built_once():
    first, second = tm.simulate(14, tm.Link(detector="list", list_size=16), 2, frames=64)
    assert first["nodes"] == second["nodes"] > 16
    assert first["bit_errors"] > second["bit_errors"]


def test_a_target_out_of_reach_is_said_so():
    link = tm.Link(channel=np.ones((2, 2)), detector="mmse")
    assert tm.operating_points(link, 1, 0.1, frames=128)[0]["snr_db"] is None


def test_memory_does_not_grow_with_the_frames():
    link = tm.Link(tm.frame_format(1, vectors=16), "rayleigh")

    def peak(frames):
        tracemalloc.start()
        tm.simulate(15, link, 1, frames=frames, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(128)
    assert peak(200_000) < peak(5000) + 200_000


def test_outputs(tmp_path, expected):
    assert [(row["snr_db"], row["iterations"]) for row in expected] == [
        (13, 1),
        (13, 2),
        (14, 1),
        (14, 2),
    ]
    table = turbomimo(*SWEEP, "--csv", tmp_path / "r.csv", "--plot", tmp_path / "r.png").stdout
    assert table.splitlines()[1].split()[:4] == ["13", "1", "4000", f"{expected[0]['fer']:.3g}"]
    with open(tmp_path / "r.csv") as file:
        assert [float(row["ber"]) for row in csv.DictReader(file)] == [
            row["ber"] for row in expected
        ]
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_every_link_flag_reaches_the_link():
    flags = "--streams 2 --rx-antennas 3 --constellation 64-QAM --code 23 35 --puncture 3/4"
    flags += " --vectors 50"
    flags += (
        " --channel tgn-e --spacing 0.5 --los --detector mmse-pic --llr-max 9 --log-map --seed 5"
    )
    fmt = tm.frame_format(
        2, tm.qam(64), tm.conv_code((0o23, 0o35)), 50, puncture=[1, 1, 1, 0, 0, 1]
    )
    link = tm.Link(
        fmt,
        "tgn-e",
        rx_antennas=3,
        spacing=0.5,
        los=True,
        detector="mmse-pic",
        llr_max=9,
        log_map=True,
    )
    rows = json_lines("simulate", "--snr", 19, "--frames", 50, *flags.split())
    assert counts(rows) == counts(tm.simulate(19, link, frames=50, seed=5))


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("named", [True, False])
def test_the_same_command_resumes(tmp_path, monkeypatch, expected, how, named):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    command = [*map(str, SWEEP), *(["--out", str(tmp_path / "r.jsonl")] if named else [])]

    def stored():
        return b"".join(file.read_bytes() for file in tmp_path.rglob("*.jsonl"))

    with subprocess.Popen(
        [*COMMAND, *command, "--workers", "1"], stderr=subprocess.DEVNULL
    ) as process:
        until(lambda: stored().count(b"\n") > 3)
        process.send_signal(how)
    assert process.returncode == (130 if how == signal.SIGINT else -9)
    before = stored()
    assert counts(json_lines(*command)) == expected
    if named:
        assert stored().startswith(before)
        assert stored().count(b"\n") == 1 + 2 * 32
    else:
        assert stored() == b""


@pytest.mark.parametrize("room", [100, 3000])
def test_a_full_disk_loses_nothing(tmp_path, expected, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    command = [*SWEEP, "--out", tmp_path / "r.jsonl"]
    assert "will resume" in turbomimo(*command, status=2, preexec_fn=limit).stderr
    assert (tmp_path / "r.jsonl").stat().st_size == room
    assert counts(json_lines(*command)) == expected


def test_other_files_are_refused_and_left_alone(tmp_path):
    file = tmp_path / "r.jsonl"
    tm.simulate(15, tm.Link(clip=0.1), 1, frames=300, file=file)
    good = file.read_bytes()
    lines = good.splitlines(keepends=True)
    for contents, clip, message in (
        (good, 0.2, "clip is 0.1 there and 0.2 here"),
        (good.replace(b'"version": 1', b'"version": 2'), 0.1, "format version 2"),
        (b"my notes", 0.1, "not a results file"),
        (good + lines[1], 0.1, "damaged at line 5"),
    ):
        file.write_bytes(contents)
        with pytest.raises(ValueError, match=message):
            tm.simulate(15, tm.Link(clip=clip), 1, frames=300, file=file)
        assert file.read_bytes() == contents


@pytest.mark.parametrize(
    "saved", [lambda b: b, lambda b: b"\xef\xbb\xbf" + b.replace(b"\n", b"\r\n")]
)
def test_a_stored_file_of_version_1_opens_whole(tmp_path, saved):
    original = (ROOT / "tests" / "stored" / "sweep-v1.jsonl").read_bytes()
    (tmp_path / "r.jsonl").write_bytes(saved(original))
    rows = tm.simulate(14, tm.Link(clip=0.1), 2, frames=300, file=tmp_path / "r.jsonl")
    batches = [json.loads(line) for line in original.splitlines()[1:]]
    assert [row["bit_errors"] for row in rows] == np.sum(
        [b["bit_errors"] for b in batches], axis=0
    ).tolist()
    assert (tmp_path / "r.jsonl").read_bytes() == saved(original)


def test_dask_gives_the_same_counts_when_a_worker_is_killed(tmp_path, expected):
    dask = [shutil.which("dask") or f"{sys.prefix}/bin/dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    card, results = tmp_path / "scheduler.json", tmp_path / "r.jsonl"
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    processes = [
        subprocess.Popen(
            [*dask, "scheduler", *local, "--port", "0", "--scheduler-file", card], **quiet
        )
    ]
    try:
        until(lambda: card.exists() and card.read_text().strip().endswith("}"), 60)
        address = json.loads(card.read_text())["address"]
        worker = [*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]
        processes += [subprocess.Popen(worker, **quiet) for _ in range(2)]
        with pytest.importorskip("distributed").Client(address) as client:
            client.wait_for_workers(2, 60)
        command = [*COMMAND, *map(str, SWEEP), "--json", "--scheduler", address, "--out", results]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE))
        until(lambda: results.exists() and results.read_bytes().count(b"\n") > 8, 60)
        processes[1].kill()
        assert results.read_bytes().count(b"\n") < 60
        output, _ = processes[-1].communicate(timeout=60)
        assert counts(map(json.loads, output.splitlines())) == expected
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_mutual_information_of_gaussian_priors():
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=200_000)
    # A BPSK channel at 0.187 dB Eb/N0 carries half a bit.
    variance = 1 / 10**0.0187
    llrs = 2 / variance * (2 * bits - 1 + np.sqrt(variance) * rng.standard_normal(bits.shape))
    assert exit_chart.mutual_information(llrs, bits) == pytest.approx(0.5, abs=0.005)
    assert np.std(exit_chart.gaussian_priors(bits, 0.5, rng)) == pytest.approx(
        np.std(llrs), rel=0.01
    )


def test_exit_chart_trajectory_follows_the_curves(tmp_path):
    (chart,) = json_lines(
        "exit-chart",
        "--channel",
        "rayleigh",
        "--snr",
        10,
        "--frames",
        40,
        "--plot",
        tmp_path / "e.svg",
    )
    assert chart["detector"][-1] > chart["detector"][0] + 0.1
    assert np.interp(0.5, chart["prior"], chart["decoder"]) == pytest.approx(0.5, abs=0.12)
    for prior, extrinsic in chart["trajectory"][1::2]:
        assert extrinsic == pytest.approx(
            np.interp(prior, chart["prior"], chart["detector"]), abs=0.04
        )
    assert "<svg" in (tmp_path / "e.svg").read_text()


def test_reproduce_draws_the_figures(tmp_path, monkeypatch):
    from gnuradio.turbomimo._cli import _parser  # noqa: PLC0415

    monkeypatch.setattr(
        reproduction, "QUICK", reproduction.Effort((0.025, 0.1), (4,), (4,), 3, 256, 8)
    )
    options = _parser().parse_args(["reproduce", "--out", str(tmp_path)])
    assert options.run(options) == 0
    points = json.loads((tmp_path / "results.json").read_text())["points"]
    coarse, fine = (
        next(p for p in points if p["setting"] == clip and p["iterations"] == 2)
        for clip in (0.025, 0.1)
    )
    assert coarse["snr_db"] > fine["snr_db"]
    assert coarse["paper_nodes"] < fine["paper_nodes"] < fine["untightened_nodes"]
    assert {file.name for file in tmp_path.glob("*.png")} == {
        "clipping.png",
        "list-decoder.png",
        "cpu-time.png",
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--streams 4 --rx-antennas 0", "rx_antennas must be from 1 to 64"),
        ("--code 139 171", "octal"),
        ("--frames 0", "frames must be from 1"),
        ("--snr nan", "snr_db must be from"),
        ("--channel missing.npy", "missing.npy"),
        ("--plot figure.doc", ".png, .pdf or .svg"),
        ("--out same --csv same", "named twice"),
    ],
)
def test_bad_flags_are_named(tmp_path, flags, message):
    assert message in turbomimo("simulate", *flags.split(), status=2, cwd=tmp_path).stderr


@pytest.mark.parametrize("channel", ["tgn-c", "atheros_3x2.npy", "nexmon_4x4_a.npy"])
def test_demo_shows_the_gain(request, channel):
    if channel.endswith(".npy"):
        channel = request.getfixturevalue("data") / "channels" / channel
    output = turbomimo("demo", "--frames", 300, "--channel", channel).stdout
    errors = [int(line.split()[1]) for line in output.splitlines() if " of " in line]
    assert f"Instruction set: {tm.instruction_sets()[0]}" in output
    assert errors[0] > 3 * errors[2]
    assert errors[4] > 2 * errors[6]
