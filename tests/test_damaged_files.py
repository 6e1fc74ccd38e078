# SPDX-License-Identifier: GPL-3.0-or-later
"""Every kind of file that is read, damaged in seeded ways, opens or is refused by name."""

import json
import os
import re
import struct
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
from gnuradio import blocks
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._io.channel_files import read_channels
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_support import decode, write_pair
from support import gaussian, turbomimo
from test_link_command import JSON
from test_recording_formats import PACKET, PAIRS, X, meta_sink, save_v73, sdriq_bytes

ROUNDS = int(os.environ.get("TURBOMIMO_DAMAGE_ROUNDS", "60"))
H = gaussian(np.random.default_rng(0), 3, 8, 2, 2)
STRUCTURE = {"s": {"x": X, "Fs": 25e6}, "note": "text", "cell": np.array([1, "a"], object)}
SIGMF_KEYS = ["turbomimo:bandwidth", "turbomimo:link"] + [
    f"core:{key}"
    for keys in (
        "datatype sample_rate num_channels offset trailing_bytes dataset",
        "sample_start global_index header_bytes frequency datetime",
    )
    for key in keys.split()
]
NEVER = "(?i)internal error|Traceback|NoneType|index out of"


def sigmf_pair(path):
    capture = {"sample_start": 10, "frequency": 2.4e9, "datetime": "2026-01-01T12:00:00Z"}
    data = X.T.astype("<c8").tobytes()
    return write_pair(path.with_name("r"), data, [capture], sample_rate=20e6, num_channels=2)


def sigmf_archive(path):
    members = [meta := sigmf_pair(path), meta.with_suffix(".sigmf-data")]
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            for member in members:
                packed.writestr(zipfile.ZipInfo(member.name), member.read_bytes(), 8)
        return
    with tarfile.open(path, "w:" + path.suffix[1:].replace("sigmf", "")) as tar:
        for member in members:
            os.utime(member, (0, 0))
            tar.add(member, member.name)


def sigmf_collection(path):
    sigmf_pair(path)
    path.write_text(json.dumps({"collection": {"core:streams": [{"name": "r"}]}}))


def gnuradio(path):
    source = blocks.vector_source_c(X[0].tolist())
    meta_sink(str(path).removesuffix(".hdr"), source, detached=path.suffix == ".hdr")


RECORDINGS = {
    "r.wav": lambda path: soundfile.write(path, PAIRS, 25_000_000),
    "float.wav": lambda path: soundfile.write(path, PAIRS, 25_000_000, "FLOAT", format="WAVEX"),
    "r.rf64": lambda path: soundfile.write(path, PAIRS, 25_000_000),
    "r.w64": lambda path: soundfile.write(path, PAIRS, 25_000_000),
    "r.sdriq": lambda path: path.write_bytes(sdriq_bytes()),
    "r.dat": gnuradio,
    "r.dat.hdr": gnuradio,
    "r.npy": lambda path: np.save(path, X),
    "r.npz": lambda path: np.savez(path, x=X, fs=25e6),
    "packed.npz": lambda path: np.savez_compressed(path, i=X.real, q=X.imag),
    "v4.mat": lambda path: scipy.io.savemat(path, {"x": X, "Fs": 25e6}, format="4"),
    "v6.mat": lambda path: scipy.io.savemat(path, STRUCTURE),
    "v7.mat": lambda path: scipy.io.savemat(path, STRUCTURE, do_compression=True),
    "v73.mat": lambda path: save_v73(path, x=X, fs=25e6),
    "r.csv": lambda path: np.savetxt(path, PAIRS[:40], "%.3f", ",", header="rate,25e6"),
    "r.cf64": X.tofile,
    "r.sigmf-meta": sigmf_pair,
    "r.sigmf-collection": sigmf_collection,
    **{f"r.sigmf{packing}": sigmf_archive for packing in ("", ".gz", ".xz", ".zip")},
}
CHANNELS = {
    "h.npy": lambda path: np.save(path, H),
    "v6.mat": lambda path: scipy.io.savemat(path, {"H": H, "note": "text"}),
    "v7.mat": lambda path: scipy.io.savemat(path, {"H": H}, do_compression=True),
    "v73.mat": lambda path: save_v73(path, H=H),
}


def damaged(original, rng):
    """As disks and transfers do it: cut off, wiped, overwritten, flipped or shifted."""
    data, size = bytearray(original), len(original)
    # Headers are at either end, and hold the most that can go wrong.
    at = (
        int(rng.choice([rng.integers(size), rng.integers(min(size, 300)), -rng.integers(40)]))
        % size
    )
    run = int(rng.choice([1, 2, 4, 8, 64]))
    match rng.integers(7):
        case 0:
            del data[at:]
        case 1:
            data[at:] = bytes(size - at)
        case 2:
            data[at : at + run] = bytes([rng.choice([0, 0x7F, 0xFF])]) * run
        case 3:
            data[at : at + run] = rng.bytes(run)
        case 4:
            data[at] ^= 1 << int(rng.integers(8))
        case 5:
            del data[at : at + run]
        case 6:
            data[at:at] = rng.bytes(run)
    return data


def check_damage(path, read):
    original, rng = path.read_bytes(), np.random.default_rng(0)
    intact = read(path)
    for _ in range(ROUNDS):
        path.write_bytes(damaged(original, rng))
        try:
            assert read(path).ndim == intact.ndim
        except (ValueError, TypeError, OSError) as error:
            message = str(error)
        else:
            continue
        assert str(path).removesuffix(".hdr") in message
        assert not re.search(NEVER, message)
    path.write_bytes(original)
    np.testing.assert_array_equal(read(path), intact)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RECORDINGS)
def test_recordings(tmp_path, name):
    RECORDINGS[name](tmp_path / name)
    check_damage(tmp_path / name, lambda path: tm.open_recording(path, warn=len).read())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CHANNELS)
def test_channels(tmp_path, name):
    CHANNELS[name](tmp_path / name)
    np.testing.assert_array_equal(read_channels(str(tmp_path / name)).H, H)
    check_damage(tmp_path / name, lambda path: read_channels(str(path)).H)


@settings(max_examples=ROUNDS * 3)
@given(st.sampled_from(["global", "captures"]), st.sampled_from(SIGMF_KEYS), JSON)
def test_any_value_in_sigmf_metadata(tmp_path, section, key, value):
    meta = write_pair(tmp_path / "r", PACKET.tobytes(), [{"sample_start": 0}])
    metadata = json.loads(meta.read_text())
    (metadata["global"] if section == "global" else metadata["captures"][0])[key] = value
    meta.write_text(json.dumps(metadata))
    try:
        said = decode(meta, "--pcap", tmp_path / "p", "--threads=1").said
    except (ValueError, OSError) as error:
        assert re.search("r.sigmf-meta|sample rate|link|antennas", str(error))  # noqa: PT017
    else:
        assert "ms of signal" in said


@pytest.mark.parametrize("command", [["decode"], ["simulate", "--channel"]])
def test_a_mat_file_that_crashes_scipy(tmp_path, command):
    scipy.io.savemat(path := tmp_path / "r.mat", {"x": X})
    size = path.stat().st_size
    path.write_bytes(path.read_bytes()[: size // 2].ljust(size, b"\0"))
    assert "r.mat is not a whole MATLAB file" in turbomimo(*command, path, status=2).stderr


def test_a_killed_hackrf_transfer_needs_only_its_rate(tmp_path):
    header = struct.pack(
        "<4sI8sIHHIIHH4sI", b"RIFF", 0, b"WAVEfmt ", 16, 1, 2, 0, 0, 2, 8, b"data", 0
    )
    path = Path(tmp_path, "HackRF_20260101_120000Z_2437000kHz_IQ.wav")
    path.write_bytes(header + (PACKET.view(np.float32) * 128 + 128).astype("u1").tobytes())
    with pytest.raises(ValueError, match=r"has a sample rate of 0.*Give --rate"):
        decode(path)
    assert [line["frequency_hz"] for line in decode(path, "--rate", 20e6).good] == [2437e6]
