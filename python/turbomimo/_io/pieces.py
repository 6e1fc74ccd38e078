# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's run over one piece of a recording, whose results wait for their turn."""

import pickle
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from gnuradio import gr

from .. import _native
from .._base.arguments import Array
from .._base.streaming import Packet
from .one_channel import Channel, Chunks
from .recordings import CHUNK_SAMPLES

MOST_HELD_BYTES = 12 << 20
_PICKLED_BYTES, _DICT_BYTES = 160, 1100  # of a packet, without its data and its arrays
_ONE_START = threading.Lock()

Watch = Callable[[Sequence[Array], int], None]
"""Is shown chunks with their first samples: from any thread, in any order, and some twice."""


class Checkpoint(NamedTuple):
    """Two receivers that give the same one go on alike. It counts the channel's samples."""

    mark: int
    position: int
    state: list[float]
    """Empty where no other receiver could take over."""
    backs_off: bool
    """From searches for hidden packets. None can then take over before a major mark."""


class Result(NamedTuple):
    kind: str
    """It is "packets", "skipped" or "warning"."""
    stored: Any
    """Packets that have to wait are pickled, which takes a microsecond and saves a kilobyte."""
    size: int

    def value(self) -> Any:
        return pickle.loads(self.stored) if isinstance(self.stored, bytes) else self.stored


class _Cancelled(Exception):
    pass


@contextmanager
def _counted(change: int) -> Iterator[None]:
    """The fewer pieces are at work, the more helpers each one's receiver may wake."""
    _native.count_pieces_at_work(change)
    try:
        yield
    finally:
        _native.count_pieces_at_work(-change)


@contextmanager
def _no_log() -> Iterator[None]:
    """GNU Radio logs an error, and tries again, if another thread maps memory as it makes a buffer.

    A block that is made meanwhile would stay silent for good.
    """
    level = gr.logging().default_level()
    gr.logging().set_default_level(gr.log_levels.off)
    try:
        yield
    finally:
        gr.logging().set_default_level(level)


def _size_of(packets: list[Packet], with_arrays: bool) -> int:
    arrays = sum(getattr(packets[0].get(key), "nbytes", 0) for key in ("channel_estimate", "csi"))
    data = sum(map(len, map(itemgetter("data"), packets)))
    return data + len(packets) * (_DICT_BYTES + arrays if with_arrays else _PICKLED_BYTES)


class Piece(threading.Thread):
    """Decodes from the checkpoint at mark `entry`, or from 0, for as long as `goes_on` says.

    It searches the `warm_up` samples before that mark, and reports nothing of them. `changed`
    guards what other threads see of it, and is held during `goes_on`.
    """

    def __init__(
        self,
        channel: Channel,
        make_receiver: Callable[[], Any],
        entry: int,
        warm_up: int,
        goes_on: Callable[["Piece", Checkpoint], bool],
        changed: threading.Condition,
        watch: Watch | None,
        wants_skipped: bool,
    ) -> None:
        super().__init__(name="piece", daemon=True)
        self.entry, self.warm_up = entry, warm_up
        self._channel, self._make_receiver, self._goes_on = channel, make_receiver, goes_on
        self._changed, self._watch, self._wants_skipped = changed, watch, wants_skipped
        self._begin, self._origin = channel.resampling.common_sample(max(0, entry - warm_up))
        self._receiver: Any = None
        self._starting = ExitStack()
        self._uncounted: Counter[str] = Counter()
        self._held = self._produced = 0
        self.results: deque[Result] = deque()
        self.entered: Checkpoint | None = None
        self.latest_mark = entry
        self.refusals = 0
        """Its latest checkpoints in a row at which none could have taken over."""
        self.needed = entry == 0
        """Whether it is the first, or the one before has stopped where it began."""
        self.successor: Piece | None = None
        self.awaited = False
        """Whether its results are the next to be taken."""
        self.cancelled = self.done = self.heard_repeats = False
        self.first_sample = self.next_sample = channel.resampling.input_index(entry) if entry else 0
        self.counters: Counter[str] = Counter()
        self.frames = 0
        self.error: BaseException | None = None
        self.read_error: Exception | None = None

    def bytes_per_sample(self) -> float:
        """Of its results so far."""
        return self._produced / (self.next_sample - self.first_sample + 1)

    def cancel(self) -> None:
        """With `changed` held."""
        self.cancelled = True
        self.results.clear()
        self._changed.notify_all()

    def take(self) -> Result:
        """With `changed` held."""
        result = self.results.popleft()
        if self._held >= MOST_HELD_BYTES > self._held - result.size:
            self._changed.notify_all()
        self._held -= result.size
        return result

    def run(self) -> None:
        try:
            with suppress(_Cancelled), _counted(1), self._starting:
                self._decode()
        except BaseException as error:  # raised again when its turn comes
            self.error = error
        with self._changed:
            self._receiver, self.done = None, True  # whose front end holds on to this piece
            self._changed.notify_all()

    def _decode(self) -> None:
        self._starting.enter_context(_ONE_START)
        self._receiver = receiver = self._make_receiver()
        self._starting.enter_context(_no_log())
        _native.take_piece(receiver._front, self._origin, self.entry, self._at_checkpoint)
        if self.entry:  # or each piece would repeat the warnings, whose totals the summary has
            receiver._front.set_log_level("error")
        self._channel.decode(
            receiver,
            self._read(),
            partial(self._hold, "packets"),
            partial(self._hold, "skipped") if self._wants_skipped else None,
            self._begin,
            self._tick,
        )
        if self.successor is None:
            self._count_front_end()
        self.counters.update(receiver._loop_troubles())
        self.frames = receiver.stats()["decoder"]["frames"]

    def _count_front_end(self) -> None:
        self.counters = Counter(self._receiver._front.stats())
        self.counters.subtract(self._uncounted)

    def _read(self) -> Chunks:
        self._starting.close()
        skip = self._begin // CHUNK_SAMPLES
        position = skip * CHUNK_SAMPLES
        warn = partial(self._hold, "warning")
        try:
            for chunk in self._channel.recording._stored_chunks(skip, warn):
                if self._watch:
                    self._watch(chunk, position)
                yield chunk
                position += len(chunk[0])
                self.next_sample = max(position, self.first_sample)
                if self.successor or self.cancelled:
                    return
        except (ValueError, OSError) as error:
            self.read_error = error

    def _hold(self, kind: str, value: Any) -> None:
        self.heard_repeats = _native.heard_repeats(self._receiver._front)
        if not value:
            return
        size, with_arrays = 0, self._channel.with_arrays  # which are slow to pickle
        if kind != "warning":
            size = _size_of(value, with_arrays)
            if not with_arrays and (len(self.results) > 2 or not self.awaited):
                value = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with self._changed:
            while self._held >= MOST_HELD_BYTES and not self.cancelled:
                with _counted(-1):
                    self._changed.wait()
            if not self.cancelled:
                self.results.append(Result(kind, value, size))
                self._held += size
                self._produced += size
                if self.awaited:
                    self._changed.notify_all()

    def _at_checkpoint(self, *members: Any) -> bool:
        """On the front end's thread, which an exception would end for good."""
        here = Checkpoint(*members)
        with self._changed:
            self._changed.notify_all()
            try:
                self.heard_repeats = _native.heard_repeats(self._receiver._front)
                if here.mark == self.entry:
                    self.entered = here
                    self._uncounted = Counter(self._receiver._front.stats())
                    return True
                self._count_front_end()
                self.refusals = 0 if here.state or here.backs_off else self.refusals + 1
                return self._goes_on(self, here)
            except BaseException as error:
                self.error = error
                return False

    def _tick(self) -> None:
        """Gives up where the piece before is unlikely to stop, so that this work would be lost."""
        if not self.needed:
            seen = self._receiver._front.stats()
            crowded = seen["recovered_packets"] > 2 + seen["packets"] / 8
            with self._changed:
                if (crowded or self.heard_repeats) and not self.needed:
                    self.cancel()
        if self.cancelled or self.error:
            raise _Cancelled
