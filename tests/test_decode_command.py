# SPDX-License-Identifier: GPL-3.0-or-later
import json
import subprocess
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.signal
import sigmf
from gnuradio import turbomimo as tm
from support import COMMAND, ROOT, gaussian, json_lines, turbomimo
from wifi_support import impair, with_fcs

HEADER = bytes.fromhex("08000000ffffffffffff0200000000010200000000010000")
PAYLOADS = [HEADER + bytes([n]) * 80 for n in range(4)]
EXPECTED = [with_fcs(payload).hex() for payload in PAYLOADS]


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(0)
    sent = [
        tm.wifi_modulate(PAYLOADS[0], rate_mbps=24),
        tm.wifi_modulate(PAYLOADS[1], 12, short_gi=True),
        tm.wifi_modulate(PAYLOADS[2:], 9),
    ]
    # The silence puts a packet across two chunks, and the file ends with the last packet.
    parts = [np.zeros((2, 130500)), *(impair(chains, 2, 30, rng, 8e4) for chains in sent)]
    return np.hstack(parts)[:, :-200].astype(np.complex64)


def raw(values, sample_format):
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    scale, offset, dtype = {
        "cf32": (1, 0, "<f4"),
        "ci16": (9000, 0, "<i2"),
        "ci8": (180, 0, "i1"),
        "cu8": (180, 128, "u1"),
        "ci16_be": (9000, 0, ">i2"),
    }[sample_format]
    return (parts * scale + offset).astype(dtype).tobytes()


def write_sigmf(base, values, rate=20e6):
    base.with_suffix(".sigmf-data").write_bytes(raw(values.T, "ci16_be"))
    info = {"core:datatype": "ci16_be", "core:sample_rate": rate, "core:num_channels": len(values)}
    recording = sigmf.SigMFFile(data_file=base.with_suffix(".sigmf-data"), global_info=info)
    recording.add_capture(0, {"core:frequency": 5.18e9})
    recording.tofile(base.with_suffix(".sigmf-meta"))
    return recording


def decoded(*arguments, **options):
    return [line["psdu"] for line in json_lines("decode", *arguments, **options) if line["fcs_ok"]]


@pytest.mark.parametrize("sample_format", ["cf32", "ci16", "ci8", "cu8"])
def test_raw_files_apart_and_interleaved(tmp_path, samples, sample_format):
    for name, values in (
        ("a", samples[0]),
        ("b", samples[1]),
        (f"both.{sample_format}", samples.T),
    ):
        (tmp_path / name).write_bytes(raw(values, sample_format))
    assert decoded(tmp_path / "a", tmp_path / "b", "--format", sample_format) == EXPECTED
    with open(tmp_path / f"both.{sample_format}", "rb") as file:
        name = "-" if sample_format == "cu8" else file.name
        assert (
            decoded(name, "--channels", 2, *["--format", "cu8"] * (name == "-"), stdin=file)
            == EXPECTED
        )


def test_sigmf_pairs_and_archives(tmp_path, samples):
    write_sigmf(tmp_path / "r", samples).archive(str(tmp_path / "packed.sigmf"))
    with (
        tarfile.open(tmp_path / "z.sigmf.gz", "w:gz") as tar,
        zipfile.ZipFile(tmp_path / "z.sigmf.zip", "w") as packed,
    ):
        for name in ("r.sigmf-meta", "r.sigmf-data"):
            tar.add(tmp_path / name, f"r/{name}")
            packed.write(tmp_path / name, f"r/{name}")
    for name in ("r", "r.sigmf-meta", "r.sigmf-data", "packed.sigmf", "z.sigmf.gz", "z.sigmf.zip"):
        assert decoded(tmp_path / name) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r"), ("cp1252", "\n")],
)
def test_sigmf_metadata_edited_by_hand(tmp_path, samples, encoding, newline):
    (tmp_path / "capture.bin").write_bytes(b"head!" + raw(samples.T, "cf32") + b"tail")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": "20e6", "core:num_channels": 2.0}
    fields |= {"core:description": "Büro", "core:dataset": "capture.bin", "core:trailing_bytes": 4}
    metadata = {"global": fields, "captures": [{"core:sample_start": 0, "core:header_bytes": 5}]}
    text = json.dumps(metadata, indent=2, ensure_ascii=False).replace("\n", newline)
    (tmp_path / "r.sigmf-meta").write_bytes(text.encode(encoding))
    assert decoded(tmp_path / "r.sigmf-meta") == EXPECTED


@pytest.mark.parametrize("rate", [20.5e6, 25e6, 30.72e6, 40e6, 33.333333e6, 100e6])
def test_any_rate_from_20_ms_up(tmp_path, samples, rate):
    padded = np.pad(samples, ((0, 0), (0, 150000 - samples.shape[1])))
    faster = scipy.signal.resample(padded, round(150000 * rate / 20e6), axis=1)
    write_sigmf(tmp_path / "r", faster[:, : round(samples.shape[1] * rate / 20e6)], rate)
    lines = json_lines("decode", tmp_path / "r")
    assert [line["psdu"] for line in lines] == EXPECTED
    starts = [packet["start"] for packet in tm.wifi_decode(samples)]
    np.testing.assert_allclose([line["start"] * 20e6 / rate for line in lines], starts, atol=5)


def test_a_stored_recording_of_version_1_opens(tmp_path):
    lines = json_lines("decode", ROOT / "tests" / "stored" / "recording-v1.sigmf-meta")
    assert [(line["fcs_ok"], line["mcs"], line["length"]) for line in lines] == [(True, 15, 40)]


def test_tshark_reads_the_pcap(tmp_path, samples):
    write_sigmf(tmp_path / "r", samples)
    table = turbomimo("decode", tmp_path / "r", "--pcap", tmp_path / "r.pcap").stdout.splitlines()
    assert table[2].split()[1:5] == ["MCS", "12", "108", "ok"]
    fields = [
        "wlan.fcs.status",
        "wlan.ta",
        "radiotap.channel.freq",
        "radiotap.mcs.index",
        "radiotap.mcs.gi",
    ]
    fields += ["wlan_radio.data_rate", "radiotap.ampdu.flags.last", "radiotap.mcs.known"]
    command = [
        "tshark",
        "-n",
        "-r",
        tmp_path / "r.pcap",
        "-o",
        "wlan.check_checksum:TRUE",
        "-T",
        "fields",
    ]
    output = subprocess.run(
        [*command, *(f"-e{f}" for f in fields)], capture_output=True, text=True, check=True
    )
    rows = [
        line.replace("True", "1").replace("False", "0").split("\t")
        for line in output.stdout.splitlines()
    ]
    assert [row[:3] for row in rows] == [["1", "02:00:00:00:00:01", "5180"]] * 4
    assert [row[3:5] + row[6:7] for row in rows] == [
        ["", "", ""],
        ["12", "1", ""],
        ["9", "0", "0"],
        ["9", "0", "1"],
    ]
    assert [row[7] for row in rows] == ["", "0x7f", "0x7f", "0x7f"]
    assert [round(float(row[5])) for row in rows] == [24, 87, 26, 26]


def test_ragged_files_decode_with_a_note(tmp_path, samples):
    (tmp_path / "a.cf32").write_bytes(raw(samples[0], "cf32") + bytes(8000))
    (tmp_path / "b.cf32").write_bytes(raw(samples[1], "cf32") + b"!")
    done = turbomimo("decode", "a.cf32", "b.cf32", "--json", cwd=tmp_path)
    assert [json.loads(line)["psdu"] for line in done.stdout.splitlines()] == EXPECTED
    assert "differ in length" in done.stderr
    assert "b.cf32: ignored 1 trailing byte" in done.stderr


def test_when_nothing_decodes_it_says_what_to_check(tmp_path, samples):
    (tmp_path / "swapped.cf32").write_bytes(raw(1j * samples.T.conj(), "cf32"))
    (tmp_path / "noise.cf32").write_bytes(raw(gaussian(np.random.default_rng(0), 9000), "cf32"))
    rng, hopeless = np.random.default_rng(0), tm.wifi_modulate(bytes(200), 31).sum(axis=0)
    (tmp_path / "one.cf32").write_bytes(raw(hopeless + 0.02 * gaussian(rng, len(hopeless)), "cf32"))
    message = turbomimo("decode", "swapped.cf32", "--channels", 2, cwd=tmp_path).stderr
    assert all(word in message for word in ("led to no header", "--format", "--rate", "--swap-iq"))
    assert decoded("swapped.cf32", "--channels", 2, "--swap-iq", cwd=tmp_path) == EXPECTED
    assert "no preamble was seen" in turbomimo("decode", "noise.cf32", cwd=tmp_path).stderr
    assert "need more antennas" in turbomimo("decode", "one.cf32", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("empty.cf32", "empty.cf32 is empty"),
        ("absent.cf32", "no such file"),
        ("x.bin", "give --format"),
        ("x.bin --format ci8 --channels 5", "takes 1 to 4"),
        ("x.bin --format ci8 --rate 10e6", "sample rate is 10 MS/s"),
        ("x.bin --format ci8 --pcap x.bin", "would be overwritten"),
        ("broken.sigmf-meta", "not valid JSON"),
        ("real.sigmf-meta", "core:datatype is 'rf32_le'"),
        ("x.sigmf", "not a whole SigMF archive"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, message):
    files = {
        "empty.cf32": "",
        "x.bin": "x" * 99,
        "x.sigmf": "x",
        "broken.sigmf-meta": "{",
        "real.sigmf-data": "x",
    }
    for name, text in (
        files | {"real.sigmf-meta": '{"global": {"core:datatype": "rf32_le"}}'}
    ).items():
        (tmp_path / name).write_text(text)
    assert message in turbomimo("decode", *arguments.split(), status=2, cwd=tmp_path).stderr


def test_memory_does_not_grow_with_the_file(tmp_path, samples):
    def peak(copies):
        (tmp_path / "r.ci8").write_bytes(raw(samples[:, 130500:].T, "ci8") * copies)
        command = [*COMMAND, "decode", tmp_path / "r.ci8", "--channels", "2", "--json"]
        # A child's peak starts from its parent's, so GNU time stands in between.
        timed = subprocess.run(
            ["/usr/bin/time", "-f", "%M", *command], capture_output=True, check=True
        )
        assert timed.stdout.count(b'"fcs_ok": true') == 4 * copies
        return int(timed.stderr.split()[-1])

    assert peak(5000) < peak(500) + 15_000
