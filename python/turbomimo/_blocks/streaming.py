# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph over arrays, and ending it cleanly."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from .. import _native
from .._base.arguments import Array

Packet = dict[str, Any]
Chunk = Sequence[Array] | Array
"""The same number of samples for each antenna: complex, or (samples, 2) of any real type."""


class ChunkSource(gr.sync_block):
    """Streams chunks, and calls `between` before it takes each one.

    So a slow consumer in `between` holds the source up, and nothing piles up behind it.
    """

    def __init__(self, antennas: int, chunks: Iterable[Chunk], between: Callable[[], None]) -> None:
        super().__init__("chunk_source", None, [np.complex64] * antennas)
        for port in range(antennas):
            self.set_min_output_buffer(port, 1 << 18)
        self.error: BaseException | None = None
        self._chunks: Iterator[Chunk] = iter(chunks)
        self._between = between
        self._left: Chunk = np.empty((antennas, 0), np.complex64)

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        try:
            while len(self._left[0]) == 0:
                self._between()
                self._left = next(self._chunks)
        except StopIteration:
            return -1
        except BaseException as error:  # raised again by the thread that runs the flowgraph
            self.error = error
            return -1
        count = min(len(output_items[0]), len(self._left[0]))
        for out, samples in zip(output_items, self._left, strict=True):
            place = out if samples.ndim == 1 else out.view(np.float32).reshape(-1, 2)
            place[:count] = samples[:count]
        self._left = [samples[count:] for samples in self._left]
        return count


def run_until_done(
    flowgraph: gr.top_block,
    tick: Callable[[], None] = lambda: None,
    wind_down: Callable[[], None] | None = None,
    period: float = 0.02,
    patience: float = 2,
) -> None:
    """Runs the flowgraph to its end, calling `tick` each `period`. Unlike run(), raises Ctrl-C.

    After Ctrl-C, `wind_down` may end the input; the flowgraph then has `patience` seconds to drain.
    """
    finished = threading.Event()

    def wait() -> None:
        gr.top_block_wait_unlocked(flowgraph._impl)
        finished.set()

    flowgraph.start()
    threading.Thread(target=wait).start()
    try:
        while not finished.wait(period):
            tick()
    except KeyboardInterrupt:
        if wind_down:
            wind_down()
            finished.wait(patience)
        raise
    finally:
        flowgraph.stop()
        finished.wait()


def decode_chunks(
    chunks: Iterable[Chunk],
    receiver: Any,
    deliver: Callable[[list[Packet]], None],
    resampler: Callable[[], Any] | None = None,
    with_arrays: bool = False,
    other_ports: Mapping[str, Callable[[list[Packet]], None]] | None = None,
) -> None:
    """Runs the receiver over the chunks, in constant memory.

    `deliver` gets the PDUs of "pdus", and `other_ports` says who gets those of other ports.
    """
    antennas = receiver.input_signature().max_streams()
    takers = {"pdus": deliver, **(other_ports or {})}
    logs = {port: _native.packet_log() for port in takers}

    def drain() -> None:
        for port, log in logs.items():
            takers[port](log.drain(with_arrays))

    source = ChunkSource(antennas, chunks, drain)
    flowgraph = gr.top_block()
    for port in range(antennas):
        flowgraph.connect((source, port), *([resampler()] if resampler else []), (receiver, port))
    for name, log in logs.items():
        flowgraph.msg_connect(receiver, name, log, "pdus")
    try:
        run_until_done(flowgraph)
    finally:
        if source.error is None:
            drain()
    if source.error is not None:
        raise source.error
