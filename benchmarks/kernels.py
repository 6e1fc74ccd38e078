# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector and the decoder against their peers, on one thread.

Each round times every contender in turn. A ratio is the median over the rounds, so a machine
whose speed wanders treats them alike.
"""

import argparse
import ctypes
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, print_machine, seconds, wide_sets
from gnuradio import blocks, fec, gr, trellis
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from gnuradio.turbomimo._channel.models import complex_normal
from gnuradio.turbomimo._cli.output import print_table
from gnuradio.turbomimo._code.convolutional import bcjr_metric
from release import built_release

ROUNDS = 15
STEPS = 512
CPU = time.thread_time
Timer = Callable[[], float]
rng = np.random.default_rng(0)
SEARCHES = [
    (16, 15, math.inf, 0),
    (16, 5, math.inf, 0),
    (16, 25, math.inf, 0),
    (16, 15, math.inf, 3),
    (16, 12, 8, 0),
    (16, 12, 8, 3),
    (64, 22.5, 8, 0),
    (64, 22.5, 8, 3),
]
"""Points, SNR in dB, llr_max and the priors' standard deviation, all at 4x4."""


def on(instruction_set: str, timer: Timer) -> float:
    tm.set_instruction_set(instruction_set)
    return timer()


def race(timers: dict[str, Timer]) -> dict[str, Any]:
    times = np.array([[timer() for timer in timers.values()] for _ in range(ROUNDS)])
    return dict(zip(timers, times.T, strict=True))


def received(points: Any, snr_db: float, count: int) -> tuple[Any, Any, float, Any]:
    """y, H and the noise variance of 4x4 Rayleigh vectors, and the labels that were sent."""
    H, noise_var = complex_normal(rng, (count, 4, 4)), 4 / 10 ** (snr_db / 10)
    labels = rng.integers(len(points), size=(count, 4))
    y = np.einsum("nij,nj->ni", H, points[labels])
    y += complex_normal(rng, y.shape, noise_var)
    return y, H, noise_var, labels


def search_in(python: Path, folder: Path) -> tuple[Any, Any]:
    """Each search's seconds a vector, and its LLRs."""
    subprocess.run([python, Path(__file__).with_name("timed_search.py"), folder], check=True)
    results = [dict(np.load(folder / f"found-{n}.npz")) for n in range(len(SEARCHES))]
    return [each["seconds"] for each in results], [each["llrs"] for each in results]


def against(commit: str, python: Path) -> None:
    pythons = python, Path(sys.executable)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, (size, snr_db, llr_max, deviation) in enumerate(SEARCHES):
            points, width = tm.qam(size), size.bit_length() - 1
            y, H, noise_var, labels = received(points, snr_db, 8192)
            signs = 2 * (labels[..., None] >> np.arange(width)[::-1] & 1).reshape(len(y), -1) - 1
            priors = deviation * (deviation / 2 * signs + rng.standard_normal(signs.shape))
            given = {"y": y, "H": H, "noise_var": noise_var, "points": points, "llr_max": llr_max}
            np.savez(folder / f"given-{number}.npz", priors=priors.astype(np.float32), **given)
        times = []
        for _ in range(ROUNDS):
            (before, expected), (after, found) = (search_in(each, folder) for each in pythons)
            times.append((before, after))
            # The race is over the same result.
            np.testing.assert_allclose(np.hstack(found), np.hstack(expected), atol=0.01)
    print_table(
        ["4x4, QR included", "dB", "llr_max", "priors", f"{commit}, us/vector", "now", "times"],
        (
            [
                f"{size}-QAM",
                *(f"{setting:g}" for setting in settings),
                *(f"{np.median(t):.2f}" for t in (1e6 * then, 1e6 * now, then / now)),
            ]
            for (size, *settings), (then, now) in zip(SEARCHES, np.transpose(times), strict=True)
        ),
    )


def detectors() -> None:
    count, peer_count, points = 20000, 20, tm.qam(16)
    y, H, noise_var, _ = received(points, 15, count)

    library = ctypes.CDLL(str(ROOT / "build/benchmarks/itpp_peer/libitpp_peer.so"))
    wide = [array.astype(complex) for array in (y[:peer_count], H[:peer_count], points)]
    peer_llrs = np.empty((peer_count, 16))
    y_at, H_at, points_at, llrs_at = (ctypes.c_void_p(a.ctypes.data) for a in (*wide, peer_llrs))
    arguments = (peer_count, 4, y_at, H_at, ctypes.c_double(noise_var), points_at, 4, llrs_at)

    def ours(llr_max: float, detector: str = "sphere", n: int = count) -> float:
        call = partial(tm.detect, y[:n], H[:n], noise_var, points, None, llr_max, detector=detector)
        return seconds(call, CPU) / n

    def theirs(log_map: bool) -> float:
        return seconds(lambda: library.itpp_detect(*arguments, log_map), CPU) / peer_count

    def compare(timers: dict[str, Timer], detector: str, tolerance: float) -> None:
        times = race(timers)
        exact = tm.detect(y[:peer_count], H[:peer_count], noise_var, points, detector=detector)
        # The race is over the same result.
        np.testing.assert_allclose(exact.extrinsic, peer_llrs, atol=tolerance)
        peer = next(iter(times.values()))
        print_table(
            ["4x4 16-QAM, 15 dB, QR included", "us/vector", "times IT++"],
            (
                [name, f"{1e6 * np.median(t):.2f}", f"{np.median(peer / t):.0f}"]
                for name, t in times.items()
            ),
        )

    timers: dict[str, Timer] = {"IT++ FULL_ENUM_MAXLOG": partial(theirs, False)}
    for name in wide_sets():
        timers[f"llr_max 3.2, {name}"] = partial(on, name, partial(ours, 3.2))
        timers[f"unclipped, {name}"] = partial(on, name, partial(ours, math.inf))
    timers["llr_max 3.2, the paper's scalar search"] = partial(ours, 3.2, "scalar", 2000)
    compare(timers, "sphere", 0.01)
    print()
    timers = {"IT++ FULL_ENUM_LOGMAP": partial(theirs, True)}
    for name in wide_sets():
        timers[f"log-map, {name}"] = partial(on, name, partial(ours, math.inf, "log-map", 1024))
    compare(timers, "log-map", 0.2)  # IT++ takes each sum's correction from a coarse table


def flowgraph_seconds(source: Any, items: int, *chain: Any) -> float:
    flowgraph = gr.top_block()
    size = source.output_signature().sizeof_stream_item(0)
    sink = blocks.null_sink(chain[-1].output_signature().sizeof_stream_item(0))
    flowgraph.connect(source, blocks.head(size, items), *chain, sink)
    flowgraph.start()
    return seconds(partial(gr.top_block_wait_unlocked, flowgraph._impl))


def decoders() -> None:
    code = tm.conv_code()
    coded = code.encode(rng.integers(2, size=(2000, STEPS - 6)))
    llrs = (4.0 * coded - 2 + 2 * rng.standard_normal(coded.shape)).astype(np.float32)

    def siso() -> float:
        frames = 20
        block = trellis.siso_f(
            trellis.fsm(1, 2, [0o133, 0o171]), STEPS, 0, 0, False, True, trellis.TRELLIS_MIN_SUM
        )
        costs = -llrs[:frames].reshape(-1, 2) @ np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
        flowgraph = gr.top_block()
        flowgraph.connect(blocks.vector_source_f([0.0] * (2 * STEPS * frames)), (block, 0))
        flowgraph.connect(blocks.vector_source_f(costs.ravel().tolist()), (block, 1))
        flowgraph.connect(block, blocks.null_sink(gr.sizeof_float))
        flowgraph.start()
        return seconds(partial(gr.top_block_wait_unlocked, flowgraph._impl)) / frames

    def viterbi() -> float:
        frames = 10000
        soft = np.clip(128 + 12 * llrs[:50], 0, 255).astype(np.uint8).ravel().tolist()
        kernel = fec.cc_decoder.make(STEPS - 6, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
        source = blocks.vector_source_b(soft, True)
        return flowgraph_seconds(source, 2 * STEPS * frames, fec.decoder(kernel, 1, 1)) / frames

    def ours(fixed_point: bool, with_info: bool) -> float:
        metric = bcjr_metric(fixed_point=fixed_point)

        def work() -> None:
            for batch in 5 * np.split(llrs, 40):
                _native.bcjr(batch, code, True, metric, False, with_info)

        return seconds(work) / (5 * len(llrs))

    timers: dict[str, Timer] = {"trellis.siso_f": siso, "fec.cc_decoder (hard output)": viterbi}
    for label, arguments in (
        ("bcjr(): extrinsic and information LLRs", (False, True)),
        ("the block's early pass: extrinsic LLRs", (False, False)),
        ("the same with fixed_point", (True, False)),
    ):
        timers |= {f"{label}, {n}": partial(on, n, partial(ours, *arguments)) for n in wide_sets()}
    times = race(timers)
    peers = list(times.values())[:2]
    print_table(
        ["(133,171), 512 steps", "Mb/s", "times siso_f", "times cc_decoder"],
        (
            [n, f"{STEPS / np.median(t) / 1e6:.2f}", *(f"{np.median(p / t):.3g}" for p in peers)]
            for n, t in times.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", metavar="COMMIT", help="first time the search against an earlier commit's"
    )
    commit = parser.parse_args().against
    print_machine()
    earlier = built_release(commit) if commit else None  # while it may still use every core
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if earlier:
        against(commit, earlier)
        print()
    detectors()
    print()
    decoders()


if __name__ == "__main__":
    main()
