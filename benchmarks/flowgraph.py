# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's link with two passes: what the flowgraph and the simulator add to the kernels."""

import math
import os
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
    return float(sum(tally.seconds[-1] for tally in tallies) / (batches * link._batch_frames))


def flowgraph(link: tm.Link, frames: int, threads: int = 1) -> float:
    """Seconds per frame, of all the blocks from the sources on."""
    fmt, sent = link._fmt, link._transmit(SNR_DB, 0, 0)
    attach = tm.attach_channel(fmt, 4, sent.noise_var)
    detector, decoder = (
        tm.sphere_detector(fmt, 4, 2, LLR_MAX, threads=threads),
        tm.bcjr_decoder(fmt),
    )
    top = gr.top_block()
    for port, (values, width) in enumerate(((sent.y, 4), (sent.H, 16))):
        source = blocks.vector_source_c(values.ravel().tolist(), True, width)
        chain = [source] if port else [source, blocks.head(8 * width, frames * fmt.vectors)]
        for block in chain:
            block.set_min_output_buffer(0, 4096)
        top.connect(*chain, (attach, port))
    top.connect(attach, detector, decoder, blocks.null_sink(1))
    top.msg_connect(decoder, "feedback", detector, "feedback")
    top.start()
    return seconds(partial(gr.top_block_wait_unlocked, top._impl)) / frames


def main() -> None:
    print_machine()
    link = tm.Link(clip=CLIP)
    cores = os.sched_getaffinity(0)

    def one_round() -> tuple[float, ...]:
        os.sched_setaffinity(0, {min(cores)})
        alone = kernels(link, 40), flowgraph(link, 8000)
        os.sched_setaffinity(0, cores)
        return *alone, flowgraph(link, 8000), flowgraph(link, 8000, 2)

    rounds = np.array([one_round() for _ in range(ROUNDS)])
    names = (
        "kernels, one core",
        "flowgraph, one core",
        "flowgraph, all cores",
        "the same, threads=2",
    )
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
