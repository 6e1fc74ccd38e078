# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph over arrays, and ending it cleanly."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from gnuradio import gr

from .. import _native
from .._base.arguments import Array

Packet = dict[str, Any]
Chunk = Sequence[Array] | Array
"""The same number of samples for each antenna: complex, or (samples, 2) of any real type."""


def chunk_source(
    antennas: int,
    chunks: Iterable[Chunk],
    on_error: Callable[[BaseException], None],
    between: Callable[[], None] = lambda: None,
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

    return _native.chunk_source(antennas, next_chunk)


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

    errors: list[BaseException] = []
    source = chunk_source(antennas, chunks, errors.append, drain)
    flowgraph = gr.top_block()
    for port in range(antennas):
        flowgraph.connect((source, port), *([resampler()] if resampler else []), (receiver, port))
    for name, log in logs.items():
        flowgraph.msg_connect(receiver, name, log, "pdus")
    try:
        run_until_done(flowgraph)
    finally:
        if not errors:
            drain()
    if errors:
        raise errors.pop()
