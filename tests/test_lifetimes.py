# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks live as long as a flowgraph uses them, and no longer."""

import gc
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import run, stored_pdus, until

FORMAT = tm.frame_format(crc=True)
BITS = np.random.default_rng(0).integers(2, size=(3, FORMAT.info_bits))


def link():
    """A flowgraph, with none of its blocks left in Python's hands but the sink of its PDUs."""
    top, store = gr.top_block(), blocks.message_debug()
    channel, receiver = tm.fading_channel(FORMAT, 4, 30), tm.turbo_receiver(FORMAT, 4, None)
    top.connect(blocks.vector_source_b(BITS.ravel().tolist()), tm.frame_encoder(FORMAT), channel)
    for port in range(3):
        top.connect((channel, port), (receiver, port))
    top.connect(receiver, blocks.null_sink(1))
    top.msg_connect(receiver, "pdus", store, "store")
    return top, store


def shared_mappings():
    gc.collect()
    lines = Path("/proc/self/maps").read_text().splitlines()
    return sum(line.split()[1].endswith("s") for line in lines)


def test_blocks_that_python_has_dropped_keep_working():
    links = [link() for _ in range(20)]
    gc.collect()
    link()
    top, store = links[0]
    run(top)
    until(lambda: store.num_messages() == len(BITS))
    np.testing.assert_array_equal([p["data"] for p in stored_pdus(store)], BITS)


@pytest.mark.parametrize(
    "use", [lambda: run(link()[0]), lambda: tm.wifi_decode(tm.wifi_modulate(b"hello", 11))]
)
def test_finished_flowgraphs_give_their_buffers_back(use):
    counts = []
    for _ in range(2):
        for _ in range(20):
            use()
        counts.append(shared_mappings())
    assert 0 < counts[1] < counts[0] + 40  # a leak adds over 200
