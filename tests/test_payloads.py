# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as pieces, and back."""

import argparse
import io
import os
import tempfile
import time
import tracemalloc
from contextlib import ExitStack, redirect_stdout
from itertools import repeat
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from gnuradio.turbomimo._cli.payload_file import PayloadFile
from gnuradio.turbomimo._io import wifi_frames
from gnuradio.turbomimo._io.payloads import PIECE_KINDS, Piece, Reassembly, StreamPiece, cut
from gnuradio.turbomimo._io.transfers import Transfers
from hypothesis import given, settings
from hypothesis import strategies as st
from support import turbomimo

FCS = bytes(4)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pieces_of(data, size):
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.seek(0)
        return list(cut(file, size))


def write_back(frames, overwrite=False):
    with ExitStack() as stack:
        payload = PayloadFile(argparse.Namespace(payload="out", overwrite=overwrite), stack)
        payload([{"data": frame + FCS, "crc_ok": True} for frame in frames])
    return payload.summarise()


@given(st.binary(max_size=60), st.integers(1, 9), st.data())
def test_any_order_with_losses_and_repeats(data, size, draw):
    pieces = pieces_of(data, size)
    arrived = draw.draw(st.lists(st.sampled_from(pieces), min_size=1, max_size=40))
    file = io.BytesIO()
    reassembly = Reassembly(file)
    for piece in arrived:
        reassembly.add(wifi_frames.piece_in(wifi_frames.piece_frame(piece) + FCS))
    lost = sorted(set(range(len(pieces))) - {piece.number for piece in arrived})
    assert [n for run in reassembly.missing() for n in run] == lost
    assert reassembly.whole == (not lost)
    if set(arrived) != {pieces[-1]} or not lost:  # the last piece alone does not tell its place
        kept = b"".join(p.data if p in arrived else bytes(size) for p in pieces)
        assert file.getvalue() == kept[: (max(p.number for p in arrived) + 1) * size]


@given(st.lists(st.builds(Piece, *[st.integers(0, n) for n in (1, 6, 6)], st.binary(max_size=3))))
def test_pieces_that_contradict_each_other_are_never_called_whole_wrongly(pieces):
    reassembly = Reassembly(io.BytesIO())
    for piece in pieces:
        reassembly.add(piece)
    assert reassembly.received + reassembly.duplicates + reassembly.foreign == len(pieces)
    if reassembly.total:
        assert reassembly.received + sum(map(len, reassembly.missing())) == reassembly.total


@given(st.binary(max_size=60), st.integers(0, 40))
def test_other_frames_hold_no_piece(tail, kept):
    frame = wifi_frames.numbered_frame(1, b"body")[:kept] + tail
    assert wifi_frames.piece_in(frame) is None or frame[10] == frame[16] in (0x12, 0x22)


def test_missing_pieces_are_named_past_the_sequence_numbers_and_at_the_end(capsys):
    data = np.random.default_rng(0).bytes(90000)
    frames = list(map(wifi_frames.piece_frame, pieces_of(data, 10)))
    other = wifi_frames.piece_frame(pieces_of(data[::-1], 10)[5])
    noise = wifi_frames.numbered_frame(0, b"a test packet")
    assert write_back([noise, *frames[1:100], other, *frames[4196:8998]]) == 1
    said = capsys.readouterr().err
    assert "missing 4099 of 9000" in said
    assert "0 (bytes 0 to 9), 100-4195 (bytes 1000 to 41959), 8998-8999 (bytes 89980 to the" in said
    assert "1 piece of other files" in said
    assert Path("out").read_bytes() == bytes(10) + data[10:1000] + bytes(40960) + data[41960:89980]
    with pytest.raises(FileExistsError, match="--overwrite"):
        write_back(frames)
    assert write_back([], overwrite=True) == 1
    assert Path("out").stat().st_size == 89980
    assert write_back(frames[::2] + frames, overwrite=True) == 0
    assert Path("out").read_bytes() == data


def test_a_pipe_tells_its_length_at_its_end(capsys):
    reading, writing = os.pipe()
    os.write(writing, b"twelve bytes")
    os.close(writing)
    with open(reading, "rb") as pipe:
        frames = list(map(wifi_frames.piece_frame, cut(pipe, 4)))
    assert write_back(frames[:2]) == 1
    assert "may be missing its end" in capsys.readouterr().err
    assert write_back(frames, overwrite=True) == 0
    assert Path("out").read_bytes() == b"twelve bytes"


def test_frames_with_only_sequence_numbers_are_written_too():
    data = np.random.default_rng(1).bytes(10001)
    frames = [wifi_frames.numbered_frame(n, data[2 * n : 2 * n + 2]) for n in range(5001)]
    assert write_back(frames) == 0
    assert Path("out").read_bytes() == data


def test_decode_writes_back_what_tx_sent():
    Path("sent").write_bytes(data := np.random.default_rng(2).bytes(3564))
    turbomimo("tx", "--out", "air", "--payload", "sent", "--interval", 0)
    assert "whole" in turbomimo("decode", "air", "--payload", "out").stderr
    assert Path("out").read_bytes() == data
    with Path("air.sigmf-data").open("r+b") as file:
        file.truncate(file.seek(0, 2) // 32 * 16)
    said = turbomimo("decode", "air", "--payload", "out", "--overwrite", status=1).stderr
    assert "6-13 (bytes 1584 to the end)" in said


def frames_of(seed, pieces):
    data = np.random.default_rng(seed).bytes(10 * pieces - 3)
    return data, list(map(wifi_frames.piece_frame, pieces_of(data, 10)))


def stream_frames(parts, transfer=7):
    offsets = np.cumsum([0, *map(len, parts)]).tolist()
    pieces = map(
        StreamPiece, repeat(transfer), offsets, [False] * len(parts) + [True], [*parts, b""]
    )
    return list(map(wifi_frames.piece_frame, pieces))


def received(frames, name, batch=3):
    """The exit status, and what was written."""
    with open("stdout", "wb") as out, redirect_stdout(out), ExitStack() as stack:
        payload = PayloadFile(argparse.Namespace(payload=name, overwrite=True), stack, live=False)
        for start in range(0, len(frames), batch):
            payload([{"data": f + FCS, "crc_ok": True} for f in frames[start : start + batch]])
    assert set(os.listdir()) <= {"out", "stdout"}
    return payload.summarise(), Path("stdout" if name == "-" else name).read_bytes()


@pytest.mark.parametrize("name", ["out", "-"])
@settings(max_examples=40)
@given(st.sampled_from([2, 7, 40, 90]), st.booleans(), st.data())
def test_strays_before_between_and_after_do_no_harm(name, length, as_stream, draw):
    data, frames = frames_of(0, length)
    if as_stream:
        frames = stream_frames([data[start : start + 10] for start in range(0, len(data), 10)])
    strays = [*frames_of(1, 500)[1][:2], *frames_of(2, 50)[1][-3:], *frames_of(3, 1)[1]]
    strays += stream_frames([b"some", b"other", b"stream"], 8)[1:]
    strays.append(wifi_frames.piece_frame(Piece(9, 2**32 - 2, 2**32 - 1, bytes(1400))))
    for stray in draw.draw(st.lists(st.sampled_from(strays), max_size=12)):
        frames.insert(draw.draw(st.integers(0, len(frames))), stray)
    assert received(frames, name) == (0, data)


def test_a_small_whole_file_does_not_hide_a_large_one_with_a_hole(capsys):
    (data, frames), small = frames_of(0, 100), frames_of(1, 6)[1]
    holed = data[:500] + bytes(10) + data[510:]
    assert received(small + frames[:50] + frames[51:], "out") == (1, holed)
    assert "Whole among them: 57 bytes" in capsys.readouterr().err


def test_a_stray_with_the_same_transfer_number_is_told_apart():
    data, frames = frames_of(0, 50)
    twin = wifi_frames.piece_in(frames[0] + FCS)._replace(number=60, total=70)
    for name in ("out", "-"):
        assert received([wifi_frames.piece_frame(twin), *frames] * 2, name) == (0, data)


def test_rx_listens_on_after_a_small_file(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    data, frames = frames_of(0, 20)
    with ExitStack() as stack:
        payload = PayloadFile(argparse.Namespace(payload="out", overwrite=False), stack)
        for frame in frames_of(1, 1)[1] + frames:
            payload([{"data": frame + FCS, "crc_ok": True}])
            clock.now += 0.1
            assert not payload.whole
        clock.now += 1
        assert payload.whole
    assert Path("out").read_bytes() == data


@pytest.mark.parametrize("name", ["out", "-"])
def test_a_flood_of_strays_takes_bounded_memory(name):
    data, frames = frames_of(0, 100)
    strays = [wifi_frames.piece_frame(Piece(n, 5, 9, bytes(2000))) for n in range(2000)]
    mixed = strays[:1000] + frames[:50] + strays[1000:] + frames[50:]
    peaks = []
    for _ in range(2):  # Python's own tables may happen to grow during one
        tracemalloc.start()
        try:
            assert received(mixed, name) == (0, data)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert min(peaks) < 1_000_000


@settings(max_examples=40)
@given(st.lists(st.tuples(st.binary(min_size=1, max_size=9), st.booleans()), max_size=50))
def test_a_streams_losses_are_left_out_of_a_pipe_and_are_zeros_in_a_file(parts):
    *frames, end = stream_frames([data for data, _ in parts])
    heard = [frame for frame, (_, came) in zip(frames, parts, strict=True) if came] + [end] * 2
    status = int(not all(came for _, came in parts))
    assert received(heard, "-") == (status, b"".join(data for data, came in parts if came))
    found, written = received(heard, "out")
    holed = b"".join(data if came else bytes(len(data)) for data, came in parts)
    assert (found, written.ljust(len(holed), b"\0")) == (status, holed)


@given(st.lists(st.tuples(st.sampled_from([1, 2]), st.binary(min_size=10, max_size=10))))
def test_any_label_is_read_as_it_was_written(labels):
    transfers = Transfers(mock.Mock, lambda store: None)
    for version, label in labels:
        piece = PIECE_KINDS[version].labelled(label, b"data")
        assert piece.label == label
        assert wifi_frames.piece_in(wifi_frames.piece_frame(piece) + FCS) == piece
        transfers.add(piece)
    assert transfers.strays() <= len(labels)


def test_a_pipe_names_a_late_start_a_loss_and_a_new_sender(capsys):
    parts = [bytes([n]) * 5 for n in range(80)]
    first, second = stream_frames(parts), stream_frames(parts, 8)
    expected = b"".join(parts[2:50] + parts[52:60] + parts)
    assert received(first[2:50] + first[52:60] + second, "-") == (1, expected)
    said = capsys.readouterr().err
    assert "Joined the payload at byte 10" in said
    assert "Lost 10 bytes of the payload: 250-259" in said
    assert "without its start, missing 10 bytes in 1 gap, from 2 payloads" in said


def test_an_early_senders_file_survives_strays():
    data = np.random.default_rng(1).bytes(101)
    frames = [wifi_frames.numbered_frame(n, data[2 * n : 2 * n + 2]) for n in range(51)]
    assert received(frames_of(1, 500)[1][:2] + frames, "out") == (0, data)
