# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's link with two passes: what the flowgraph and the simulator add to the kernels."""

import math
import time
from functools import partial

import numpy as np
from common import print_machine, seconds
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import print_table

SNR_DB, CLIP, ROUNDS = 15, 0.1, 9
LLR_MAX = CLIP * 10 ** (SNR_DB / 10)


def kernels(link: tm.Link, batches: int) -> float:
    tallies = [link._run(SNR_DB, 2, 0, 0, link._batch_frames) for _ in range(batches)]
    return sum(tally.seconds[-1] for tally in tallies) / (batches * link._batch_frames)


def flowgraph(link: tm.Link, frames: int, threads: int = 1) -> tuple[float, float]:
    """CPU and wall seconds per frame, of all the blocks from the sources on."""
    fmt, sent = link._fmt, link._transmit(SNR_DB, 0, 0)
    attach = tm.attach_channel(fmt, 4, sent.noise_var)
    detector, decoder = (
        tm.sphere_detector(fmt, 4, 2, LLR_MAX, threads=threads),
        tm.bcjr_decoder(fmt),
    )
    top = gr.top_block()
    for port, (values, width) in enumerate(((sent.y, 4), (sent.H, 16))):
        source = blocks.vector_source_c(values.ravel().tolist(), True, width)
        source.set_min_output_buffer(0, 4096)
        top.connect(source, (attach, port))
    top.connect(
        attach, detector, decoder, blocks.head(1, frames * fmt.info_bits), blocks.null_sink(1)
    )
    top.msg_connect(decoder, "feedback", detector, "feedback")
    cpu = time.process_time()
    wall = seconds(top.run)
    return (time.process_time() - cpu) / frames, wall / frames


def main() -> None:
    print_machine()
    link = tm.Link(clip=CLIP)
    rounds = np.array(
        [
            (kernels(link, 40), *flowgraph(link, 8000), flowgraph(link, 8000, 2)[1])
            for _ in range(ROUNDS)
        ]
    )
    names = ("kernels alone, CPU", "flowgraph, CPU", "flowgraph, wall clock", "the same, threads=2")
    print_table(
        ["", "us/frame", "rate against the kernels"],
        (
            [name, f"{1e6 * np.median(t):.1f}", f"{np.median(rounds[:, 0] / t):.0%}"]
            for name, t in zip(names, rounds.T, strict=True)
        ),
    )

    batches = range(40)
    making = whole = math.inf
    for _ in range(ROUNDS):
        making = min(
            making,
            seconds(
                lambda: [link._transmit(SNR_DB, 0, b).noise_var for b in batches], time.process_time
            ),
        )
        run = partial(tm.simulate, SNR_DB, link, 2, frames=40 * link._batch_frames, workers=1)
        whole = min(whole, seconds(run, time.process_time))
    print(f"\nsimulate spends {making / whole:.0%} of its time on channels, noise and encoding")


if __name__ == "__main__":
    main()
