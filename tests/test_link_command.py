# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own link through `tx`, `rx` and `decode`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.turbomimo._io.link_settings import checked_settings
from hypothesis import given
from hypothesis import strategies as st
from radio_support import device, on_air, packets_of
from support import ROOT

pytestmark = pytest.mark.usefixtures("radio")
STORED = ROOT / "tests" / "stored" / "link-v1.sigmf-meta"
ALIST = "6 3\n2 3\n2 2 2 1 1 1\n3 3 3\n1 2\n2 3\n1 3\n1\n2\n3\n1 3 4\n1 2 5\n2 3 6\n"


@pytest.mark.parametrize(
    "link",
    [
        "--link",
        "--streams 8 --constellation qpsk --fft-size 256 --cp 20 --rate 25e6 --bandwidth 10e6",
        "--streams 1 --constellation points.npy --code own.alist --vectors 30 --rate 1e6",
        "--streams 2 --code wifi-648-3/4",
    ],
)
def test_a_recording_needs_no_option(link):
    message = np.random.default_rng(0).bytes(3564)
    Path("sent").write_bytes(message)
    Path("own.alist").write_text(ALIST)
    np.save("points.npy", np.exp(2j * np.pi / 8 * np.arange(8)))
    on_air("tx", *link.split(), "--payload", "sent", "--out", "air", "--interval", 0)
    Path("own.alist").unlink()
    Path("points.npy").unlink()
    done = on_air("decode", "air.sigmf-meta", "--payload", "received", "--json")
    assert Path("received").read_bytes() == message
    assert [packet["sequence"] for packet in packets_of(done)] == list(range(13))


def test_the_first_version_of_a_recording_and_its_waveform():
    (packet,) = packets_of(on_air("decode", STORED, "--json"))
    assert (packet["crc_ok"], packet["data"]) == (True, np.random.default_rng(0).bytes(5).hex())


def test_other_formats_and_802_11_flags_are_named():
    on_air("tx", "--streams", 1, "--count", 2, "--out", "air.cf32", "--interval", 0)
    assert "2 passed the CRC" in on_air("decode", "air.cf32", "--streams", 1).stderr
    said = on_air("decode", "air.cf32", "--streams", 1, "--puncture", "3/4").stderr
    assert "2 in another format" in said
    assert "link options" in said
    assert "is for 802.11" in on_air("tx", "--link", "--mcs", 3, "--out", "x", status=2).stderr
    assert "is for 802.11" in on_air("decode", STORED, "--pcap", "x", status=2).stderr


JSON = st.recursive(
    st.none() | st.integers(-2, 2**70) | st.integers(0, 9) | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["name", "generators", "bits", "checks"]), inner)
    ),
    max_leaves=8,
)


@given(st.data())
def test_damaged_settings_are_refused_by_name(data):
    settings = json.loads(STORED.read_text())["global"]["turbomimo:link"]
    settings[data.draw(st.sampled_from(sorted(settings)))] = data.draw(JSON)
    try:
        outcome = checked_settings(settings)
    except ValueError as error:
        outcome = str(error)
    assert outcome is settings or outcome.startswith("turbomimo:link")


@pytest.mark.parametrize(
    ("profile", "size", "record"),
    [("lime", 10_000_000, []), ("n310", 100_000, ["--record", "kept"])],
)
def test_a_file_crosses_the_radios_unchanged(profile, size, record):
    message = np.random.default_rng(1).bytes(size)
    Path("sent").write_bytes(message)
    both = [*device(profile), "--freq", 2.45e9, "--rate", 2e6, "--streams", 2]
    both += ["--constellation", "64qam", "--puncture", "3/4", "--vectors", 520]
    on_air("tx", *both, "--payload", "sent", "--length", 16000, "--interval", 0)
    on_air("rx", *both, "--payload", "received", "--duration", size / 1.3e6 + 0.5, *record)
    assert Path("received").read_bytes() == message
    Path("air.cf32").unlink()
    if record:
        on_air("decode", "kept.sigmf-meta", "--payload", "again")
        assert Path("again").read_bytes() == message


def test_the_scripts_carry_their_packets(radio):
    def script(name, *arguments):
        command = [
            sys.executable,
            ROOT / "examples" / f"link_{name}script.py",
            *map(str, arguments),
        ]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    once, looped = (int(line.split()[2]) for line in script("").communicate()[0].splitlines())
    assert once + 20 < looped

    assert script("radio_", "send", f"{radio},slack=60", 1).wait() == 0
    assert "0 b'hello'" in script("radio_", "receive", f"{radio},slack=60", 3).communicate()[0]
