# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph with a radio in it, whose driver may throw, stall or never return.

GNU Radio only logs what a block's thread throws. If that happens as the block starts, the
flowgraph's start() waits for ever; if later, its neighbours do.
"""

import os
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import TracebackType
from typing import Any, Protocol

from gnuradio import gr

from .. import _native
from .._base.streaming import BackgroundRun
from .._io.radios import OpenRadio
from .output import note

_SUSPICIOUS, _STALLED, _STALLED_AT_CTRL_C = 0.25, 5.0, 1.0
"""Seconds with no sample moved. gr-uhd's sink may wait 1 s for the radio, and gr-soapy's source
0.5 s."""
_LARGEST_TRANSFER = 1 << 17
"""Samples, a HackRF's. At a low rate, their time is added to the seconds above."""
_START_OR_CLOSE = 15.0
"""Seconds. A LimeSDR calibrates each channel as its stream starts."""
_STOPPING = 3.0
_LEAST_PACE = 0.9
"""Of the sample rate, measured over a second or more."""


class Flow(Protocol):
    """The samples between a radio and the block next to it."""

    def moved(self) -> int:
        """By the radio, so far."""

    def waits_for_radio(self) -> bool: ...

    def ended(self) -> bool:
        """Whether the radio has nothing more to do than close."""


@cache
def _runtime_log() -> Any:
    log = gr.dictionary_logger_backend()
    gr.logging().add_default_sink(log)
    return log


def _thread_errors() -> set[tuple[Any, str]]:
    entries = _runtime_log().get_map()
    return {*entries.get("thread_body_wrapper", ()), *entries.get("last_words", ())}


class _Watch:
    """The progress of one radio's stream."""

    def __init__(self, radio: OpenRadio, flow: Flow) -> None:
        self.radio, self._flow = radio, flow
        self._log_level = radio.block.log_level()
        self._moved, self._idle = 0, 0.0
        self._first_and_last: list[tuple[float, int]] = []
        self.suspicious = False

    def look(self, elapsed: float, limit: float) -> str | None:
        """Returns what is wrong, if anything is."""
        radio, flow = self.radio, self._flow
        self._idle += elapsed
        idle, moved = self._idle, flow.moved()
        self.suspicious = idle > _SUSPICIOUS
        # gr-soapy's sink would repeat a driver's error as fast as it can.
        radio.block.set_log_level("error" if self.suspicious else self._log_level)
        if moved != self._moved:
            self._moved, self._idle = moved, 0
            self._first_and_last[1:] = [(time.monotonic(), moved)]
        elif flow.ended():
            if idle > _START_OR_CLOSE:
                return f"the radio's stream did not close in {_START_OR_CLOSE:g} s"
        elif not flow.waits_for_radio():
            self._idle = min(idle, _SUSPICIOUS)
        elif idle > limit + _LARGEST_TRANSFER / radio.rate:
            verb = "taken" if radio.settings.transmit else "delivered"
            since = f", after {moved}" if moved else ""
            return (
                f"the radio has {verb} no samples for {idle:.0f} s{since}. "
                "Check its cable and power, and that no other program has it open."
            )
        return None

    def remark_on_pace(self) -> bool:
        if len(self._first_and_last) < 2:
            return False
        (began, first), (ended, last) = self._first_and_last
        rate = self.radio.rate
        if ended - began < 1 or last - first + _LARGEST_TRANSFER > _LEAST_PACE * rate * (
            ended - began
        ):
            return False
        note(
            f"Only {(last - first) / (ended - began) / 1e6:.2g} of {rate / 1e6:g} MS/s passed "
            "between the radio and this program. Give both ends a lower --rate."
        )
        return True


class RadioRun:
    """A context round the run and all that reports it. If the flowgraph would not stop, leaving
    the context ends the process, since Python's own exit would wait for its threads."""

    def __init__(self, radio: OpenRadio) -> None:
        self.failure: RuntimeError | None = None
        self._radio, self._stuck = radio, False
        self._earlier_errors = _thread_errors()
        self._looked, self._finished = time.monotonic(), False
        self._watches: list[_Watch] = []

    def __enter__(self) -> "RadioRun":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        error = error or self.failure
        if self._stuck:
            interrupted = isinstance(error, KeyboardInterrupt)
            with suppress(OSError):
                note(f"turbomimo: {'interrupted' if interrupted else error}")
                sys.stdout.flush()
            os._exit(130 if interrupted else 2)
        if error and not kind:
            raise error

    def watch_too(self, radio: OpenRadio, flow: Flow) -> None:
        """For a flowgraph with a second stream."""
        self._watches.append(_Watch(radio, flow))

    def finish(self) -> None:
        """From `tick`: stops the flowgraph."""
        self._finished = True

    def run(
        self,
        flowgraph: Any,
        flow: Flow,
        tick: Callable[[], None],
        wind_down: Callable[[], None],
        period: float = 0.02,
        patience: float = 0.6,
    ) -> None:
        """Runs to the end or to a `failure`, calling `tick` each `period`.

        After Ctrl-C, `wind_down` ends the input, and the flowgraph has `patience` seconds to drain.
        """
        _native.linger_on_terminate()
        self._watches.insert(0, _Watch(self._radio, flow))
        run = BackgroundRun(flowgraph)
        try:
            try:
                self._start(run)
                while not (self.failure or self._finished or run.wait(period)):
                    tick()
                    self._look(_STALLED)
            except KeyboardInterrupt:
                wind_down()
                deadline = time.monotonic() + patience
                while run.started.is_set() and time.monotonic() < deadline:
                    if self.failure or run.wait(period):
                        break
                    self._look(_STALLED_AT_CTRL_C)
        except KeyboardInterrupt:
            pass
        finally:
            self._stop(run)

    def remark_on_pace(self) -> bool:
        """For a stream without pauses: says if too few samples moved. Some radios never would."""
        return self._watches[0].remark_on_pace()

    def _start(self, run: BackgroundRun) -> None:
        waited = 0.0
        while not run.started.wait(0.05):
            run.wait(0)  # raises what start() did
            if (waited := waited + self._elapsed()) > _START_OR_CLOSE:
                self._fail(f"the radio's stream did not start in {_START_OR_CLOSE:g} s")
            self._look_for_exception("the radio's stream did not start")
            if self.failure:
                return
        try:
            for watch in self._watches:
                watch.radio.begin()
        except RuntimeError as error:
            self._fail(f"the radio's stream did not start: {error}")

    def _elapsed(self) -> float:
        """Since the last call. Leaves out time in which this process did not run (Ctrl-Z)."""
        before, self._looked = self._looked, time.monotonic()
        return min(self._looked - before, _SUSPICIOUS)

    def _look(self, limit: float) -> None:
        elapsed = self._elapsed()
        for watch in self._watches:
            problem = watch.look(elapsed, limit)
            if watch.suspicious:
                self._look_for_exception("the stream broke off")
            if problem:
                self._fail(problem)

    def _look_for_exception(self, opening: str) -> None:
        for _, text in sorted(_thread_errors() - self._earlier_errors):
            self._fail(f"{opening}: {re.sub(r'^ERROR thread.*?>]: ', '', text).strip()}")

    def _fail(self, text: str) -> None:
        self.failure = self.failure or RuntimeError(text)

    def _stop(self, run: BackgroundRun) -> None:
        self._stuck = True
        with suppress(KeyboardInterrupt):
            self._stuck = not run.stop(0.5 if self.failure else _STOPPING)
        self._look_for_exception("the stream broke off")
        if self._stuck:
            self._fail(
                f"the radio's driver would not {'stop' if run.started.is_set() else 'start'}"
            )
