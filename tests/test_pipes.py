# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx --out` in each raw type, and `--payload -` from one process to another."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli import _parser
from gnuradio.turbomimo._io.payload_input import cut_stream
from radio_support import device
from recording_support import decode
from support import COMMAND

pytestmark = pytest.mark.usefixtures("radio")
PIPE = subprocess.PIPE


def tx(*arguments):
    options = _parser().parse_args(["tx", *map(str, arguments)])
    return options.run(options)


@pytest.fixture
def start():
    def default_interrupt():  # a background job inherits it ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with ExitStack() as stack:

        def started(*arguments, **pipes):
            command = [*COMMAND, *map(str, arguments)]
            process = subprocess.Popen(command, preexec_fn=default_interrupt, **pipes)  # noqa: PLW1509
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield started


@pytest.mark.parametrize(
    ("names", "stored", "scale", "middle"),
    [
        ("cfile fc32 float", "<f4", 1, 0),
        ("cf64 fc64 double", "<f8", 1, 0),
        ("ci32 sc32", "<i4", 2**31 - 1, 0),
        ("ci16 cs16 SC16 short", "<i2", 32767, 0),
        ("ci16_be", ">i2", 32767, 0),
        ("ci8 cs8 sc8", "i1", 127, 0),
        ("cu8", "u1", 127.5, 127.5),
    ],
)
def test_tx_writes_each_raw_type(names, stored, scale, middle):
    flags = ["--mcs", 12, "--count", 2, "--interval", 1e-4]
    tx("--out", "r.cf32", *flags)
    expected = np.fromfile("r.cf32", "<f4").astype(float) * scale + middle
    for name in names.split():
        tx("--out", f"r.{name}", *flags)
        tx("--out", "r.dat", "--format", name, "--overwrite", *flags)
        assert Path("r.dat").read_bytes() == Path(f"r.{name}").read_bytes()
        np.testing.assert_allclose(np.fromfile("r.dat", stored), expected, 0, 0.5 * (scale > 1))
        assert tm.open_recording("r.dat", format=name).samples == len(expected) // 2
    assert len(decode(f"r.{name}", "--channels", 2).good) == 2


def test_clipping_is_counted_and_does_not_wrap(capsys):
    flags = ["--mcs", 0, "--level", 0.9, "--rate", 50e6, "--bandwidth", 20e6, "--interval", 0]
    tx("--out", "r.cf32", *flags)
    tx("--out", "r.cs8", *flags)
    exact, said = np.fromfile("r.cf32", "<f4"), capsys.readouterr().err
    assert (over := np.count_nonzero(np.abs(exact) > 1))
    assert said.count(f"\n{over} of ") == 2
    assert "were clipped" in said
    np.testing.assert_allclose(np.fromfile("r.cs8", "i1"), 127 * exact.clip(-1, 1), 0, 0.501)


def test_a_stream_is_cut_as_it_comes_and_holds_its_writer_back():
    reading, writing = os.pipe()
    pieces = cut_stream(reading, 100)
    assert next(pieces) is None
    os.write(writing, b"short")
    assert next(filter(None, pieces))[1:] == (0, False, b"short")
    os.set_blocking(writing, False)
    taken = 0
    for _ in range(200):
        next(pieces)
        try:
            taken += os.write(writing, bytes(1 << 16))
        except BlockingIOError:
            continue
    assert taken < 6 << 16
    os.close(writing)
    assert list(filter(None, pieces))[-1][1:] == (5 + taken, True, b"")
    os.close(reading)


@pytest.mark.parametrize("link", [["--mcs", 3], ["--streams", 1]])
def test_bytes_come_out_while_the_input_stays_open(start, link):
    sender = start("tx", *link, "--payload=-", "--out=-", "--format=sc8", stdin=PIPE, stdout=PIPE)
    flags = [*link * ("--streams" in link), "--format=sc8", "--payload=-", "--json"]
    receiver = start("decode", "-", *flags, stdin=sender.stdout, stdout=PIPE, stderr=PIPE)
    for message in (b"hello", np.random.default_rng(0).bytes(5000), b"\r\n\x1a"):
        sender.stdin.write(message)
        sender.stdin.flush()
        assert receiver.stdout.read(len(message)) == message
    sender.stdin.close()
    rest, said = receiver.communicate()
    assert (sender.wait(), receiver.returncode, rest) == (0, 0, b"")
    assert json.loads(said.splitlines()[0])["length"] < 50
    assert b"5008 bytes to standard output, whole" in said


def test_a_stream_crosses_the_radios_and_ends_rx(start):
    message = np.random.default_rng(0).bytes(50_000)
    radio = [*device("lime"), "--freq", 2.45e9, "--rate", 2e6, "--payload", "-"]
    sender = start("tx", *radio, "--mcs", 11, "--length", 1500, stdin=PIPE)
    sender.communicate(message)
    receiver = start("rx", *radio, stdout=PIPE)
    assert (receiver.communicate()[0], sender.returncode, receiver.returncode) == (message, 0, 0)


def test_an_idle_stream_hears_ctrl_c(start):
    radio = [*device("pluto"), "--freq", 2.45e9, "--rate", 2e6, "--mcs", 0]
    sender = start("tx", *radio, "--payload", "-", stdin=PIPE, stderr=PIPE)
    next(line for line in sender.stderr if b"Transmitting" in line)
    sender.send_signal(signal.SIGINT)
    assert sender.wait() in (0, 130)
