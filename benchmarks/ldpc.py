# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC decoder's speed against its peers, on one thread, in CPU time.

The input is noise, so that no decoder can stop before its tenth sweep.
"""

import ctypes
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, print_machine, seconds
from gnuradio import blocks, fec, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import print_table
from kernels import Timer, on, race

SWEEPS = 10
cpu_seconds = partial(seconds, clock=time.process_time)
rng = np.random.default_rng(0)


def ours(code: tm.ldpc_code, words: int = 32, repeats: int = 20, scalar: bool = False) -> Timer:
    llrs = 2 * rng.standard_normal((words, code.n), np.float32)
    assert not tm.ldpc(llrs, code, SWEEPS, scalar=scalar).ok.any()

    def work() -> None:
        for _ in range(repeats):
            tm.ldpc(llrs, code, SWEEPS, scalar=scalar)

    return lambda: cpu_seconds(work) / (repeats * words * code.k)


def itpp(code: tm.ldpc_code) -> Timer:
    library = ctypes.CDLL(str(ROOT / "build/benchmarks/itpp_peer/libitpp_peer.so"))
    library.itpp_ldpc.restype = ctypes.c_void_p
    ones = np.column_stack(code.H.nonzero()).astype(np.int32, order="C")
    made = library.itpp_ldpc(*code.H.shape, len(ones), ctypes.c_void_p(ones.ctypes.data), SWEEPS)

    def decode(llrs: Any) -> None:
        for word in llrs:
            library.itpp_ldpc_decode(ctypes.c_void_p(made), ctypes.c_void_p(word.ctypes.data))

    sent = code.encode(rng.integers(2, size=(1, code.k)))
    llrs = 10.0 * sent - 5 + 10**0.5 * rng.standard_normal(sent.shape)
    decode(llrs)
    np.testing.assert_array_equal(llrs > 0, sent)  # it decodes the same code
    return lambda: cpu_seconds(partial(decode, 2 * rng.standard_normal((8, code.n)))) / (8 * code.k)


def gr_fec(code: tm.ldpc_code) -> Timer:
    sides = [code.H.T.tolil().rows, code.H.tolil().rows]
    degrees = [[len(ones) for ones in side] for side in sides]
    lines = [code.H.shape[::-1], map(max, degrees), *degrees]
    lines += [np.add(ones, 1) for side in sides for ones in side]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "code.alist"
        path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
        kernel = fec.ldpc_decoder.make(str(path), max_iterations=SWEEPS)

    def timer(words: int = 4) -> float:
        flowgraph = gr.top_block()
        source = blocks.vector_source_f((0.25 * rng.standard_normal(words * code.n)).tolist())
        flowgraph.connect(source, fec.decoder(kernel, gr.sizeof_float, 1), blocks.null_sink(1))
        return float(cpu_seconds(flowgraph.run) / (words * code.k))

    return timer


if __name__ == "__main__":
    print_machine()
    wifi = tm.ldpc_code.wifi
    usual = "avx2" if "avx2" in tm.instruction_sets() else tm.instruction_set()
    timers = {"IT++": itpp(wifi()), "gr-fec": gr_fec(wifi())}
    timers["the reference"] = ours(wifi(), 4, 1, scalar=True)
    for name in tm.instruction_sets():
        timers[name] = partial(on, name, ours(wifi(), repeats=1 if name == "portable" else 20))
    for other in (wifi(1296), wifi(648), wifi(1944, "5/6"), tm.ldpc_code.nr(8448, 16896)):
        timers[f"{usual}, {other.name}"] = partial(on, usual, ours(other, 65536 // other.n))
    times = race(timers)
    peer = np.minimum(times["IT++"], times["gr-fec"])
    print_table(
        [f"{wifi().name}, {SWEEPS} sweeps", "Mb/s", "best round", "times the faster peer"],
        (
            [name, *(f"{x:.3g}" for x in (1e-6 / np.median(t), 1e-6 / min(t), np.median(peer / t)))]
            for name, t in times.items()
        ),
    )
