# SPDX-License-Identifier: GPL-3.0-or-later
"""The millions of samples that a 2x2 `radio_channel` takes in a second of CPU time, alone and
with its sources and sinks. "Usual" is multipath, 30 dB of SNR, 50 kHz of carrier offset and 10 ppm
of clock offset."""

import time
from typing import Any

import numpy as np
from common import print_machine, seconds
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import print_table

SAMPLES = 5_000_000
USUAL = {"snr_db": 30, "cfo_hz": 50e3, "clock_ppm": 10}


def cpu_seconds(settings: dict[str, Any] | None) -> float:
    """None leaves the channel out."""
    flowgraph, channel = gr.top_block(), tm.radio_channel(2, 2, **settings or {})
    for port, chain in enumerate(tm.wifi_modulate(bytes(range(250)) * 6, mcs=11)):
        source, head = blocks.vector_source_c(chain, True), blocks.head(8, SAMPLES)
        between = [] if settings is None else [(channel, port)]
        flowgraph.connect(source, head, *between, blocks.null_sink(8))
    return seconds(flowgraph.run, time.process_time)


def main() -> None:
    measured = tm.channel_model("tgn-c", 2, 2).draw(np.random.default_rng(0), 10, 64)[:, :52]
    cases: dict[str, dict[str, Any]] = {
        "multipath alone": {},
        "usual": USUAL,
        "usual, Doppler of 100 Hz": USUAL | {"doppler_hz": 100},
        "usual, TGn C": USUAL | {"channel": "tgn-c"},
        "usual, a measured channel": USUAL | {"channel": measured},
        "usual, I/Q image and skew": USUAL | {"image_db": -30, "skew": 3},
        "usual, transmit noise": USUAL | {"evm_db": -30},
        "usual, a tone": USUAL | {"tone_db": 0},
        "usual, phase noise": USUAL | {"linewidth_hz": 100},
    }
    print_machine()
    others, rows = min(cpu_seconds(None) for _ in range(3)), []
    for name, settings in cases.items():
        whole = min(cpu_seconds(settings) for _ in range(3))
        rows.append([name, *(f"{SAMPLES / spent / 1e6:.0f}" for spent in (whole - others, whole))])
    print_table(["impairments", "block MS/s", "flowgraph MS/s"], rows)


if __name__ == "__main__":
    main()
