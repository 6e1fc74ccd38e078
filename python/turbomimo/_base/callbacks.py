# SPDX-License-Identifier: GPL-3.0-or-later
"""What keeps a flowgraph from hanging or aborting while its threads call users' Python."""

import _thread
import atexit
import gc
import sys
import threading
from typing import Any

from gnuradio import gr

from .. import _native

_expected = threading.Event()


def _stop(flowgraph: Any) -> None:
    gr.top_block_stop_unlocked(flowgraph._impl)
    gr.top_block_wait_unlocked(flowgraph._impl)


def _finalise(flowgraph: Any, exiting: Any = sys.is_finalizing) -> None:
    if exiting() or "_impl" not in flowgraph.__dict__:
        return
    if _thread.get_ident() == threading.main_thread().ident:
        _stop(flowgraph)
    else:  # the collector may be running on one of the very threads that are to end
        _thread.start_new_thread(_stop, (flowgraph,))


@atexit.register
def _stop_all() -> None:
    """A user's function keeps its module's flowgraph alive, to crash as the libraries unload."""
    objects = gc.get_objects() if _expected.is_set() else []
    flowgraphs = [each for each in objects if issubclass(type(each), gr.top_block)]
    running = [each._impl for each in flowgraphs if "_impl" in each.__dict__]
    for each in running:
        gr.top_block_stop_unlocked(each)
    if _native.end_callbacks():
        for each in running:
            gr.top_block_wait_unlocked(each)


def expect_callbacks() -> None:
    """Call this on making a block whose threads take the GIL.

    GNU Radio stops a flowgraph that is dropped while it runs, but holds the GIL as it waits for
    the threads. A block cannot reach its flowgraph, so from now on each lets go of the GIL first.
    """
    _expected.set()
    if not hasattr(gr.top_block, "__del__"):
        gr.top_block.__del__ = _finalise
