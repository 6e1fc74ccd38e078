# SPDX-License-Identifier: GPL-3.0-or-later
"""Every example and every block definition, through Companion's own compiler."""

import json
import os
import random
import re
import select
import socket
import subprocess
import sys

import numpy as np
import pytest
import yaml
from gnuradio import turbomimo as tm
from support import ROOT, turbomimo, until

pytest.importorskip("gnuradio.grc")  # a grcc on the PATH might be another GNU Radio's

# Its own range of displays, since two that look for a free one at once can pick the same.
XVFB = ["xvfb-run", "-n", str(100 + os.getpid() % 5000 * 10), "-a"]
EXAMPLES = ROOT / "examples"
# Block, counter, goal, and the sliders to move or the device to name.
RUNS = {
    "link_loopback": ["rx", "frames", 30, "snr_db=25", "iterations=3"],
    "link_two_way": ["b", "datagrams_received", 200, "snr_db=20"],
    "gr_fec_ldpc": ["counter", "frames", 1000],
    "own_detector": ["counter", "frames", 200],
    "link_rx_soapy": ["rx", "frames", 3, "device=turbomimo_test,air=air.cf32"],
    "link_tx_soapy": ["tx", "packets", 3, "device=turbomimo_test,air=sent.cf32"],
    "link_rx_usrp": ["rx", "frames", 3],
    "link_tx_usrp": ["tx", "packets", 3],
    "turbo_loop": ["counter", "frames", 1000, "snr_db=16", "iterations=3", "llr_max=4"],
    "turbo_ldpc": ["counter", "frames", 200, "snr_db=12", "iterations=3"],
    "turbo_matched": ["counter", "frames", 20, "snr_db=9.5"],
    "own_code": ["counter", "frames", 1000],
    "turbo_headless": ["counter", "frames", 1000],
    "turbo_trellis": ["counter", "frames", 100],
    "wifi_loopback": ["looped", "frames", 60, "snr_db=25", "mcs=10"],
    "wifi_ac_loopback": ["rx", "frames", 20, "snr_db=40", "mcs=7"],
    "wifi_collisions": ["cancelling", "frames", 40, "delay=2000", "gain_db=-12", "mcs=2"],
    "wifi_csi": ["csi_file", "packets", 10, "snr_db=35"],
    "wifi_rx_file": ["rx", "frames", 6],
    "wifi_rx_soapy": ["rx", "frames", 3, "device=turbomimo_test,air=air.cf32", "gain_db=9"],
    "wifi_tx_soapy": ["tx", "packets", 3, "device=turbomimo_test,air=sent.cf32"],
    "wifi_rx_usrp": ["rx", "frames", 3, "tuned_mhz=5180", "gain_db=20"],
    "wifi_tx_usrp": ["tx", "packets", 3],
}


def grcc(file, folder):
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    environment["PYTHONPATH"] = os.path.dirname(os.path.dirname(tm.__path__[0]))
    return subprocess.run(
        ["grcc", "-o", folder, file], capture_output=True, text=True, env=environment, check=False
    )


def python(*arguments):
    done = subprocess.run(
        [*XVFB, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=100,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "name", sorted({file.stem for file in EXAMPLES.glob("*.grc")} - {"link_udp", "link_file"})
)
def test_example_compiles_and_runs(name, radio, tmp_path):
    assert grcc(EXAMPLES / f"{name}.grc", tmp_path).returncode == 0
    if name == "wifi_rx_soapy":
        turbomimo("tx", "--out", "air.cf32", "--freq", 1e9, "--count", 3, "--interval", 0)
    if name == "link_rx_soapy":
        turbomimo(
            "tx",
            "--out",
            "air.cf32",
            "--streams",
            2,
            "--vectors",
            260,
            "--count",
            3,
            "--interval",
            0,
        )
    if name == "wifi_rx_file":
        turbomimo("tx", "--out", "test", "--freq", 1e9, "--count", 3, "--interval", 0)
    output = python(ROOT / "tests" / "run_example.py", tmp_path / f"{name}.py", *RUNS[name])
    stats = json.loads(re.findall(r'\{"[^{}]*\}', output)[-1])
    _, counter, goal, *_ = RUNS[name]
    assert stats[counter] >= goal
    if name == "wifi_csi":
        assert np.load("csi.npz")["H"].shape == (stats["packets"], 52, 2, 2)
    assert stats.get("frame_errors", 0) + stats.get("crc_failures", 0) <= 0.1 * stats[counter]


def test_the_script_shows_the_gain():
    errors = [
        int(n) for n in re.findall(r"'frame_errors': (\d+)", python(EXAMPLES / "turbo_script.py"))
    ]
    assert errors[0] > 5 * errors[1] > 5 * errors[2]


@pytest.mark.parametrize("companion", [False, True])
def test_datagrams_cross_the_link(companion, tmp_path):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as near,
        socket.socket(type=socket.SOCK_DGRAM) as far,
    ):
        for end in (near, far):
            end.bind(("127.0.0.1", 0))
        address, port_out = near.getsockname(), far.getsockname()[1]
        near.close()
        command = [EXAMPLES / "link_udp_script.py", address[1], port_out]
        if companion:
            assert grcc(EXAMPLES / "link_udp.grc", tmp_path).returncode == 0
            command = [tmp_path / "link_udp.py", "--port-in", address[1], "--port-out", port_out]

        def answered():
            far.sendto(b"ready?", address)
            return select.select([far], [], [], 0.2)[0]

        with subprocess.Popen([sys.executable, *map(str, command)]) as bridge:
            try:
                until(answered)
                far.settimeout(60)
                for datagram in (b"hello", bytes(range(256)) * 40, b"!"):
                    far.sendto(datagram, address)
                    while (received := far.recv(65535)) == b"ready?":
                        pass
                    assert received == datagram
            finally:
                bridge.kill()


def test_a_file_crosses_the_link_and_the_flowgraph_ends(tmp_path):
    sent, copy = tmp_path / "sent", tmp_path / "copy"
    sent.write_bytes(random.Random(0).randbytes(300_123))
    assert grcc(EXAMPLES / "link_file.grc", tmp_path).returncode == 0
    python(tmp_path / "link_file.py", "--file-in", sent, "--file-out", copy)
    assert copy.read_bytes() == sent.read_bytes()


def test_a_released_format_that_follows_controls_runs_with_their_first_values(tmp_path):
    done = grcc(ROOT / "tests" / "stored" / "format_follows_controls.grc", tmp_path)
    assert done.returncode == 0, done.stdout
    warned = re.findall(r"Warning: .* will not follow the control '(\w+)'", done.stdout)
    assert sorted(warned) == ["length", "order", "seed"]
    program, moves = tmp_path / "format_follows_controls.py", ["length=64", "order=4", "seed=1"]
    output = python(ROOT / "tests" / "run_example.py", program, "counter", "frames", 50, *moves)
    stats = json.loads(output.splitlines()[-1])
    assert stats["frame_errors"] == 0
    first = tm.frame_format(2, tm.qam(4), vectors=32, crc=True)
    assert stats["bits"] == stats["frames"] * first.info_bits > 0


def test_the_wifi_script_delivers_its_packets():
    output = python(EXAMPLES / "wifi_script.py")
    assert re.findall(r"b'(\w+)' FCS ok", output) == ["one", "two", "three"]


def test_the_two_way_script_follows_the_snr_and_loses_nothing():
    output = python(EXAMPLES / "link_two_way_script.py")
    high, low, _ = map(int, re.findall(r"format (\d+)", output))
    assert high > low
    assert "300 datagrams, unchanged and in order" in output


def edited(example, **changes):
    flowgraph = yaml.safe_load((EXAMPLES / f"{example}.grc").read_text())
    for block in flowgraph["blocks"]:
        block["parameters"] |= changes.get(block["name"], {})
    return flowgraph


def compiled(tmp_path, flowgraph):
    (tmp_path / "edited.grc").write_text(yaml.safe_dump(flowgraph))
    return grcc(tmp_path / "edited.grc", tmp_path)


def test_other_settings_compile_and_run(data, tmp_path):
    channel = tmp_path / 'it\'s a "channel".npy'
    channel.symlink_to(data / "channels" / "atheros_3x2.npy")
    flowgraph = edited(
        "turbo_headless",
        fmt={
            "streams": "2",
            "points": "turbomimo.qam(4)",
            "puncture": "[1, 1, 1, 0]",
            "crc": "False",
        },
        channel={"rx_antennas": "3", "model": "file", "file": str(channel)},
        receiver={
            "rx_antennas": "3",
            "noise_from": "value",
            "detector": "mmse-pic",
            "metric": "fixed_point",
        },
    )
    flowgraph["connections"].remove(["channel", "2", "receiver", "2"])
    flowgraph["connections"].append(["channel", "2", "spare", "0"])
    spare = {"name": "spare", "id": "blocks_null_sink", "parameters": {"type": "float"}}
    flowgraph["blocks"].append(flowgraph["blocks"][-1] | spare)
    assert compiled(tmp_path, flowgraph).returncode == 0
    assert "'frame_errors': 0, 'frames': 1000" in python(tmp_path / "turbo_headless.py")


def test_the_radio_channel_takes_a_file_or_taps(tmp_path):
    channel = tmp_path / 'it\'s a "room".npz'
    channel.symlink_to(ROOT / "tests" / "stored" / "csi-v1.npz")
    sent, copy = tmp_path / "sent", tmp_path / "copy"
    sent.write_bytes(bytes(range(256)) * 20)
    for air in ({"model": "file", "file": str(channel)}, {"model": "taps", "taps": "[1, 0.5j]"}):
        copy.unlink(missing_ok=True)
        assert compiled(tmp_path, edited("link_file", air=air)).returncode == 0
        python(tmp_path / "link_file.py", "--file-in", sent, "--file-out", copy)
        assert copy.read_bytes() == sent.read_bytes()


def test_companion_explains_mistakes(tmp_path):
    flowgraph = edited("turbo_loop", detector={"llr_max": "-1"}, attach={"rx_antennas": "65"})
    flowgraph["connections"].remove(["decoder", "feedback", "detector", "feedback"])
    done = compiled(tmp_path, flowgraph)
    assert done.returncode != 0
    for text in (
        "LLR max must be 0 or more",
        "RX antennas must be from 1 to 64",
        "Port is not connected",
    ):
        assert text in done.stdout + done.stderr


def test_every_block_is_documented_in_one_category():
    definitions = [yaml.safe_load(file.read_text()) for file in (ROOT / "grc").glob("*.yml")]
    assert {d["category"] for d in definitions} == {"[Turbo MIMO]"}
    assert all(len(d["documentation"]) > 80 for d in definitions)
    classes = {name for name in tm.__all__ if isinstance(getattr(tm, name), type)} - {
        "Link",
        "conv_code",
        "ldpc_code",
    }
    assert {d["id"].split("turbomimo_")[1] for d in definitions} == classes | {"link_formats"}
