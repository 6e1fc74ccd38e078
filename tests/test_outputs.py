# SPDX-License-Identifier: GPL-3.0-or-later
"""A failed write is named and costs nothing that was there, and no output replaces a recording."""

import os
import resource
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
from gnuradio.turbomimo._cli.output import check_outputs
from gnuradio.turbomimo._io.writing import replace_file
from radio_support import device, on_air
from recording_support import decode, pcap_records
from support import COMMAND, turbomimo

pytestmark = pytest.mark.usefixtures("radio")
STUDY = ["--streams", 1, "--channel", "rayleigh", "--snr", 9, "--frames", 2]


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    """20 packets, which hold the file "sent" beside it."""
    folder = tmp_path_factory.mktemp("air")
    (folder / "sent").write_bytes(np.random.default_rng(0).bytes(20 * 264))
    turbomimo("tx", "--out", "air.cf32", "--mcs=3", "--payload=sent", "--interval=0", cwd=folder)
    return folder / "air.cf32"


def limited(size, *arguments):
    """What the command says when no file may grow past `size`."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return turbomimo(*arguments, status=2, preexec_fn=limit).stderr


def test_a_pcap_that_cannot_grow_ends_with_a_whole_packet(air):
    decode(air, "--pcap", "p")
    whole = Path("p").read_bytes()
    assert "cannot write to p: File too large" in limited(0, "decode", air, "--pcap", "p")
    assert Path("p").read_bytes() == whole
    assert "cannot write to p: File too large" in limited(2000, "decode", air, "--pcap", "p")
    assert Path("p").read_bytes() == whole[: 24 + 5 * (len(whole) - 24) // 20]
    with pytest.raises(OSError, match="/dev/full: No space"):
        decode(air, "--pcap", "/dev/full")


def test_a_payload_and_a_recording_keep_what_fitted(air):
    said = limited(2000, "decode", air, "--payload", "out")
    assert "cannot write to out: File too large" in said
    assert Path("out").read_bytes() == air.with_name("sent").read_bytes()[:2000]
    assert os.listdir() == ["out"]
    sending = ["tx", "--out", "r", "--mcs", 3, "--interval", 0]
    assert "cannot write to r.sigmf-data: File too large" in limited(100_000, *sending)
    kept = decode("r")
    assert (len(kept.good), kept.said.count("\n")) == (4, 1)


@pytest.mark.parametrize("arguments", ["--json", "--pcap=-", "--payload=-", "--help"])
def test_a_full_standard_output_is_named_once(air, arguments):
    with open("/dev/full", "wb") as full:
        command = [*COMMAND, "decode", air, arguments]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr == "turbomimo: cannot write to standard output: No space left on device\n"


def test_a_reader_may_leave_in_silence(air):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, "decode", air]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_failed_plot_or_csv_leaves_the_old_one():
    outputs = ["simulate", *STUDY, "--out", "sweep", "--csv", "r.csv", "--plot", "r.png"]
    turbomimo(*outputs)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "cannot write to r.csv: File too large" in limited(50, *outputs)
    assert "cannot write to r.png: File too large" in limited(5000, *outputs)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_replaced_file_keeps_its_link_and_its_mode():
    Path("real").write_text("old")
    Path("real").chmod(0o640)
    Path("link").symlink_to("real")
    replace_file("link", b"new")
    assert (Path("real").read_text(), Path("real").stat().st_mode & 0o777) == ("new", 0o640)
    with pytest.raises(OSError, match="/dev/full: No space"):
        replace_file("/dev/full", b"new")


def test_no_kind_of_recording_is_replaced_unasked(air):
    samples = np.fromfile(air, np.complex64, 2000)
    pairs = samples.view(np.float32).reshape(-1, 2)
    for name in ("r.cf32", "usrp_samples.dat", "r.sigmf-data", "r.sigmf.xz", "r.sdriq", "r.pcap"):
        samples.tofile(name)
    (pairs * 100 + 128).astype("u1").tofile("rtl.bin")
    Path("silent").write_bytes(bytes(800))
    Path("r.sigmf-meta").write_text('{"global": {}}')
    np.save("r.npy", samples)
    np.savez("r.npz", samples)
    scipy.io.savemat("r.mat", {"x": samples})
    soundfile.write("r.wav", pairs, 20_000_000)
    np.savetxt("r.csv", pairs, delimiter=";", header="I;Q")
    Path("wide.txt").write_text(Path("r.csv").read_text(), "utf-16")
    Path("link.png").symlink_to("r.cf32")
    for name in os.listdir():
        with pytest.raises(FileExistsError, match=f"{name} is .*--overwrite"):
            check_outputs([name], overwrite=False)
        check_outputs([name], overwrite=True)


def test_an_input_is_not_replaced_under_another_name(air):
    shutil.copy(air, "r.cf32")
    os.link("r.cf32", "same")
    with pytest.raises(ValueError, match="would be overwritten"):
        decode("r.cf32", "--pcap", "same", "--overwrite")


def test_every_command_has_the_guard(air):
    shutil.copy(air, "r.png")
    for command in (
        ["decode", air, "--pcap"],
        ["rx", *device("lime"), "--freq", 1e9, "--duration", 0.001, "--pcap"],
        ["simulate", *STUDY, "--csv"],
        ["exit-chart", *STUDY, "--plot"],
    ):
        assert "--overwrite" in on_air(*command, "r.png", status=2).stderr
    assert Path("r.png").read_bytes() == air.read_bytes()
    decode(air, "--pcap", "r.png", "--overwrite")
    Path("notes").write_text("an old line\n" * 9000)
    for name in ("r.png", "notes"):
        decode(air, "--pcap", name)
        assert len(pcap_records(Path(name))) == 20
