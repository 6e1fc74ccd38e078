# SPDX-License-Identifier: GPL-3.0-or-later
"""What the loop loses when its detector is a Python function that only calls `detect`."""

import time
from functools import partial
from typing import Any

import numpy as np
from common import print_machine
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import print_table

SNR_DB, LLR_MAX, PASSES, ROUNDS, VECTORS = 13, 5.0, 4, 7, 1 << 16


def through_python(y: Any, H: Any, noise_var: Any, points: Any, priors: Any) -> Any:
    return tm.detect(y, H, noise_var, points, priors, LLR_MAX).extrinsic


def simulation(fmt: tm.frame_format, detector: Any) -> Any:
    link = tm.Link(fmt, "rayleigh", llr_max=LLR_MAX, detector=detector)
    return partial(tm.simulate, SNR_DB, link, PASSES, frames=VECTORS // fmt.vectors, workers=1)


def flowgraph(fmt: tm.frame_format, detector: Any) -> Any:
    sent = tm.Link(fmt, "rayleigh")._transmit(SNR_DB, 0, 0)
    receiver = tm.turbo_receiver(fmt, 4, sent.noise_var, PASSES, LLR_MAX, detector=detector)
    top = gr.top_block()
    for port, (values, width) in enumerate(((sent.y, 4), (sent.H, 16))):
        source = blocks.vector_source_c(values.ravel().tolist(), True, width)
        top.connect(source, blocks.head(8 * width, VECTORS), (receiver, port))
    top.connect(receiver, blocks.null_sink(1))
    return top.run


def timed(work: Any) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def main() -> None:
    print_machine()
    rows = []
    for vectors in (64, 512):
        fmt = tm.frame_format(4, tm.qam(16), vectors=vectors)
        for make in (simulation, flowgraph):
            rounds = np.array(
                [[timed(make(fmt, d)) for d in ("sphere", through_python)] for _ in range(ROUNDS)]
            )
            each_pass = 1e6 * np.median(rounds[:, :, 1], axis=0) * vectors / VECTORS / PASSES
            kept = np.median(rounds[:, 0] / rounds[:, 1], axis=0)
            cells = [f"{value:.0f}" for value in each_pass] + [f"{value:.0%}" for value in kept]
            rows.append([make.__name__, vectors, *cells])
    print_table(["", "vectors", "CPU us/pass", "in Python", "speed kept", "by CPU time"], rows)


if __name__ == "__main__":
    main()
