# SPDX-License-Identifier: GPL-3.0-or-later
"""A live stream as pieces, each cut from whatever has come."""

import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, Queue

from .payloads import StreamPiece

_READ_BYTES = 1 << 16  # a Linux pipe's capacity
_PATIENCE = 0.002
"""Seconds. Long enough for the reading thread to run, so that a fast source fills its pieces."""
_END_MARKS = 3
"""A receiver that hears none listens on, so the end is sent more than once."""


def _read_into(blocks: Queue[bytes | OSError], descriptor: int) -> None:
    """In a thread, since Windows cannot ask a pipe whether reading it would block."""
    while True:
        try:
            block = os.read(descriptor, _READ_BYTES)
        except BlockingIOError:  # another program left it non-blocking
            threading.Event().wait(_PATIENCE)
            continue
        except OSError as error:
            return blocks.put(error)
        blocks.put(block)
        if not block:
            return None


def cut_stream(descriptor: int, size: int) -> Iterator[StreamPiece | None]:
    """Pieces of up to `size` bytes, and None while nothing is ready.

    It reads only a few blocks ahead, which holds the writer back.
    """
    blocks: Queue[bytes | OSError] = Queue(1)
    threading.Thread(target=_read_into, args=(blocks, descriptor), daemon=True).start()
    transfer, offset = int.from_bytes(os.urandom(2), "big"), 0
    waiting, ended = bytearray(), False
    while waiting or not ended:
        if len(waiting) < size and not ended:
            with suppress(Empty):
                block = blocks.get(timeout=_PATIENCE)
                if isinstance(block, OSError):
                    raise OSError(f"cannot read standard input: {block.strerror}") from block
                waiting += block
                ended = not block
        data = bytes(waiting[:size])
        del waiting[:size]
        yield StreamPiece(transfer, offset, False, data) if data else None
        offset += len(data)
    yield from [StreamPiece(transfer, offset, True, b"")] * _END_MARKS
