# SPDX-License-Identifier: GPL-3.0-or-later
"""Where batches run: on this machine's cores, or on a Dask cluster."""

import os
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

from .._base.arguments import whole
from .._base.optional import require
from .link import Link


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

    def _check(self) -> None:
        if self._closing.is_set():
            raise CancelledError

    def close(self) -> None:
        self._closing.set()
        self._pool.shutdown(cancel_futures=True)


class DaskWorkers:
    """Dask runs a lost worker's batches again, and a batch always gives the same counts."""

    def __init__(self, link: Link, scheduler: Any) -> None:
        distributed = require("distributed", "A scheduler", "pip install 'dask[distributed]'")
        self._client = distributed.Client(scheduler, set_as_default=False, timeout=10)
        # As a task, the link is sent once, and unlike scattered data it outlives any worker.
        self._link = self._client.submit(_identity, link, pure=False)

    def capacity(self) -> int:
        return 2 * max(1, int(sum(self._client.nthreads().values())))

    def submit(self, *batch: Any) -> Any:
        return self._client.submit(Link._run, self._link, *batch, pure=False)

    def close(self) -> None:
        self._client.close()


def _identity(link: Link) -> Link:
    return link
