# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording that is shared among receivers by time gives all that one receiver gives."""

import argparse
import io
import signal
import subprocess
import threading
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import scipy.signal
import soundfile
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from gnuradio.turbomimo._blocks.packet_receiver import PacketReceiver
from gnuradio.turbomimo._cli import decode as command
from gnuradio.turbomimo._cli.own_link import own_link_from
from gnuradio.turbomimo._io import pieces, sharing
from gnuradio.turbomimo._io.recordings import CHUNK_SAMPLES
from recording_support import write_pair
from support import COMMAND, gaussian, turbomimo
from wifi_support import ht_signal, receive, with_header

SPACING = 150 * 400
"""Of the first 16 marks, at 20 MS/s."""
LINK = ("--link", "--streams", "2")


@pytest.fixture(autouse=True)
def handovers(monkeypatch, tmp_path):
    """Puts the marks close together. Has the entries of the pieces that took over from another."""
    monkeypatch.chdir(tmp_path)
    taken, make, close = [], PacketReceiver.__init__, sharing.SharedDecoding._close

    def make_with_close_marks(receiver, *arguments, **options):
        make(receiver, *arguments, **options)
        _native.space_checkpoints(receiver._front, SPACING // 400)

    def close_and_note(shared, piece):
        taken.extend([piece.entry] if piece.entry else [])
        return close(shared, piece)

    monkeypatch.setattr(PacketReceiver, "__init__", make_with_close_marks)
    monkeypatch.setattr(sharing.SharedDecoding, "_close", close_and_note)
    yield taken
    assert not [thread for thread in threading.enumerate() if thread.name == "piece"]


def train(length, make, gaps=(320, 3000), seed=0):
    """Packets from `make(rng)`, end to end with random gaps."""
    rng, parts = np.random.default_rng(seed), []
    while sum(part.shape[1] for part in parts) < length:
        parts.append(np.pad(make(rng), ((0, 0), (rng.integers(*gaps), 0))))
    return np.hstack(parts)[:, :length]


def wifi(*modes, sizes=(10, 1500)):
    def make(rng):
        return tm.wifi_modulate(rng.bytes(rng.integers(*sizes)), **rng.choice(modes))

    return make


def ordinary(length=400_000, snr_db=28, **impairments):
    modes = [{"mcs": 9}, {"mcs": 11, "ldpc": True}, {"mcs": 12, "short_gi": True}]
    return tm.impair(train(length, wifi(*modes)), snr_db=snr_db, cfo_hz=4e4, **impairments)


def repeated(length):
    packet = tm.impair(tm.wifi_modulate(bytes(500), 3), snr_db=30, gap=400)
    return np.tile(packet, length // packet.shape[1] + 1)[:, :length]


def assert_same(one, other):
    assert [list(packet) for packet in one] == [list(packet) for packet in other]
    for first, second in zip(one, other, strict=True):
        for key, value in first.items():
            assert np.array_equal(value, second[key]), (key, first["start"])


def both_ways(recording, **options):
    alone = tm.wifi_decode_recording(recording, threads=1, **options)
    assert_same(tm.wifi_decode_recording(recording, threads=6, **options), alone)
    return alone


def options_of(*arguments):
    parser = argparse.ArgumentParser()
    command.configure(parser)
    return parser.parse_args([*map(str, arguments)])


def decode(*arguments, outputs=()):
    """All that the command gives."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), mock.patch("os.sched_setscheduler"):
        status = command.run(options_of(*arguments))
    written = [Path(name).read_bytes() for name in outputs]
    for name in outputs:
        Path(name).unlink()
    return SimpleNamespace(status=status, out=out.getvalue(), said=err.getvalue(), files=written)


def decode_both_ways(*arguments, outputs=()):
    alone = decode(*arguments, "--threads", 1, outputs=outputs)
    assert decode(*arguments, "--threads", 6, outputs=outputs) == alone
    return alone


def saved(samples, name="r.cf32"):
    samples.T.astype(np.complex64).tofile(name)
    return name, "--channels", len(samples)


def test_packets_that_entries_cut(handovers):
    samples = ordinary()
    packets = both_ways(samples, csi=True)
    assert len(handovers) == 4
    assert all(packet["crc_ok"] for packet in packets[:-1])
    plain = tm.wifi_decode(samples, csi=True)
    assert_same(plain, [{key: p[key] for key in q} for p, q in zip(packets, plain, strict=True)])


@pytest.mark.parametrize(("cores", "count"), [(2, 0), (3, 1), (8, 3)])
def test_by_default_there_is_a_receiver_for_two_cores(cores, count, handovers):
    with mock.patch("os.sched_getaffinity", return_value=set(range(cores)), create=True):
        tm.wifi_decode_recording(repeated(600_000))
    assert len(handovers) >= count
    assert bool(handovers) == bool(count)


def test_the_longest_aggregates(handovers):
    def make(rng):
        return tm.wifi_modulate([rng.bytes(1080) for _ in range(4)], 0)

    packets = both_ways(tm.impair(train(450_000, make, (320, 321)), snr_db=20))
    assert packets[0]["samples"] > 106_000
    assert len(packets) == 16
    assert len(handovers) >= 4


def test_short_packets_with_no_lull(handovers):
    sent = train(320_000, wifi({"mcs": 11}, sizes=(6, 7)), (320, 321))
    assert len(both_ways(tm.impair(sent, snr_db=28), drop_failed=True)) > 250
    assert len(handovers) >= 2


def test_weak_packets(handovers):
    packets = both_ways(tm.impair(train(320_000, wifi({"mcs": 11})), snr_db=10, doppler_hz=200))
    assert {packet["crc_ok"] for packet in packets} == {False, True}
    assert len(handovers) >= 2
    assert max(packet["iterations"] for packet in packets) > 1


@pytest.mark.parametrize(
    "faults",
    [
        {"tone_db": 5},
        {"wideband_db": 0, "interference_length": 1.7e-3, "interference_period": 2.9e-3},
        {"gfsk_db": 0, "interference_length": 4e-4, "interference_period": 1.1e-3},
        {"image_db": -22, "skew": 40, "chain_offset_hz": 2e3},
    ],
    ids=["tone", "wideband", "gfsk", "radios"],
)
def test_interference_and_poor_radios(faults, handovers):
    """Looking under such packets finds nothing, which would leave only the major marks."""
    sent = train(320_000, wifi({"mcs": 1}, sizes=(10, 400)), (320, 9000))
    packets = both_ways(tm.impair(sent, 2, snr_db=30, **faults), cancel=False)
    assert sum(packet["crc_ok"] for packet in packets) > 25
    assert len(handovers) >= 2


def test_a_transmitter_that_seems_to_hide_others_is_shared_at_major_marks(handovers):
    """Backing off from it takes searches that a receiver should not have to make again soon."""
    sent = train(2_100_000, wifi({"mcs": 1}, sizes=(50, 100)), (9000, 20_000))
    heard = tm.impair(sent, snr_db=35, evm_db=-15)
    assert len(both_ways(heard)) > 100
    assert handovers == [32 * SPACING]
    counters = receive(heard)[1]
    assert 5 < counters["cancelled_packets"] < 20


@pytest.mark.parametrize("gaps", [(200, 400), (2000, 30_000)], ids=["always", "sometimes"])
def test_collisions(gaps, handovers):
    length = 200_000 if gaps[0] < 1000 else 600_000
    sent = [train(length, wifi({"mcs": 1}, sizes=(300, 700)), gaps, seed) for seed in (1, 2)]
    heard = tm.impair(sent, 2, snr_db=28, gain_db=[0, -8], cfo_hz=[4e4, -7e4])
    assert sum("recovered" in packet for packet in both_ways(heard)) > 3
    assert bool(handovers) == (gaps[0] > 1000)


def test_a_hidden_packet_that_reaches_over_a_checkpoint(handovers):
    """A receiver that starts there sees nothing of it."""
    loud, soft = tm.wifi_modulate(bytes(200), 1), tm.wifi_modulate(bytes(range(250)) * 6, 0)
    delays = [2 * SPACING, 2 * SPACING + 1000, 6 * SPACING]
    heard = tm.impair([loud, soft, loud], 1, snr_db=30, delay=delays, gain_db=[0, -14, 0], gap=900)
    assert [p.get("recovered") for p in both_ways(heard)] == [None, True, None]
    assert 2 * SPACING not in handovers
    assert handovers


def test_a_piece_that_missed_a_packets_start_is_not_believed(handovers):
    """Its warm-up is cut short here, as if the packet were longer than any yet seen."""
    heard = tm.impair(np.pad(tm.wifi_modulate(bytes(4000), 0), ((0, 0), (90_000, 200_000))), 1)
    make = sharing.SharedDecoding.__init__

    def make_hasty(shared, *arguments):
        make(shared, *arguments)
        shared._warm_up = 4000

    with mock.patch.object(sharing.SharedDecoding, "__init__", make_hasty):
        assert [packet["crc_ok"] for packet in both_ways(heard)] == [True]
    assert 2 * SPACING not in handovers


@pytest.mark.parametrize(("rate", "offset"), [(25e6, 1e6), (30.72e6, 0)])
def test_resampled_and_off_the_centre(rate, offset, handovers):
    wide = scipy.signal.resample_poly(ordinary(320_000), round(rate / 1e4), 2000, axis=1)
    wide = wide * np.exp(2j * np.pi * offset / rate * np.arange(wide.shape[1])) + 0.01
    packets = both_ways(tm.open_recording(wide, rate=rate, frequency=2.4e9), offset=offset)
    assert sum(packet["crc_ok"] for packet in packets) > 40
    assert len(handovers) >= 2


def test_a_wide_channel_with_narrower_packets(handovers):
    modes = [{"mcs": 3, "width": 40}, {"mcs": 0, "rate_mbps": 12, "width": 40}]
    modes += [{"mcs": 3, "channel_width": 40, "subchannel": side} for side in (0, 1)]
    heard = tm.impair(train(640_000, wifi(*modes), (700, 9000)), snr_db=25, sample_rate=40e6)
    packets = both_ways(tm.open_recording(heard, rate=40e6), width=40)
    assert {packet["offset_hz"] for packet in packets} == {-10e6, 0, 10e6}
    assert len(handovers) >= 2


def test_every_output_and_counter(handovers):
    def make(rng):
        odd = [with_header(ht_signal(break_crc=True)), with_header(ht_signal(wide=1))]
        return odd[rng.integers(2)] if rng.random() < 0.4 else wifi({"mcs": 4})(rng)

    heard = tm.impair(train(400_000, make), 2, snr_db=25)
    heard[0, ::7001], heard[1, 135_000:145_000] = np.nan, np.inf
    start = {"sample_start": 0, "frequency": 2.412e9, "datetime": "2026-01-01T00:00:00Z"}
    captures = [start, {"sample_start": 200_000, "frequency": 2.437e9}]
    files = [
        write_pair(Path(f"{n}"), row.tobytes() + bytes(3 * n), captures, sample_rate=20e6)
        for n, row in enumerate([heard[0], heard[1, :-70_000]])
    ]
    outputs = ("a.pcap", "a.npy")
    flags = ("--pcap", outputs[0], "--csi", outputs[1], "--frame-budget", 1e-5)
    said = decode_both_ways(*files, *flags, "--json", "--no-cancel", outputs=outputs).said
    for words in ("corrupt header", "of 40 MHz", "samples were NaN", "trailing byte"):
        assert words in said
    assert "2437" in decode_both_ways(*files, "--no-cancel").out
    assert len(handovers) == 8


def test_the_diagnosis_of_a_recording_that_gives_nothing(handovers):
    samples = 0.01 * gaussian(np.random.default_rng(0), 1, 700_000)
    samples[:, 600_000:620_000] += repeated(20_000).conj()
    assert "swapped" in decode_both_ways(*saved(samples)).said
    assert handovers


def test_a_payload_over_the_own_link(handovers):
    Path("sent").write_bytes(np.random.default_rng(0).bytes(60_000))
    turbomimo("tx", "--out", "r", *LINK, "--payload", "sent", "--length", 900, "--interval", 3e-4)
    done = decode_both_ways("r.sigmf-meta", "--json", "--payload", "got", outputs=["got"])
    assert done.status == 0
    assert done.files == [Path("sent").read_bytes()]
    assert len(handovers) >= 3


@pytest.mark.parametrize("fft_size", [64, 256])
def test_link_packets_that_are_longer_than_a_warm_up(fft_size):
    flags = (*LINK, "--constellation", "qpsk", "--fft-size", fft_size)
    link = own_link_from(options_of("-", *flags))
    sent = train(900_000, lambda rng: tm.ofdm_modulate(rng.bytes(25_000), link.fmt, link.ofdm))
    done = decode_both_ways(*saved(tm.impair(sent, snr_db=25)), *flags)
    assert "5 passed the CRC, 0 failed" in done.said


@pytest.mark.parametrize("memory", [_native.remembered_samples, 150_000])
def test_repeats_of_packets_in_earlier_pieces(memory, handovers, monkeypatch):
    """One repeat frees a packet that has failed, and another is of one that has not."""
    monkeypatch.setattr(_native, "remembered_samples", memory)
    link, rng = own_link_from(options_of("-", *LINK)), np.random.default_rng(0)
    payloads = [rng.bytes(300) for _ in range(30)]
    sent = [(n, 0) for n in range(30)] + [(15, 1), (16, 1)]
    parts = []
    for number, copy in sent:
        packet = tm.ofdm_modulate(payloads[number], link.fmt, link.ofdm, sequence=number, copy=copy)
        packet = np.pad(packet, ((0, 0), (20_000 - packet.shape[1] - 500, 500)))
        parts.append(tm.impair(packet, snr_db=6 if number == 15 else 25, taps=np.eye(2), seed=copy))
    done = decode_both_ways(*saved(np.hstack([*parts, 0 * parts[0]])), *LINK, "--json")
    assert "1 packet took more than one copy, and 1 repeat came after" in done.said
    assert handovers  # how many depends on when a piece that is ahead hears a repeat


@pytest.mark.parametrize("kind", ["wav", "npy", "captures", "headers"])
def test_reading_from_the_middle(kind):
    samples = gaussian(np.random.default_rng(0), 1, 3 * 100_000).astype(np.complex64)
    options = {}
    if kind == "wav":
        soundfile.write(name := "r.wav", samples.T.copy().view(np.float32), 20_000_000, "FLOAT")
    elif kind == "headers":
        parts = [bytes(24) + part.tobytes() for part in samples.reshape(3, -1)]
        captures = [{"sample_start": 100_000 * n, "header_bytes": 24} for n in range(3)]
        name = write_pair(Path("r"), b"".join(parts), captures)
    else:
        options = {"captures": "rows"} if kind == "captures" else {}
        np.save(name := "r.npy", samples.reshape(3, -1) if options else samples)
    recording = tm.open_recording(name, **options)
    assert recording._seekable
    for start in (CHUNK_SAMPLES + 5, 2 * CHUNK_SAMPLES, 4 * CHUNK_SAMPLES):
        assert np.array_equal(recording.read(start), samples[:, start:])


def test_what_precedes_a_flaw_is_delivered(handovers):
    recording = tm.open_recording(ordinary(700_000))
    whole = recording._tracks[0]

    def chunks(warn, skip):
        for number, chunk in enumerate(whole.chunks(warn, skip), skip):
            if number == 3:
                raise OSError("a bad sector")
            yield chunk

    recording._tracks = [replace(whole, chunks=chunks)]
    printed = []
    for threads in (1, 6):
        out = io.StringIO()
        opened = mock.patch.object(command, "_open", return_value=recording)
        failure = pytest.raises(OSError, match="a bad sector")
        with opened, failure, redirect_stdout(out), mock.patch("os.sched_setscheduler"):
            command.run(options_of("r", "--threads", threads))
        printed.append(out.getvalue())
    assert printed[0] == printed[1]
    assert printed[0].count(" ok ") > 50
    assert handovers


def test_pieces_hold_little_and_progress_reaches_the_end(monkeypatch):
    monkeypatch.setattr(pieces, "MOST_HELD_BYTES", 1)
    held, take = [], pieces.Piece.take
    monkeypatch.setattr(pieces.Piece, "take", lambda p: held.append(len(p.results)) or take(p))
    monkeypatch.setattr(sharing, "LONGEST_LEAD", 2)
    file = saved(repeated(1_200_000))
    with mock.patch.object(command, "tqdm") as made:
        bar = made.return_value
        bar.n, bar.update.side_effect = 0, lambda more: setattr(bar, "n", bar.n + more)
        shared = decode(*file, "--threads", 3)
    assert set(held) == {1}
    assert bar.n == 1_200_000
    assert shared == decode(*file, "--threads", 1)


@pytest.mark.parametrize(("ending", "status"), [("interrupt", 130), ("closed pipe", 141)])
def test_an_early_end(ending, status):
    file = saved(repeated(2_400_000))
    arguments = [*COMMAND, "decode", *map(str, file), "--json", "--threads", "4"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()  # the rest is more than a pipe holds
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
        said = process.communicate(timeout=30)[1]
    assert process.returncode == status
    assert b"Traceback" not in said
