# SPDX-License-Identifier: GPL-3.0-or-later
"""Delivering a receiver's packets on a thread of their own, while its source reads on."""

import threading
from collections.abc import Callable

_PERIOD = 0.05
"""Seconds that a packet may wait."""
_BATCH = 128
"""Packets that repay bringing Python's code back into the cache, which each chunk empties."""
_MOST_WAITING = 4 * _BATCH


class Courier:
    """Calls `drain` when `waiting` counts a batch, and now and then. An error ends that."""

    def __init__(
        self,
        waiting: Callable[[], int],
        drain: Callable[[], None],
        on_error: Callable[[BaseException], None],
    ) -> None:
        self._waiting, self._drain, self._on_error = waiting, drain, on_error
        self._changed = threading.Condition()
        self._ended = False
        self._thread = threading.Thread(target=self._run, name="courier", daemon=True)
        self._thread.start()

    def keep_up(self) -> bool:
        """For the source, which it holds back while too much waits. False once it has ended."""
        if self._waiting() >= _BATCH:
            with self._changed:
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._ended or self._waiting() < _MOST_WAITING)
        return not self._ended

    def close(self) -> None:
        """Returns once no call of `drain` is under way."""
        self._end()
        self._thread.join()

    def _end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _run(self) -> None:
        try:
            while self._next_round():
                self._drain()
        except BaseException as error:
            self._on_error(error)
            self._end()

    def _next_round(self) -> bool:
        with self._changed:
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._ended or self._waiting() >= _BATCH, _PERIOD)
            return not self._ended
