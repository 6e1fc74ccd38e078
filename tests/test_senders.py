# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling senders apart: the summary of `decode` and `rx`, and `--payload FOLDER/`."""

import argparse
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.by_sender import BySender
from gnuradio.turbomimo._cli.payload_file import PayloadFile
from gnuradio.turbomimo._io import wifi_frames
from gnuradio.turbomimo._io.payloads import Origin, Piece
from support import turbomimo

FCS = bytes(4)
WAVEFORMS = {"wifi": ["--mcs", 1], "link": ["--streams", 1, "--constellation", "qpsk"]}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(waveform, senders, antennas=2, **air):
    sent = []
    for flags in senders:
        turbomimo("tx", *WAVEFORMS[waveform], *flags, "--out", "one.cf32", "--overwrite")
        sent.append(np.fromfile("one.cf32", np.complex64)[None])
    tm.impair(sent, antennas, gap=500, snr_db=25, **air).T.tofile("air.cf32")
    flags = WAVEFORMS["link"] * (waveform == "link")
    return ["decode", "air.cf32", "--channels", antennas, *flags]


def table(text):
    """Each row's name, packets, missing and carrier."""
    rows = re.findall(r"(?m)^ *(\S.*?)  +(\d+) +\d+ +(\S+) +\d+ +\S+ +([+-]\S+)$", text)
    return sorted((name, int(count), missing, float(khz)) for name, count, missing, khz in rows)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_files_sent_at_once_each_arrive_whole(waveform):
    files = {
        name: np.random.default_rng(size).bytes(size) for name, size in [("a", 5000), ("b", 7000)]
    }
    for name, data in files.items():
        Path(name).write_bytes(data)
    senders = [["--payload", name, "--interval", 0.001] for name in files]
    decode = record(waveform, senders, delay=[0, 60], gain_db=[0, -8], cfo_hz=[6e4, -3e4])
    plain = turbomimo(*decode, "--no-cancel", "--payload", "part/", status=1)
    assert "Recovered" not in plain.stderr
    done = turbomimo(*decode, "--payload", "got/", "--json")
    marked = done.stdout.count('"recovered": true')
    assert marked >= 15
    assert f"Recovered {marked} packets" in done.stderr
    got = {path.name: path.read_bytes() for path in Path("got").iterdir()}
    assert sorted(got.values()) == sorted(files.values())
    assert {name: (got[name], khz) for name, _, _, khz in table(done.stderr)} == {
        name: (data, 60 if data == files["a"] else -30) for name, data in got.items()
    }
    assert "give --payload a folder" in turbomimo(*decode, "--payload", "one").stderr


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_test_packets_are_told_apart_by_their_carriers(waveform):
    senders = [["--count", count, "--interval", 0.001] for count in (8, 12)]
    decode = record(waveform, senders, delay=[0, 9000], cfo_hz=[2e4, 1.5e4])
    done = turbomimo(*decode)
    assert table(done.stderr) == [("by its carrier", 8, "0", 20), ("by its carrier", 12, "0", 15)]
    assert "never came" not in done.stderr


def test_equal_senders_on_one_antenna_are_told_that_they_collide():
    for name, size in [("a", 6000), ("b", 5000)]:
        Path(name).write_bytes(np.random.default_rng(size).bytes(size))
    senders = [["--payload", name, "--interval", 0, "--length", 500] for name in "ab"]
    decode = record("wifi", senders, 1, delay=[0, 900], gain_db=[0, -1], cfo_hz=[4e4, -7e4])
    said = turbomimo(*decode, "--payload", "got/", status=1).stderr
    assert "Little decoded. Packets collide" in said
    assert sorted(count + int(missing) for _, count, missing, _ in table(said)) == [11, 13]


def summed(frames, carriers, snr_db=25, samples=5000):
    senders = BySender(lambda packet: wifi_frames.origin_of(packet["data"]), 20e6)
    for frame, hertz in zip(frames, carriers, strict=True):
        senders.add([{"data": frame + FCS, "cfo_hz": hertz, "snr_db": snr_db, "samples": samples}])
    return "\n".join(senders.lines())


def test_one_sender_that_scatters_or_drifts_stays_one():
    rng = np.random.default_rng(0)
    frames = [wifi_frames.numbered_frame(n, b"") for n in range(3000)]
    assert not summed(frames, rng.normal(0, 1300, 3000), snr_db=6, samples=1120)
    assert not summed(frames, rng.normal(0, 700, 3000) + np.linspace(0, 3e4, 3000))


def test_missing_packets_through_a_wrap_a_late_one_and_a_restart():
    numbers = [4090, 4091, 4094, 4095, 1, 0, 2, 200, 0, 1, 3]
    frames = [wifi_frames.numbered_frame(n, b"") for n in [*numbers, 7, 8, 9]]
    rows = table(summed(frames, [0] * len(numbers) + [9e3] * 3))
    assert [row[1:3] for row in rows] == [(3, "0"), (11, str(2 + 197 + 1))]


def test_recovered_packets_may_come_far_behind():
    senders = BySender(lambda packet: Origin(packet["name"], packet["number"], 4096), 20e6)
    known = {"data": b"", "cfo_hz": 0, "snr_db": 20, "name": "a"}
    for number in range(0, 600, 2):
        senders.add([known | {"number": number}])
    for number in range(1, 590, 2):
        senders.add([known | {"number": number, "recovered": True}])
    senders.add([known | {"number": 600}])
    senders.add([known | {"number": 0, "name": "b"}])
    assert table("\n".join(senders.lines()))[0] == ("a", 596, "5", 0)


def test_other_stations_go_by_their_address_and_memory_is_bounded():
    def frame(station):
        return b"\x08\x00\x00\x00" + bytes(6) + station.to_bytes(6, "big") + bytes(20)

    ack = b"\xd4\x00\x00\x00" + bytes(6)
    frames = [frame(7)] * 3 + [ack] + [frame(n) for n in range(100, 1100)]
    text = summed(frames, [0] * len(frames))
    assert ("00:00:00:00:00:07", 3, "-", 0) in table(text)
    assert re.search(r"others +989\b", text)


def into_folder(pieces, name="got/", overwrite=False):
    with ExitStack() as stack:
        payload = PayloadFile(argparse.Namespace(payload=name, overwrite=overwrite), stack)
        for piece in pieces:
            payload([{"data": wifi_frames.piece_frame(piece) + FCS, "crc_ok": True}])
    return payload.summarise(), {path.name: path.read_bytes() for path in Path(name).iterdir()}


def pieces_of(transfer, data):
    return [Piece(transfer, n, len(data), bytes([byte])) for n, byte in enumerate(data)]


def test_a_folder_keeps_what_it_has_and_names_holes(capsys):
    assert into_folder([]) == (1, {})
    assert into_folder(pieces_of(1, b"old")) == (0, {"file-0001": b"old"})
    holed, stray = pieces_of(2, b"abcdefgh"), pieces_of(3, b"stray")[:2]
    del holed[3]
    assert into_folder([*holed, *pieces_of(1, b"new"), *stray], "got") == (
        1,
        {"file-0001": b"old", "file-0001-2": b"new", "file-0002": b"abc\0efgh", "file-0003": b"st"},
    )
    said = capsys.readouterr().err
    assert "file-0002 is incomplete, missing 1 of 8" in said
    assert "file-0003 is incomplete, missing 3 of 5" in said
    assert into_folder(pieces_of(1, b"newer"), overwrite=True)[1]["file-0001"] == b"newer"


def test_a_folder_takes_more_files_than_are_followed_at_a_time():
    pairs = [
        zip(pieces_of(n, b"first!"), pieces_of(n + 1, b"second"), strict=True)
        for n in range(0, 200, 2)
    ]
    status, files = into_folder(piece for pair in pairs for both in pair for piece in both)
    assert (status, sorted(files.values())) == (0, [b"first!"] * 100 + [b"second"] * 100)


@pytest.mark.parametrize("name", ["file/", "no/such/"])
def test_a_folder_that_cannot_be_is_refused(name):
    Path("file").touch()
    with pytest.raises(OSError, match="cannot write into"):
        into_folder([], name)
