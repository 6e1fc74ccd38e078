# SPDX-License-Identifier: GPL-3.0-or-later
"""Signals, flowgraphs and commands that several test files use."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "turbomimo_command"]


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def vectors(rng, n, rx, tx, points, snr_db):
    labels = rng.integers(len(points), size=(n, tx))
    noise_var = tx * np.mean(np.abs(points) ** 2) / 10 ** (snr_db / 10)
    H = gaussian(rng, n, rx, tx).astype(np.complex64)
    y = np.einsum("nij,nj->ni", H, points[labels]) + np.sqrt(noise_var) * gaussian(rng, n, rx)
    return y.astype(np.complex64), H, noise_var, labels


def frames(fmt, count, snr_db, rx=None, seed=0):
    rng = np.random.default_rng(seed)
    rx = rx or fmt.streams
    bits = rng.integers(2, size=(count, fmt.info_bits), dtype=np.uint8)
    H = gaussian(rng, count, fmt.vectors, rx, fmt.streams).astype(np.complex64)
    noise_var = fmt.streams / 10 ** (snr_db / 10)
    y = np.einsum("fnij,fnj->fni", H, fmt.encode(bits))
    y = (y + np.sqrt(noise_var) * gaussian(rng, *y.shape)).astype(np.complex64)
    return SimpleNamespace(fmt=fmt, bits=bits, H=H, y=y, noise_var=noise_var, rx=rx)


def iterate(sent, iterations, llr_max, **options):
    """The loop through the array API. Returns each pass's decisions."""
    fmt, priors, decisions = sent.fmt, None, []
    y, H = sent.y.reshape(-1, sent.rx), sent.H.reshape(-1, sent.rx, fmt.streams)
    for _ in range(iterations):
        llrs = tm.detect(y, H, sent.noise_var, fmt.points, priors, llr_max, **options).extrinsic
        decoded = tm.bcjr(fmt.deinterleave(llrs.reshape(len(sent.y), -1)), fmt.code, fmt.terminated)
        priors = fmt.interleave(decoded.extrinsic).reshape(len(y), -1)
        decisions.append(decoded.info[:, : fmt.info_bits] > 0)
    return np.array(decisions, np.uint8)


def source(array, width, repeat=False, tags=()):
    return blocks.vector_source_c(np.ravel(array).tolist(), repeat, width, list(tags))


def tag(offset, key, value):
    return gr.python_to_tag(
        {"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F}
    )


def dictionary(**entries):
    result = pmt.make_dict()
    for key, value in entries.items():
        if isinstance(value, np.ndarray):
            make = {"c": pmt.init_c32vector, "f": pmt.init_f32vector}.get(
                value.dtype.kind, pmt.init_s32vector
            )
            value = make(value.size, value.ravel().tolist())  # noqa: PLW2901
        converted = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
        result = pmt.dict_add(result, pmt.intern(key), converted)
    return result


def finish(flowgraph, seconds=60):
    """Waits for a started flowgraph, which must end by itself."""
    waiter = threading.Thread(
        target=gr.top_block_wait_unlocked, args=(flowgraph._impl,), daemon=True
    )
    waiter.start()
    waiter.join(seconds)
    if waiter.is_alive():
        flowgraph.stop()
        raise AssertionError("the flowgraph did not end")


def run(flowgraph):
    flowgraph.start()
    finish(flowgraph)


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def stored_pdus(store):
    messages = [store.get_message(i) for i in range(store.num_messages())]
    return [pmt.to_python(pmt.car(m)) | {"data": pmt.to_python(pmt.cdr(m))} for m in messages]


class Loop:
    """Detector and decoder behind `front`, a block or the result of `frames`."""

    def __init__(self, front, fmt=None, rx=None, repeat=False, feedback=True, **options):
        self.top = gr.top_block()
        if isinstance(front, SimpleNamespace):
            sent, fmt, rx = front, front.fmt, front.rx
            front = self.attach = tm.attach_channel(fmt, rx, sent.noise_var)
            self.top.connect(source(sent.y, rx, repeat), (front, 0))
            self.top.connect(source(sent.H, rx * fmt.streams, repeat), (front, 1))
        self.fmt = fmt
        self.detector = tm.sphere_detector(fmt, rx, **options)
        self.decoder = tm.bcjr_decoder(fmt)
        self.sink, self.store = blocks.vector_sink_b(), blocks.message_debug()
        self.top.connect(front, self.detector, self.decoder, self.sink)
        self.top.msg_connect(self.decoder, "pdus", self.store, "store")
        if feedback:
            self.top.msg_connect(self.decoder, "feedback", self.detector, "feedback")

    def run(self):
        run(self.top)
        return self

    @property
    def bits(self):
        return np.array(self.sink.data(), np.uint8).reshape(-1, self.fmt.info_bits)

    @property
    def pdus(self):
        return stored_pdus(self.store)


def frame_tag(sent, n, **changes):
    return dictionary(**{"channel": sent.H[n], "noise_var": sent.noise_var} | changes)


def tagged(sent, values=None, **options):
    values = values or [frame_tag(sent, n) for n in range(len(sent.y))]
    tags = [tag(n * sent.fmt.vectors, "frame", value) for n, value in enumerate(values)]
    return Loop(source(sent.y, sent.rx, tags=tags), sent.fmt, sent.rx, **options)


def turbomimo(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=100,
        check=False,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def json_lines(*arguments, **options):
    return [
        json.loads(line) for line in turbomimo(*arguments, "--json", **options).stdout.splitlines()
    ]
