# SPDX-License-Identifier: GPL-3.0-or-later
"""Searching several chunks of a wide recording for channels at once."""

from collections import deque
from collections.abc import Callable, Collection, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from .. import _native
from .._base.arguments import Array
from .excerpt import as_complex
from .one_channel import Chunks
from .recordings import CaptureTimeline

MOST_THREADS = 4
"""NumPy holds the GIL for too much of a search for more to help."""

Search = Callable[[Array | None, Array, float | None, Sequence[float]], list[float]]
"""From the chunk before, this one, the centre frequency and the offsets so far, any further ones.
Any thread may call it."""


def searched(
    chunks: Chunks,
    search: Search,
    known: Collection[float],
    timeline: CaptureTimeline,
    threads: int,
) -> Generator[tuple[Array, list[float]], None, None]:
    """Each chunk as (antennas, samples), with the offsets that it adds to `known`.

    The caller adds them. Chunks that were searched before that are searched again.
    """
    ahead: deque[tuple[Array, partial[list[float]], list[float], Future[list[float]]]] = deque()

    def next_result() -> tuple[Array, list[float]]:
        samples, look, assumed, found = ahead.popleft()
        return samples, found.result() if assumed == list(known) else look(list(known))

    threads = min(_native.thread_count(threads), MOST_THREADS)
    with ThreadPoolExecutor(threads, "search") as pool:
        before, position = None, 0
        for chunk in chunks:
            samples = np.array([as_complex(antenna) for antenna in chunk], np.complex64)
            look = partial(search, before, samples, timeline.frequency_at(position))
            before, position = samples, position + samples.shape[1]
            if threads == 1:
                yield samples, look(list(known))
                continue
            ahead.append((samples, look, list(known), pool.submit(look, list(known))))
            if len(ahead) > threads:
                yield next_result()
        while ahead:
            yield next_result()
