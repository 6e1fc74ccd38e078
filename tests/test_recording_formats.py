# SPDX-License-Identifier: GPL-3.0-or-later
"""Files written by each format's own library, or byte by byte as its program does, read back."""

import json
import struct
import time
import tracemalloc
import wave
import zlib
from datetime import datetime
from unittest import mock

import h5py
import numpy as np
import pmt
import pytest
import scipy.io
import soundfile
import yaml
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from mako.template import Template
from recording_support import decode, pcap_records, write_pair
from support import ROOT, gaussian, run, tag

NOON = 1767268800 * 10**9  # 2026-01-01T12:00:00Z
X = np.round(gaussian(np.random.default_rng(0), 2, 300) * 20) / 128  # exact in every type
PAIRS = np.ascontiguousarray(X.T).view(float)
PACKET = np.pad(tm.wifi_modulate(b"stamped", 3)[0], (400, 1000))[:1800]


def holds(file, expected=X, rate=None, frequency=None, **options):
    recording = tm.open_recording(file, **options)
    np.testing.assert_allclose(recording.read(), np.atleast_2d(expected), atol=1e-6)
    assert (recording.rate, recording.frequency) == (rate, frequency)


def stamps(file):
    """Each packet's frequency, and the time of its block of 1,800 samples after noon."""
    return [
        (p.get("frequency_hz"), p["time_ns"] - 50 * (p["start"] % 1800) - NOON)
        for p in tm.wifi_decode_recording(file)
        if p["crc_ok"]
    ]


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64", "W64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav(tmp_path, container, subtype):
    soundfile.write(tmp_path / "r.wav", PAIRS, 25_000_000, subtype, format=container)
    holds(tmp_path / "r.wav", rate=25e6)


def wav_bytes(data, extra=b"", length=None, after=b""):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 20_000_000, 80_000_000, 4, 16)
    stated = len(data) if length is None else length
    body = b"WAVE" + form + extra + b"data" + struct.pack("<I", stated) + data + after
    return b"RIFF" + struct.pack("<I", len(body) if length is None else 0) + body


def shorts(samples):
    return (
        np.round(np.ascontiguousarray(samples, complex).view(float) * 32768).astype("<i2").tobytes()
    )


@pytest.mark.parametrize("length", [0, 40])
def test_wav_whose_recorder_never_wrote_the_length(tmp_path, length):
    (tmp_path / "r.wav").write_bytes(wav_bytes(shorts(X[0]), length=length))
    with pytest.warns(UserWarning, match="longer than its header"):
        holds(tmp_path / "r.wav", X[0], 20e6)


def test_wav_past_4_gib(tmp_path):
    with (tmp_path / "r.wav").open("wb") as file:
        file.write(wav_bytes(b"", length=4000))
        file.truncate(44 + 2**32 + 4000)
    assert tm.open_recording(tmp_path / "r.wav").samples == 2**30 + 1000


def test_wav_chunks_around_the_samples(tmp_path):
    auxi = struct.pack("<4sI8H16xI128x", b"auxi", 164, 2026, 1, 4, 1, 12, 0, 0, 250, 2437000000)
    notes = b"LIST" + struct.pack("<I", 2004) + b"INFO" + bytes(2000)
    (tmp_path / "r.wav").write_bytes(wav_bytes(shorts(PACKET), auxi, after=notes))
    assert tm.open_recording(tmp_path / "r.wav").samples == 1800
    assert stamps(tmp_path / "r.wav") == [(2437e6, 250 * 10**6)]


@pytest.mark.parametrize(
    "name",
    [
        "gqrx_20260101_120000_5180000000_20000000_fc.raw",
        "SDRSharp_20260101_120000Z_5180000000Hz_IQ.wav",
        "SDRSharp_20260101_120000Z_5180000kHz_IQ.wav",
        f"baseband_5180000000Hz_{datetime.fromtimestamp(NOON // 10**9):%H-%M-%S_%d-%m-%Y}.wav",
    ],
)
def test_recorders_names(tmp_path, name):
    (tmp_path / name).write_bytes(wav_bytes(shorts(PACKET)) if "wav" in name else PACKET.tobytes())
    assert stamps(tmp_path / name) == [(5180e6, 0)]


def sdriq_bytes(bits=16, stamp=NOON // 10**6):
    header = struct.pack("<IQQII", 20_000_000, 5_180_000_000, stamp, bits, 0)
    values = (PACKET.view(np.float32) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return header + struct.pack("<I", zlib.crc32(header)) + values.tobytes()


@pytest.mark.parametrize(("bits", "stamp"), [(16, NOON // 10**9), (24, NOON // 10**6)])
def test_sdrangel(tmp_path, bits, stamp):
    (tmp_path / "r.sdriq").write_bytes(sdriq_bytes(bits, stamp))
    assert stamps(tmp_path / "r.sdriq") == [(5180e6, 0)]


def meta_sink(path, source, kind=blocks.GR_FILE_FLOAT, is_complex=True, detached=False):
    size = source.output_signature().sizeof_stream_item(0)
    sink = blocks.file_meta_sink(
        size, str(path), 20e6, 1, kind, is_complex, 250, pmt.make_dict(), detached
    )
    flowgraph = gr.top_block()
    flowgraph.connect(source, sink)
    flowgraph.run()
    sink.close()


@pytest.mark.parametrize("detached", [False, True])
def test_gnuradio_metadata(tmp_path, detached):
    path = tmp_path / "r.dat"
    meta_sink(path, blocks.vector_source_c(X.T.ravel().tolist(), False, 2), detached=detached)
    holds(path, rate=20e6)
    integers = (PAIRS[:, :2] * 128).astype(int).ravel().tolist()
    meta_sink(path, blocks.vector_source_s(integers), blocks.GR_FILE_SHORT, False, detached)
    holds(path, X[0] * 128, 20e6)

    def moment(seconds):
        return pmt.make_tuple(pmt.from_uint64(NOON // 10**9 + seconds), pmt.from_double(0))

    tags = [tag(0, "rx_time", moment(0)), tag(0, "rx_freq", pmt.from_double(2412e6))]
    tags += [tag(1800, "rx_freq", pmt.from_double(2437e6)), tag(3600, "rx_time", moment(7))]
    meta_sink(path, blocks.vector_source_c(PACKET.tolist() * 3, tags=tags), detached=detached)
    assert stamps(path) == [(2412e6, 0), (2437e6, 90_000), (2437e6, 7 * 10**9)]


def test_gnuradio_metadata_of_a_killed_sink(tmp_path):
    meta_sink(tmp_path / "r", blocks.vector_source_c(X[0].tolist()))
    data = (tmp_path / "r").read_bytes()
    last = b"bytes\x0b" + struct.pack(">Q", 50 * 8)
    assert last in data
    (tmp_path / "r").write_bytes(data.replace(last, b"bytes\x0b" + bytes(8)))
    holds(tmp_path / "r", X[0], 20e6)


def save_v73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = np.atleast_2d(value).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("array", [X, X.T, X.T.copy(), X.astype(">c8"), PAIRS, PAIRS.T, X[0]])
def test_arrays_in_either_order(tmp_path, array):
    expected = X if array.ndim == 2 else X[0]
    np.save(tmp_path / "r.npy", array)
    np.savez(tmp_path / "r.npz", x=array, sample_rate=25e6)
    scipy.io.savemat(tmp_path / "v5.mat", {"x": array, "Fs": 25e6, "bits": np.ones(9), "note": "x"})
    save_v73(tmp_path / "v73.mat", x=array, fs=25e6, fc=2412e6)
    holds(array, expected)
    holds(tmp_path / "r.npy", expected)
    holds(tmp_path / "r.npz", expected, 25e6)
    holds(tmp_path / "v5.mat", expected, 25e6)
    holds(tmp_path / "v73.mat", expected, 25e6, 2412e6)


def test_matlab_variables(tmp_path):
    path = tmp_path / "r.mat"
    scipy.io.savemat(path, {"waveStruct": {"waveform": X.T, "Fs": 40e6}})
    holds(path, rate=40e6)
    scipy.io.savemat(path, {"I": X.real, "Q": X.imag, "XDelta": 4e-8})
    holds(path, rate=25e6)
    scipy.io.savemat(path, {"tx": X[0], "rx": X[1]})
    holds(f"{path}:rx", X[1])
    with pytest.raises(ValueError, match=r"has the arrays \['rx', 'tx'\]; name one"):
        tm.open_recording(path)


@pytest.mark.parametrize(
    ("head", "row", "encoding", "rate"),
    [
        ("", "{i},{q}\n", "utf-8", None),
        ("I,Q\r\n", '"{i}","{q}",\r\n', "utf-8-sig", None),
        ("sep=;\nMessung Büro;\n\nQ;I\n", "{q_};{i_}\n;\n", "cp1252", None),
        ("I\tQ\r", "{i_}\t{q_}\r", "utf-16", None),
        ("", '"{i_}","{q_}"\n', "utf-8", None),
        ("# fs = 25 MHz\n", "  {i:.8e}   {q:.8e}\n", "utf-8", 25e6),
        (",real,imag\n", "{n},{i},{q}\n", "utf-8", None),
        ("Time (s),A,B\n", "{t:.3E},{i},{q}\n", "utf-8", 25e6),
        ("label,I (V),Q (V),note\n,V,V\n", "a{n},{i},{q},\n", "utf-8", None),
        ('"I" "Q"\n', '"{n}" {i} {q}\n', "utf-8", None),
        ("time;Re;Im\n", "{t};{i_};{q_}\n", "utf-8", 25e6),
        ("", "{i}{q:+}i\n", "utf-8", None),
        ("", " ({i:e}+{q:e}j)\n", "utf-8", None),
    ],
)
def test_text(tmp_path, head, row, encoding, rate):
    def line(n, i, q):
        commas = {"i_": str(i).replace(".", ","), "q_": str(q).replace(".", ",")}
        return row.format(n=n, t=n / 25e6, i=i, q=q, **commas)

    text = head + "".join(line(n, x.real, x.imag) for n, x in enumerate(X[0].tolist()))
    (tmp_path / "r.csv").write_bytes(text.encode(encoding))
    holds(tmp_path / "r.csv", X[0], rate)


def test_text_of_other_shapes(tmp_path):
    path = tmp_path / "r.csv"
    for array in (PAIRS, PAIRS.T, X, X.T):
        np.savetxt(path, array, delimiter=",")
        holds(path)
    path.write_text("1.200;-15\n-30.000;7\n")
    holds(path, [1200 - 15j, -30000 + 7j])
    path.write_text("(3),4\n")
    holds(path, [-3 + 4j])
    path.write_text("n/a,4\n1,2\n")
    with pytest.warns(UserWarning, match="line 1 is not all numbers"):
        holds(path, [1 + 2j])
    path.write_text("1.200;-1.5\n")
    holds(path, [1.2 - 1.5j])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("r.csv", b"1,2\n# note\n#N/A,5\n", "line 3: '#N/A' is not a number"),
        ("r.csv", b"1,2\n3,\n", "line 2: 1 value"),
        ("r.csv", b"I,Q\n,4\n", "line 2: '' is not a number"),
        ("r.csv", b"I,Q\n0,5,0,25\n", "line 2: 4 value"),
        ("r.csv", b"1,2,3\n", "each antenna takes two"),
        ("r.csv", b"I,Q\n", "no line of samples"),
        ("r.wav", b"RIFF....WAVE", "not a readable WAV"),
        ("r.npy", b"\x93NUMPY", "not a whole NumPy"),
        ("r.mat", b"# Created by Octave", "save with -v7"),
        ("r.sdriq", b"x" * 99, "header is damaged"),
        ("r.dat", b"\x09\x07\x02\x00\x04strt" + bytes(200), "header at byte 0 is damaged"),
        ("r.sigmf-collection", b"{}", "core:streams"),
    ],
)
def test_bad_files_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        tm.open_recording(tmp_path / name).read()


def test_audio_is_refused(tmp_path):
    with wave.open(str(tmp_path / "r.wav"), "wb") as file:
        file.setparams((1, 2, 48000, 0, "NONE", ""))
        file.writeframes(bytes(100))
    with pytest.raises(ValueError, match="Record the baseband"):
        tm.open_recording(tmp_path / "r.wav")


@pytest.mark.parametrize(("offset", "first"), [(0, 0), (2**60 + 1, 2**60 + 1), (10**6, 0)])
def test_sigmf_captures(tmp_path, offset, first):
    captures = [
        {"header_bytes": 3, "frequency": 2412e6},
        {"header_bytes": 5, "frequency": -1e6, "datetime": "2026-01-01T12:00:00.000090001Z"},
        {"frequency": 5180e6, "global_index": first + 3600 + 20_000},
        {"header_bytes": 1, "datetime": "2026-01-01T13:00:05+01:00"},
    ]
    data = b""
    for n, capture in enumerate(captures):
        capture["sample_start"] = first + 1800 * n
        data += b"\xff" * capture.get("header_bytes", 0) + PACKET.tobytes()
    meta = write_pair(tmp_path / "r", data, captures, offset=offset, sample_rate=20e6)
    holds(meta, np.tile(PACKET, 4), 20e6, 2412e6)
    assert stamps(meta) == [(2412e6, 1), (-1e6, 90_001), (5180e6, 1_180_001), (None, 5 * 10**9)]


@pytest.mark.parametrize("entry", [lambda n: {"name": n, "hash": ""}, lambda n: [n, ""]])
def test_a_collection_keeps_its_order(tmp_path, entry):
    for name, samples in zip("ba", X, strict=True):
        write_pair(tmp_path / name, samples.astype("<c8").tobytes())
    path = tmp_path / "r.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": [entry("b"), entry("a")]}}))
    holds(path)
    with pytest.raises(ValueError, match="would be overwritten"):
        decode(path, "--pcap", tmp_path / "a.sigmf-data")


@pytest.mark.parametrize("suffix", ["npy", "mat", "wav", "cf64"])
def test_long_files_are_read_in_pieces(tmp_path, suffix):
    path, samples = tmp_path / f"r.{suffix}", np.zeros(1 << 21, complex)
    samples[-300:] = X[0]
    {
        "npy": lambda: np.save(path, samples),
        "mat": lambda: save_v73(path, x=samples),
        "wav": lambda: path.write_bytes(wav_bytes(shorts(samples))),
        "cf64": lambda: samples.tofile(path),
    }[suffix]()
    tracemalloc.start()
    try:
        end = tm.open_recording(path).read(len(samples) - 300)
        assert tracemalloc.get_traced_memory()[1] < samples.nbytes / 2
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(end[0], X[0])


@pytest.mark.parametrize(("recorder", "hours"), [("HackRF", -9), ("AirSpy", -9), ("SDRSharp", 0)])
def test_some_names_hold_local_time_despite_their_z(tmp_path, recorder, hours):
    path = tmp_path / f"{recorder}_20260101_120000Z_2437000kHz_IQ.wav"
    path.write_bytes(wav_bytes(shorts(PACKET)))
    try:
        with mock.patch.dict("os.environ", TZ="JST-9"):
            time.tzset()
            assert stamps(path) == [(2437e6, hours * 3600 * 10**9)]
    finally:
        time.tzset()


@pytest.mark.parametrize(
    ("fields", "flag", "value"),
    [
        ({"datatype": "complex64"}, "--format", "fc32"),
        ({"datatype": "rf32_le"}, "--format", "cf32"),
        ({"datatype": None}, "--format", "float"),
        ({"sample_rate": "20 MHz"}, "--rate", 20e6),
        ({"sample_rate": 0}, "--rate", 20e6),
        ({"num_channels": 0}, "--channels", 1),
        ({"num_channels": [1]}, "--channels", 1),
        ({"captures": [{"frequency": "2.4G"}]}, "--freq", 2412e6),
    ],
)
def test_flags_mend_sigmf_that_does_not_conform(tmp_path, fields, flag, value):
    meta = write_pair(tmp_path / "r", PACKET.tobytes(), **fields)
    with pytest.raises(ValueError, match=f"give {flag}"):
        decode(meta)
    assert len(decode(meta, flag, value).good) == 1


def test_flags_outrank_sigmf_that_is_wrong_or_broken(tmp_path):
    capture = {"frequency": 1e6, "datetime": "2026-01-01T12:00:00Z"}
    meta = write_pair(tmp_path / "r", shorts(PACKET), [capture], num_channels=2, sample_rate=1e6)
    told = {"format": "sc16", "channels": 1, "rate": 20e6, "frequency": 5180e6}
    said = []
    assert stamps(tm.open_recording(meta, **told, warn=said.append)) == [(5180e6, 0)]
    assert ["as told" in text for text in said] == [True, True]
    meta.write_text("{'global'")
    assert len(decode(meta, "--format", "sc16").good) == 1


def test_freq_names_the_channel_of_a_raw_file(tmp_path):
    PACKET.tofile(tmp_path / "r.cf32")
    done = decode(tmp_path / "r.cf32", "--freq", 5.18e9, "--pcap", tmp_path / "p")
    assert done.good[0]["frequency_hz"] == 5.18e9
    assert struct.pack("<H", 5180) in pcap_records(tmp_path / "p")[0][1]


@pytest.mark.parametrize("count", [3, 500])
def test_captures_are_laid_end_to_end(tmp_path, count):
    rows = np.arange(count * 300).reshape(count, 300) % 997 * (1 - 2j)
    pairs = np.stack([rows.real, rows.imag], -1)
    for captures, array in (
        ("rows", rows),
        ("rows", pairs),
        ("columns", rows.T),
        ("columns", pairs.swapaxes(0, 1)),
        ("columns", pairs.swapaxes(0, 1).reshape(300, -1)),
    ):
        np.save(tmp_path / "r.npy", array)
        scipy.io.savemat(tmp_path / "v5.mat", {"x": array})
        save_v73(tmp_path / "v73.mat", x=array)
        for file in (array, *(tmp_path / name for name in ("r.npy", "v5.mat", "v73.mat"))):
            holds(file, rows.ravel(), captures=captures)
    for captures, table in (("rows", rows[:70]), ("columns", rows[:70].T)):
        np.savetxt(tmp_path / "r.csv", table, "%g", ",")
        holds(tmp_path / "r.csv", rows[:70].ravel(), captures=captures)
    holds(np.stack([rows.T, -rows.T], 1), [rows.ravel(), -rows.ravel()], captures="columns")


def test_decode_numbers_the_captures(tmp_path):
    np.save(
        path := tmp_path / "r.npy", np.array([PACKET, 0 * PACKET, *[np.roll(PACKET, -400)] * 4]).T
    )
    assert [line["capture"] for line in decode(path, "--captures=columns").good] == [0, 2, 3, 4, 5]
    with pytest.raises(ValueError, match="give --captures columns"):
        decode(path)
    with pytest.raises(ValueError, match="only 6 samples long; are the captures its columns"):
        decode(path, "--captures=rows")


@pytest.mark.parametrize(
    ("choices", "file"),
    [({"captures": "rows"}, "r.npy"), ({"format": "cf64", "channels": "1"}, "r.sigmf-meta")],
)
@pytest.mark.filterwarnings("ignore:.*as told")
def test_companions_source_has_the_overrides(tmp_path, choices, file):
    np.save(tmp_path / "r.npy", X)
    write_pair(tmp_path / "r", X.tobytes(), datatype="complex", num_channels=0)
    block = yaml.safe_load((ROOT / "grc" / "turbomimo_recording_source.block.yml").read_text())
    values = {parameter["id"]: parameter.get("default") for parameter in block["parameters"]}
    values |= choices | {"file": repr(str(tmp_path / file))}
    source = eval(Template(block["templates"]["make"]).render(**values), {"turbomimo": tm})
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(source, sink)
    run(flowgraph)
    np.testing.assert_array_equal(sink.data(), X.ravel())
