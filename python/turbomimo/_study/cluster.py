# SPDX-License-Identifier: GPL-3.0-or-later
"""Running batches on a Dask cluster, and saying what happens to its workers."""

import importlib
import logging
import pickle
import sys
import time
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any

from .._base.optional import require
from .._base.user_code import is_users
from .fingerprint import users_modules
from .link import Link
from .tally import Tally

_log = logging.getLogger("turbomimo")
# As text, since a worker with another version may lack any function of this one.
_VERSION = "__import__('importlib').import_module('gnuradio.turbomimo').__version__"
_FIRST_REMINDER, _LATER_REMINDERS = 3, 60  # seconds


class DaskWorkers:
    """Dask runs a lost worker's batches again, and a batch always gives the same counts."""

    def __init__(self, link: Link, scheduler: Any) -> None:
        self._dask = require("distributed", "A scheduler", "pip install 'dask[distributed]'")
        packed = _packed(link)
        self._client = self._dask.Client(scheduler, set_as_default=False, timeout=10)
        self._address = self._client.scheduler.address
        self._workers: set[str] = set()
        self._remind_at = time.monotonic() + _FIRST_REMINDER
        # As a task, the link is sent once, and unlike scattered data it outlives any worker.
        self._link = self._client.submit(pickle.loads, packed, pure=False)

    def capacity(self) -> int:
        return 2 * max(1, int(sum(self._client.nthreads().values())))

    def submit(self, *batch: Any) -> Any:
        return self._client.submit(Link._run, self._link, *batch, pure=False)

    def result(self, batch: Any) -> Tally:
        """Waits for a batch. It is only accepted once its worker's version has been checked."""
        try:
            while True:
                try:
                    batch.exception(timeout=1)
                except self._dask.TimeoutError:
                    self._review()
                else:
                    self._review()
                    tally: Tally = batch.result()
                    return tally
        except self._dask.KilledWorker as error:
            raise RuntimeError(
                "every worker that took one batch was killed, perhaps for want of memory; "
                f"the last was {error.last_worker.address}"
            ) from error
        except CancelledError as error:
            raise RuntimeError(f"the scheduler at {self._address} was lost") from error

    def _review(self) -> None:
        present = set(self._client.nthreads())
        for address in sorted(self._workers - present):
            _log.warning(
                "Worker %s was killed or has left. Its batches will run again; workers left: %d.",
                address,
                len(present),
            )
        self._workers &= present
        for address in sorted(present - self._workers):
            self._admit(address)
        now = time.monotonic()
        if present:
            self._remind_at = now + _FIRST_REMINDER
        elif now >= self._remind_at:
            self._remind_at = now + _LATER_REMINDERS
            _log.warning(
                "No worker is connected; waiting for one. Start it with: dask worker %s",
                self._address,
            )

    def _admit(self, address: str) -> None:
        from .. import __version__  # noqa: PLC0415  (set after this module is imported)

        answers = self._client.run(eval, _VERSION, {}, workers=[address], on_error="return")
        version = answers.get(address, OSError())
        if isinstance(version, OSError):  # it has gone again
            return
        if isinstance(version, Exception):
            raise RuntimeError(f"worker {address} cannot import gr-turbomimo: {version}")
        if version != __version__:
            raise RuntimeError(
                f"worker {address} has version {version} of gr-turbomimo, but this is "
                f"{__version__}. Their counts may differ; install the same version on both."
            )
        self._workers.add(address)

    def close(self) -> None:
        self._client.close()


def _packed(link: Link) -> bytes:
    """With the user's own modules inside, since a worker may lack them, or have older ones."""
    cloudpickle = importlib.import_module("cloudpickle")  # it comes with Dask
    names = {name for piece in link._own_pieces() for name in users_modules(piece)}
    names -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and is_users(name)]
    with ExitStack() as stack, suppress(TypeError, pickle.PicklingError):
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(link))
    try:  # the module holds a lock or the like, so the workers must import it
        return bytes(cloudpickle.dumps(link))
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(f"your own detector or code cannot be sent to workers: {error}") from error
