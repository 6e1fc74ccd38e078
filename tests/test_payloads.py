# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as pieces, and back."""

import argparse
import io
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from gnuradio.turbomimo._cli.payload_file import PayloadFile
from gnuradio.turbomimo._io import wifi_frames
from gnuradio.turbomimo._io.payloads import Piece, Reassembly, cut
from hypothesis import given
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
    assert wifi_frames.piece_in(frame) is None or frame[10] == frame[16] == 0x12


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
