# SPDX-License-Identifier: GPL-3.0-or-later
"""Running batches on this machine's cores."""

import os
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

from .._base.arguments import whole
from .link import Link
from .tally import Tally


class LocalWorkers:
    """Threads will do, since the kernels and NumPy release the GIL."""

    def __init__(self, link: Link, count: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._count = (cores or 1) if count is None else whole("workers", count, 1, 4096)
        self._link = link
        self._pool = ThreadPoolExecutor(self._count)
        self._closing = threading.Event()

    def capacity(self) -> int:
        return self._count + 1

    def submit(self, *batch: Any) -> Any:
        return self._pool.submit(partial(self._link._run, check=self._check), *batch)

    def result(self, batch: Any) -> Tally:
        tally: Tally = batch.result()
        return tally

    def _check(self) -> None:
        if self._closing.is_set():
            raise CancelledError

    def close(self) -> None:
        self._closing.set()
        self._pool.shutdown(cancel_futures=True)
