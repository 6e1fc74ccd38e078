# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph over arrays, and ending it cleanly."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from gnuradio import gr

from .. import _native
from .arguments import Array
from .courier import Courier

Packet = dict[str, Any]
Chunk = Sequence[Array] | Array
"""The same number of samples for each antenna: complex, or (samples, 2) of any real type."""


def chunk_source(
    antennas: int,
    chunks: Iterable[Chunk],
    on_error: Callable[[BaseException], None],
    between: Callable[[], None] = lambda: None,
    full_scale: float = 1,
) -> Any:
    """A block that streams chunks, and calls `between` before it takes each one.

    So a slow consumer in `between` holds the source up, and nothing piles up behind it.
    """
    pending = iter(chunks)

    def next_chunk() -> Chunk | None:
        try:
            between()
            return next(pending, None)
        except BaseException as error:
            on_error(error)
            return None

    return _native.chunk_source(antennas, next_chunk, full_scale)


class BackgroundRun:
    """Starts a flowgraph and waits for it on another thread, so that this one hears Ctrl-C."""

    def __init__(self, flowgraph: gr.top_block) -> None:
        self.started, self._finished = threading.Event(), threading.Event()
        self._flowgraph = flowgraph
        self._errors: list[Exception] = []
        self._thread = threading.Thread(target=self._run, name="flowgraph", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self._flowgraph.start()
            self.started.set()
            gr.top_block_wait_unlocked(self._flowgraph._impl)
        except Exception as error:
            self._errors.append(error)
        finally:
            self._finished.set()

    def wait(self, seconds: float | None) -> bool:
        """Whether it has ended. Raises what kept it from starting."""
        finished = self._finished.wait(seconds)
        if self._errors:
            raise self._errors.pop()
        return finished

    def stop(self, patience: float = math.inf) -> bool:
        """Whether it ended within `patience` seconds."""
        deadline, asked = time.monotonic() + patience, False
        while True:
            if self.started.is_set() and not asked:  # before that, stop() would wait for start()
                asked = True
                self._flowgraph.stop()
            if self._finished.wait(0.02):
                self._thread.join()
                return True
            if time.monotonic() > deadline:
                return False


def run_until_done(
    flowgraph: gr.top_block, tick: Callable[[], None] = lambda: None, period: float = 0.02
) -> None:
    """Runs the flowgraph to its end, calling `tick` each `period`. Unlike run(), raises Ctrl-C."""
    run = BackgroundRun(flowgraph)
    try:
        while not run.wait(period):
            if run.started.is_set():
                tick()
    finally:
        run.stop()


def decode_chunks(
    chunks: Iterable[Chunk],
    receiver: Any,
    deliver: Callable[[list[Packet]], None],
    resampler: Callable[[], Any] | None = None,
    with_arrays: bool = False,
    other_ports: Mapping[str, Callable[[list[Packet]], None]] | None = None,
    full_scale: float = 1,
    tick: Callable[[], None] = lambda: None,
    aside: bool = False,
) -> None:
    """Runs the receiver over the chunks, in constant memory.

    `deliver` gets the PDUs of "pdus", and `other_ports` says who gets those of other ports.
    `tick` is called now and then, and ends the run by raising. Packets are delivered before each
    chunk is taken; or with `aside`, in larger batches and on another thread than the chunks'.
    """
    antennas = receiver.input_signature().max_streams()
    takers = {"pdus": deliver, **(other_ports or {})}
    logs = {port: _native.packet_log() for port in takers}

    def drain() -> None:
        for port, log in logs.items():
            takers[port](log.drain(with_arrays))

    errors: list[BaseException] = []
    courier: Courier | None = None

    def paced() -> Iterator[Chunk]:
        pending = iter(chunks)
        while courier and courier.keep_up() and (chunk := next(pending, None)) is not None:
            yield chunk

    if aside:
        source = chunk_source(antennas, paced(), errors.append, full_scale=full_scale)
    else:
        source = chunk_source(antennas, chunks, errors.append, drain, full_scale)
    flowgraph = gr.top_block()
    for port in range(antennas):
        flowgraph.connect((source, port), *([resampler()] if resampler else []), (receiver, port))
    for name, log in logs.items():
        flowgraph.msg_connect(receiver, name, log, "pdus")
    try:
        if aside:
            courier = Courier(
                lambda: sum(log.waiting() for log in logs.values()), drain, errors.append
            )
        run_until_done(flowgraph, tick)
    finally:
        if courier:
            courier.close()
        if not errors:
            drain()
    if errors:
        raise errors.pop()
