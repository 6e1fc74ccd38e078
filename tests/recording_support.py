# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings for the tests, and `decode` without the cost of starting a process."""

import argparse
import io
import json
import struct
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.signal
from gnuradio.turbomimo._cli import decode as command
from support import gaussian


def decode(*arguments, table=False):
    parser = argparse.ArgumentParser()
    command.configure(parser)
    options = parser.parse_args([*map(str, arguments), *["--json"] * (not table)])
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), mock.patch("os.sched_setscheduler"):
        assert command.run(options) == 0
    lines = [] if table else [json.loads(line) for line in out.getvalue().splitlines()]
    good = [line for line in lines if line.get("fcs_ok", line.get("crc_ok"))]
    return SimpleNamespace(lines=lines, good=good, out=out.getvalue(), said=err.getvalue())


def band(rate, length, bursts, noise=0.005, seed=0):
    """Each burst is (its samples at 20 MS/s, its start at `rate`, its offset in hertz)."""
    antennas = len(bursts[0][0])
    samples = noise * np.sqrt(rate / 20e6) * gaussian(np.random.default_rng(seed), antennas, length)
    for chains, start, offset in bursts:
        padded = np.pad(chains, ((0, 0), (0, -chains.shape[1] % 500 + 500)))
        wide = scipy.signal.resample(padded, round(padded.shape[1] * rate / 20e6), axis=1)
        time = np.arange(wide.shape[1]) / rate
        samples[:, start : start + len(time)] += wide * np.exp(2j * np.pi * offset * time)
    return samples.astype(np.complex64)


def write_pair(base, data, captures=(), **fields):
    """A SigMF recording. Keys are in the core namespace."""

    def core(entries):
        return {f"core:{key}": value for key, value in entries.items()}

    metadata = {
        "global": core({"datatype": "cf32_le"} | fields),
        "captures": [*map(core, captures)],
    }
    base.with_suffix(".sigmf-data").write_bytes(data)
    base.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    return base.with_suffix(".sigmf-meta")


def pcap_records(path):
    """Each packet's time in nanoseconds, and its radiotap header."""
    data, records = path.read_bytes()[24:], []
    while data:
        seconds, nanoseconds, length, _, _, header = struct.unpack_from("<4I2H", data)
        records.append((seconds * 10**9 + nanoseconds, data[16 : 16 + header]))
        data = data[16 + length :]
    return records
