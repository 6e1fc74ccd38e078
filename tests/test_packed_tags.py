# SPDX-License-Identifier: GPL-3.0-or-later
"""Our blocks skip the PMTs between themselves. No other reader may notice."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import finish, gaussian, run, source, stored_pdus, until

PACKETS = 30


def heard():
    rng = np.random.default_rng(0)
    sent = [tm.wifi_modulate(rng.bytes(40), mcs=n % 5) for n in range(PACKETS)]
    samples = np.hstack([np.pad(each, ((0, 0), (200, 200))) for each in sent])
    return (samples + 0.02 * gaussian(rng, *samples.shape)).astype(np.complex64)


class SeparateBlocks:
    def __init__(self, repeat=False):
        self.top, self.store = gr.top_block(), blocks.message_debug()
        fmt = tm.frame_format(1)
        self.front = tm.wifi_front_end(1)
        self.detector = tm.sphere_detector(fmt, 1, llr_max=8, shortcuts=True)
        self.decoder = tm.bcjr_decoder(fmt, fixed_point=True)
        self.top.connect(source(heard(), 1, repeat), self.front, self.detector, self.decoder)
        self.top.msg_connect(self.decoder, "feedback", self.detector, "feedback")
        self.top.msg_connect(self.decoder, "pdus", self.store, "store")

    def tap(self, key):
        sink = blocks.vector_sink_c() if key == "frame" else blocks.vector_sink_f()
        self.top.connect(self.front if key == "frame" else self.detector, sink)
        return lambda: [
            pmt.to_python(each.value) for each in sink.tags() if pmt.to_python(each.key) == key
        ]


@pytest.mark.parametrize("tapped", [(), ("frame",), ("pass",), ("frame", "pass")], ids=str)
def test_pdus_are_the_same_whoever_reads_the_tags(tapped):
    chain = SeparateBlocks()
    taps = {key: chain.tap(key) for key in tapped}
    run(chain.top)
    pdus, expected = stored_pdus(chain.store), tm.wifi_decode(heard(), cancel=False)
    assert len(pdus) == len(expected) == PACKETS
    for pdu, packet in zip(pdus, expected, strict=True):
        assert pdu.keys() == packet.keys()
        assert bytes(pdu.pop("data")) == packet["data"]
        for key, value in pdu.items():
            assert np.array_equal(value, np.ravel(packet[key]) if np.ndim(value) else packet[key])
            assert type(value) is type(packet[key])
    starts = [packet["start"] for packet in expected]
    if "frame" in taps:
        assert [each["start"] for each in taps["frame"]()] == starts
    if "pass" in taps:
        assert sorted({each["meta"]["start"] for each in taps["pass"]()}) == starts


@pytest.mark.parametrize("key", ["frame", "pass"])
def test_a_reader_that_joins_under_lock_gets_only_dictionaries(key):
    chain = SeparateBlocks(repeat=True)
    chain.top.start()
    until(lambda: chain.store.num_messages() > 2 * PACKETS)
    chain.top.lock()
    tags, before = chain.tap(key), chain.store.num_messages()
    chain.top.unlock()
    until(lambda: chain.store.num_messages() > before + 200)
    chain.top.stop()
    finish(chain.top)
    assert tags()
    assert all("format" in each and "start" in each.get("meta", each) for each in tags())
