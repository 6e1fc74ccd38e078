# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets that are delivered on a thread of their own."""

import itertools
import threading
import time

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._base.streaming import decode_chunks
from support import gaussian

PER_CHUNK = 100


def chunk():
    sent = np.tile(np.pad(tm.wifi_modulate(b"short"), ((0, 0), (200, 200))), PER_CHUNK)
    return (sent + 0.005 * gaussian(np.random.default_rng(0), *sent.shape)).astype(np.complex64)


def test_a_slow_reader_holds_the_source_back_and_misses_nothing():
    samples, starts, ahead = chunk(), [], []

    def chunks():
        for number in range(40):
            ahead.append(number * PER_CHUNK - len(starts))
            yield samples

    def deliver(packets):
        time.sleep(0.5 if packets and not starts else 0)
        starts.extend(packet["start"] for packet in packets)

    decode_chunks(chunks(), tm.wifi_receiver(1), deliver, aside=True)
    assert len(starts) == 40 * PER_CHUNK
    assert starts == sorted(starts)
    assert max(ahead) < 25 * PER_CHUNK


def test_packets_come_while_the_source_is_silent():
    came = threading.Event()

    def chunks():
        yield chunk()
        assert came.wait(30)

    decode_chunks(chunks(), tm.wifi_receiver(1), lambda got: got and came.set(), aside=True)


def test_the_readers_error_ends_an_endless_source():
    def deliver(packets):
        if packets:
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="the disk is full"):
        decode_chunks(itertools.repeat(chunk()), tm.wifi_receiver(1), deliver, aside=True)
