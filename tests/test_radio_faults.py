# SPDX-License-Identifier: GPL-3.0-or-later
"""Drivers that throw, stall or hang, and recordings that cannot be written."""

import json
import re
import resource
import subprocess
from pathlib import Path

import pytest
from radio_support import device, interrupt, logged, on_air, packets_of, running
from support import COMMAND, json_lines, turbomimo, until

pytestmark = pytest.mark.usefixtures("radio")
TUNING = ["--freq", 2.45e9, "--rate", 2e6]
ENDLESS = {"rx": ["--antennas", 1], "tx": ["--mcs", 0, "--count", 0]}
DID_NOT_START = "stream did not start: the practice radio was told to fail"


def last_line(done):
    return done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("command", "profile", "fault", "message"),
    [
        ("rx", "", {"fail": "tune"}, "could not be set up: the practice radio was told"),
        ("rx", "", {"fail": "setup"}, DID_NOT_START),
        ("tx", "", {"fail": "start"}, DID_NOT_START),
        ("rx", "b210", {"fail": "start"}, DID_NOT_START),
        ("tx", "b210", {"fail": "setup"}, "cannot stream a channel at 2 MS/s: the practice"),
        ("tx", "", {"fail": "stream", "after": 10**5}, "broke off: the practice radio was told"),
        ("tx", "b210", {"fail": "stream", "after": 10**5}, "broke off: the practice radio"),
        ("rx", "", {"fail": "stream", "by": "timeout"}, r"delivered no samples for \d+ s\. "),
        ("rx", "b210", {"fail": "stream", "by": "hanging", "after": 1}, "no samples.*, after 2040"),
        ("rx", "b210", {"fail": "unplug", "after": 10**5}, "broke off: the practice radio"),
        ("tx", "", {"fail": "unplug", "after": 10**5}, "broke off: the practice radio"),
        ("tx", "", {"fail": "stream", "by": "error"}, "has taken no samples"),
    ],
)
def test_a_failing_driver_ends_the_command_plainly(command, profile, fault, message):
    done = on_air(command, *device(profile, **fault), *TUNING, *ENDLESS[command], status=2)
    assert re.match(f"turbomimo: .*{message}", last_line(done))
    assert "Sent" not in done.stderr


@pytest.mark.parametrize("command", ["rx", "tx"])
def test_a_b210_has_two_channels_only_up_to_half_its_rate(command):
    done = on_air(command, *device("b210"), "--freq", 2.45e9, "--rate", 40e6, status=2)
    assert re.search("2 channels at 40 MS/s.*Give a lower --rate", last_line(done))


@pytest.mark.parametrize("fault", ["stream", "unplug"])
def test_what_came_before_a_failure_is_kept(fault):
    turbomimo("tx", "--out", "air.cf32", "--rate", 2e6, "--count", 5, "--interval", 0)
    radio = device("", fail=fault, after=200000)
    done = on_air("rx", *radio, *TUNING, "--json", "--record", "r", status=2)
    assert "broke off" in last_line(done)
    assert "5 passed the FCS" in done.stderr
    assert len(packets_of(done)) == len(json_lines("decode", "r.sigmf-meta")) == 5


def test_a_radio_that_never_starts_leaves_no_recording_in_the_way():
    on_air("rx", *device("", fail="start"), *TUNING, "--record", "r", status=2)
    assert not list(Path().glob("r.*"))


@pytest.mark.parametrize(
    ("command", "stage"), [("rx", "tune"), ("tx", "start"), ("rx", "stream"), ("tx", "stream")]
)
def test_ctrl_c_works_while_a_driver_hangs(command, stage):
    radio = device("", fail=stage, by="hanging")
    with running(command, *radio, *TUNING, *ENDLESS[command]) as process:
        until(lambda: Path("log").exists() and logged("fail"), 90)
        said = interrupt(process)
    assert process.returncode != 0
    assert "15 s" not in said  # it did not take the time limit to end it


def test_a_recording_under_a_size_limit_ends_at_once_and_opens():
    turbomimo("tx", "--out", "air.cf32", "--rate", 2e6, "--count", 5, "--interval", 0)
    limit = (1 << 25) + 5  # GNU Radio's buffers may be files too
    done = on_air(
        *("rx", *device("", overflow_every=300000), *TUNING, "--antennas", 2, "--record", "r"),
        status=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert "cannot write r.sigmf-data: File too large" in last_line(done)
    assert Path("r.sigmf-data").stat().st_size == 1 << 25
    captures = json.loads(Path("r.sigmf-meta").read_text())["captures"]
    assert [capture["core:sample_start"] for capture in captures] == list(range(0, 1 << 21, 300000))
    assert len(json_lines("decode", "r.sigmf-meta")) == 5


def test_a_recording_that_fills_the_disk_ends_at_once_and_opens():
    turbomimo("tx", "--out", "air.cf32", "--rate", 2e6, "--count", 5, "--interval", 0)
    Path("disk").mkdir()
    script = """mount -t tmpfs -o size=2m none disk || exit 99
        "$@"; status=$?; cp disk/* .; exit $status"""
    receive = ["rx", *device("", overflow_every=50000), *TUNING, "--record", "disk/r"]
    command = ["unshare", "--mount", "--map-root-user", "sh", "-c", script, "-", *COMMAND, *receive]
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=100, check=False
    )
    if done.returncode == 99 or "unshare" in done.stderr:
        pytest.skip("this system gives no small disk")
    assert done.returncode == 2
    assert "cannot write disk/r.sigmf-data: No space left on device" in last_line(done)
    assert sorted(path.name for path in Path().glob("r.*")) == ["r.sigmf-data", "r.sigmf-meta"]
    assert Path("r.sigmf-data").stat().st_size > 2_000_000
    assert len(json_lines("decode", "r.sigmf-meta")) == 5
