# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured channels: against the filters that made them, and through their files."""

import contextlib
import json
import resource
import subprocess

import numpy as np
import pmt
import pytest
import scipy.io
import scipy.signal
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._io import csi_files
from radio_support import interrupt, running
from support import ROOT, gaussian, turbomimo

SENDER = "02:11:22:33:44:55"
FRAME = b"\x08\0\0\0" + b"\xff" * 6 + bytes.fromhex(SENDER.replace(":", "")) + bytes(80)
LINK = tm.frame_format(2, tm.qam(4))


def decibels(power):
    return 10 * np.log10(power)


def mismatch_db(H, expected, tones):
    """What is left of H, under the common phase and delay that fit best."""
    products = np.sum(H * np.conj(expected), axis=(1, 2))
    slopes = np.linspace(-1, 1, 20001) * 60 / np.ptp(tones)
    fit = np.abs(np.exp(1j * np.outer(slopes, tones)) @ products).max()
    energy = np.sum(np.abs(np.broadcast_to(expected, H.shape)) ** 2)
    return decibels(max(np.sum(np.abs(H) ** 2) + energy - 2 * fit, 1e-12) / energy)


def late(samples, delay):
    spectrum = np.fft.fft(np.pad(samples, ((0, 0), (1600, 1600))))
    return np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(spectrum.shape[1]) * delay))


def assert_cable(H, level, tolerance=0.03):
    phase = H[:, 0, 0].mean() / abs(H[:, 0, 0].mean())
    assert np.abs(H / phase / level - np.eye(*H.shape[1:])).max() < tolerance


@pytest.mark.parametrize(
    ("mode", "tones"),
    [
        ({"rate_mbps": 6}, 48),
        ({"mcs": 24, "short_gi": True}, 52),
        ({"mcs": 1, "stbc": 1}, 52),
        ({"mcs": 16, "width": 40, "ldpc": True}, 108),
        ({"mcs": 32, "width": 40}, 96),
        ({"vht": True, "streams": 2, "width": 80, "smoothing": False}, 234),
        ({"vht": True, "streams": 2, "sounding": True}, 52),
        ({"rate_mbps": 6, "width": 80}, 192),
        ({"rate_mbps": 6, "width": 40, "channel_width": 80, "subchannel": 1}, 96),
        ({"mcs": 8, "channel_width": 40}, 52),
        ({"mcs": 8, "width": 40, "channel_width": 80}, 108),
    ],
)
def test_a_cable_is_flat_and_diagonal_and_follows_the_gain(mode, tones):
    sent = tm.wifi_modulate(b"" if "sounding" in mode else FRAME, level=0.1, **mode)
    width = mode.get("channel_width", mode.get("width", 20))
    for gain, delay in ((1, 0), (0.01, 2.4)):
        air = {"delay_spread": None, "snr_db": 55, "cfo_hz": 9e4, "sample_rate": 1e6 * width}
        heard = tm.impair(gain * late(sent, delay), level=0.1 * gain, **air)
        (packet,) = tm.wifi_decode(heard, width=width, csi=True, threads=1)
        assert packet["csi"].shape == (tones, len(sent), len(sent))
        assert packet["tones"] == sorted(-tone for tone in packet["tones"])
        assert_cable(packet["csi"], 0.1 * gain)
        assert packet["power_dbfs"] == pytest.approx(decibels((0.1 * gain) ** 2), abs=0.1)


@pytest.mark.parametrize("waveform", ["ht", "duplicate", "link", "comb", "interfered"])
def test_the_channel_is_the_filters_response(waveform):
    streams, size, width = (1, 256, 80) if waveform == "duplicate" else (2, 64, 20)
    rng = np.random.default_rng(5)
    taps = 0.3 * gaussian(rng, 4 * width // 20, 3, streams)
    air = {"taps": taps, "gap": 2000, "snr_db": 50}
    if waveform in ("link", "comb"):
        size = 128
        ofdm = tm.ofdm_format(size, data_tones=range(-51, 52, 2) if waveform == "comb" else None)
        sent = tm.ofdm_modulate(bytes(rng.bytes(900)), LINK, ofdm)
        (packet,) = tm.ofdm_decode(tm.impair(sent, **air), LINK, ofdm, csi=True)
    else:
        mode = {"rate_mbps": 6, "width": 80} if width == 80 else {"mcs": 8}
        sent = tm.wifi_modulate(rng.bytes(900), **mode)
        air |= {"wideband_db": -20} if waveform == "interfered" else {}
        (packet,) = tm.wifi_decode(tm.impair(sent, **air), width=width, csi=True)
    assert ("interference_db" in packet) == (waveform == "interfered")
    assert packet["tone_spacing_hz"] == 1e6 * width / size
    expected = 0.15 * np.fft.fft(taps, size, axis=0)[packet["tones"]]
    limit = -18 if waveform == "interfered" else -35
    assert mismatch_db(packet["csi"], expected, packet["tones"]) < limit
    power = np.mean(np.abs(tm.impair(sent, taps=taps)) ** 2)
    assert packet["power_dbfs"] == pytest.approx(decibels(power), abs=0.4)


def mixed_capture():
    """A legacy packet, an aggregate of two streams, a failed packet, and one stream of HT."""
    spoilt = tm.wifi_modulate(FRAME * 9, mcs=15)
    spoilt[:, 900:1100] *= np.sign(np.random.default_rng(0).normal(size=200))
    packets = [tm.wifi_modulate(FRAME, rate_mbps=6), tm.wifi_modulate([FRAME] * 3, mcs=8), spoilt]
    packets.append(tm.wifi_modulate(FRAME, mcs=0))
    padded = np.hstack([np.pad(each, ((0, 2 - len(each)), (500, 500))) for each in packets])
    return tm.impair(padded, delay_spread=None, level=0.15, snr_db=50)


@pytest.fixture(scope="module")
def mixed():
    return tm.wifi_decode(mixed_capture(), csi=True)


@pytest.mark.parametrize("suffix", ["npz", "npy", "mat"])
def test_files_keep_mixed_packets_for_their_own_tools_and_for_ours(suffix, mixed, tmp_path):
    file = tmp_path / f"csi.{suffix}"
    tm.save_csi(file, mixed)
    csi = tm.load_csi(file)
    assert (csi["format"], csi["version"], csi["tone_spacing_hz"]) == ("turbomimo-csi", 1, 312500)
    assert list(csi["sender"]) == [SENDER, SENDER, "", SENDER]
    assert list(csi["crc_ok"]) == [True, True, False, True]
    assert csi["time"] == pytest.approx(sorted({packet["start"] / 20e6 for packet in mixed}))
    assert np.isfinite(csi["H"]).sum(axis=(1, 2, 3)).tolist() == [48 * 2, 52 * 4, 52 * 4, 52 * 2]
    assert np.array_equal(csi["H"][0, 2:-2, :, :1], mixed[0]["csi"])
    foreign = scipy.io.loadmat(file) if suffix == "mat" else np.load(file)
    assert np.array_equal(foreign if suffix == "npy" else foreign["H"], csi["H"], equal_nan=True)
    assert tm.channel_model(file).packets.shape == (2, 52, 2, 2)
    assert "2 of the channel's 4 packets" in tm.channel_model(file).left_out[0]
    assert tm.channel_model(file, streams=1).packets.shape == (3, 52, 2, 1)
    assert len(tm.channel_model(csi | {"H": csi["H"][:1]}).packets[0]) == 48
    assert [path.name for path in tmp_path.iterdir()] == [file.name]


@pytest.mark.parametrize("suffix", ["npz", "npy", "mat"])
def test_a_long_file_is_written_in_batches(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(csi_files, "_BATCH_BYTES", 1000)
    H = gaussian(np.random.default_rng(0), 9, 5, 3, 2).astype(np.complex64)
    facts = {"tones": range(5), "antennas": 3, "sample_rate": 1, "tone_spacing_hz": 1}
    facts |= {"crc_ok": True, "data": b""}
    tm.save_csi(tmp_path / f"a.{suffix}", (facts | {"start": n, "csi": H[n]} for n in range(9)))
    assert np.array_equal(tm.load_csi(tmp_path / f"a.{suffix}")["H"], H)


def test_the_released_format_is_read():
    csi = tm.load_csi(ROOT / "tests" / "stored" / "csi-v1.npz")
    assert list(csi["sender"]) == [SENDER, SENDER, "", SENDER]
    assert_cable(csi["H"][1], 0.15)


def test_mistakes_are_named(mixed, tmp_path):
    file = tmp_path / "a.npz"
    tm.save_csi(file, mixed)
    before = file.read_bytes()
    with pytest.raises(ValueError, match="csi=True"):
        tm.save_csi(file, tm.wifi_decode(tm.wifi_modulate(FRAME)))
    with pytest.raises(ValueError, match="no packet"):
        tm.save_csi(file, [])
    with pytest.raises(ValueError, match=r"must end in \.npz"):
        tm.csi_sink(tmp_path / "a.csv")
    assert file.read_bytes() == before
    np.savez(file, **tm.load_csi(file) | {"version": 2})
    with pytest.raises(ValueError, match="version 2, and this release reads 1"):
        tm.channel_model(file)


def sink_flowgraph(file):
    flowgraph, receiver, sink = gr.top_block(), tm.wifi_receiver(2, csi=True), tm.csi_sink(file)
    sources = [blocks.vector_source_c(samples) for samples in mixed_capture()]
    for port, source in enumerate(sources):
        flowgraph.connect(source, (receiver, port))
    flowgraph.msg_connect(receiver, "pdus", sink, "pdus")
    return flowgraph, sources, sink


def test_the_block_writes_the_same_and_goes_on_after_a_restart(mixed, tmp_path):
    flowgraph, sources, sink = sink_flowgraph(tmp_path / "block.mat")
    sink.to_basic_block()._post(pmt.intern("pdus"), pmt.intern("no PDU"))
    flowgraph.run()
    for source in sources:
        source.rewind()
    flowgraph.run()
    assert sink.stats() == {"packets": 8, "bad_messages": 1, "write_errors": 0}
    tm.save_csi(tmp_path / "function.npz", mixed * 2)
    np.testing.assert_equal(
        *(tm.load_csi(tmp_path / name) for name in ("block.mat", "function.npz"))
    )


def test_a_journal_that_is_cut_or_damaged_gives_whole_packets_or_an_error(mixed, tmp_path):
    file, journals = tmp_path / "a.npz", []

    def packets():
        yield from mixed * 70
        journals.append(file.read_bytes()[:6000])

    tm.save_csi(file, packets())
    whole, rng, counts = tm.load_csi(file), np.random.default_rng(0), set()
    for _ in range(100):
        data = bytearray(journals[0][: rng.integers(6000)])
        file.write_bytes(data)
        with contextlib.suppress(ValueError):
            starts = tm.load_csi(file)["start"]
            assert np.array_equal(starts, whole["start"][: len(starts)])
            counts.add(len(starts))
        for place in rng.integers(min(len(data), 200), size=3) if data else ():
            data[place] = rng.integers(256)
        file.write_bytes(data)
        with contextlib.suppress(ValueError):
            assert np.isfinite(tm.channel_model(file).packets).all()
    assert counts == {1, 2, 3, 4}


def test_decode_takes_a_wide_recording_of_integers(tmp_path):
    parts = [tm.wifi_modulate(FRAME, 8, width=width, channel_width=80) for width in (20, 40)]
    joined = np.hstack([late(part, 0) for part in parts])
    wide = scipy.signal.resample(joined, joined.shape[1] * 5 // 4, axis=1)
    heard = tm.impair(wide, delay_spread=None, snr_db=55).T
    (np.ascontiguousarray(heard).view("f4") * 32768).round().astype("<i2").tofile(
        tmp_path / "a.ci16"
    )
    flags = [
        "--channels",
        2,
        "--rate",
        100e6,
        "--freq",
        5.21e9,
        "--json",
        "--csi",
        tmp_path / "a.npz",
    ]
    done = turbomimo("decode", tmp_path / "a.ci16", *flags)
    lines, csi = list(map(json.loads, done.stdout.splitlines())), np.load(tmp_path / "a.npz")
    assert [line["power_dbfs"] for line in lines] == pytest.approx([-16.5] * 2, abs=0.1)
    assert csi["time"] == pytest.approx([line["start"] / 100e6 for line in lines])
    assert csi["frequency_hz"].tolist() == [5.18e9, 5.19e9]
    for H, count in zip(csi["H"], (52, 108), strict=True):
        assert_cable(H[np.isfinite(H[:, 0, 0])].reshape(count, 2, 2), 0.15)
    source = tm.recording_source(tmp_path / "a.ci16", 2, offset=-30e6, rate=100e6)
    flowgraph, receiver, sink = gr.top_block(), tm.wifi_receiver(2), blocks.message_debug()
    for port in range(2):
        flowgraph.connect((source, port), (receiver, port))
    flowgraph.msg_connect(receiver, "pdus", sink, "store")
    flowgraph.run()
    meta = pmt.to_python(pmt.car(sink.get_message(0)))
    assert meta["power_dbfs"] == pytest.approx(-16.5, abs=0.1)
    assert "csi" not in meta


def test_the_own_link_goes_from_decode_to_simulate(tmp_path):
    recording, file = tmp_path / "link", tmp_path / "link.npy"
    turbomimo(
        "tx", "--out", recording, "--streams", 2, "--rate", 2e6, "--count", 3, "--interval", 0
    )
    done = turbomimo("decode", f"{recording}.sigmf-meta", "--csi", file, "--json")
    assert json.loads(done.stdout.splitlines()[0])["power_dbfs"] == -16.5
    assert tm.load_csi(file)["tone_spacing_hz"] == 2e6 / 64
    assert_cable(np.load(file)[2], 0.15)
    (row,) = tm.simulate([20], tm.Link(channel=file), 1, frames=8, workers=1)
    assert row["fer"] == 0


def test_a_full_disk_keeps_the_packets_so_far_and_spares_other_files(tmp_path):
    np.save(tmp_path / "a.npy", np.tile(mixed_capture(), 10))
    file = tmp_path / "csi.npz"

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (70_000, 70_000))

    def refusal(name):
        return turbomimo(
            "decode", tmp_path / "a.npy", "--csi", name, status=2, preexec_fn=limit
        ).stderr

    assert "csi.npz: File too large. The packets so far are safe" in refusal(file)
    assert len(tm.load_csi(file)["H"]) == 40
    assert "named twice" in refusal(tmp_path / "a.npy")
    np.save(tmp_path / "b.npy", np.ones(9, complex))
    assert "give --overwrite" in refusal(tmp_path / "b.npy")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "b.npy", "csi.npz"]


def test_rx_finishes_its_files_at_ctrl_c(radio):
    tuning = ["--freq", 2.45e9]
    turbomimo("tx", "--out", "air.cf32", *tuning, "--count", 3)
    outputs = ["--json", "--csi", "a.npz", "--pcap", "a.pcap"]
    with running("rx", "--soapy", radio, *tuning, *outputs) as process:
        lines = [json.loads(process.stdout.readline()) for _ in range(3)]
        assert len(tm.load_csi("a.npz")["H"]) == 3
        assert "Wrote the channel of 3 packets" in interrupt(process)
    csi = np.load("a.npz")
    for key, name in (("time_ns", "time_ns"), ("sender", "ta"), ("frequency_hz", "frequency_hz")):
        assert csi[key].tolist() == [line[name] for line in lines]
    command = ["tshark", "-n", "-r", "a.pcap", "-Tfields", "-eradiotap.dbm_antsignal"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert list(map(int, shown)) == csi["power_dbfs"].round().tolist()


@pytest.mark.parametrize("width", [20, 80])
def test_a_measured_channel_is_played_back(width, tmp_path):
    sent = tm.wifi_modulate(FRAME, vht=True, streams=2, width=width)
    air = {"gap": 500, "snr_db": 50, "sample_rate": 1e6 * width}
    (first,) = tm.wifi_decode(tm.impair(sent, 3, channel="tgn-d", **air), width=width, csi=True)
    tm.save_csi(tmp_path / "a.npz", [first])
    for channel in (tmp_path / "a.npz", first["csi"]):
        (again,) = tm.wifi_decode(tm.impair(sent, channel=channel, **air), width=width, csi=True)
        assert again["crc_ok"]
        H, expected = (each["csi"] / np.linalg.norm(each["csi"]) for each in (again, first))
        assert mismatch_db(H, expected, first["tones"]) < -30
    with pytest.warns(RuntimeWarning, match="check sample_rate"):
        tm.impair(sent, channel=tmp_path / "a.npz", sample_rate=200e6)
