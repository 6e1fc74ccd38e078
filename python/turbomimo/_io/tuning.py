# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a receiver of any waveform on one channel of a recording, or on each occupied one."""

import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count, takewhile
from queue import Queue
from typing import Any, Protocol

import numpy as np

from .._base.arguments import Array
from .._base.streaming import Packet
from .excerpt import as_complex
from .one_channel import Channel, Chunks, Deliver, checked_offset
from .pieces import Watch
from .recordings import CHUNK_SAMPLES, CaptureTimeline, Recording
from .resampling import Resampling
from .sharing import Progress, SharedDecoding, receivers_for

MAX_CHANNELS = 32
_IN_BUFFERS = 1 << 21  # more input samples than a flowgraph holds
_LONGEST_PACKET = 1 << 18  # in the channel's samples
_SAME_START = 160
_ACQUIRED = 0.2  # of the width: beyond any receiver's reach, and short of the next 802.11 channel

Search = Callable[[Array, Sequence[float], float | None], list[float]]
"""From the next chunk, the offsets so far and the centre frequency, any further offsets."""


class Widener(Protocol):
    """Finds channels that are several lanes wide, from the packets that receivers skip."""

    def note(self, skipped: Iterable[Packet], lanes: int) -> None:
        """Called from each receiver's thread."""

    def new_channels(self, first: Mapping[str, int], oldest: int) -> list[tuple[float, int]]:
        """Offsets and lanes. `first` is the first front end's counters; `oldest`, a sample."""

    def once_each(self, together: list[Packet]) -> list[Packet]:
        """Of packets that began together."""

    def skip_counts(self) -> Counter[str]:
        """With each packet once, and none that a wider receiver took."""


class _Lane(threading.Thread):
    """One channel's flowgraph, which can join while the others run."""

    def __init__(self, decode: Callable[[Chunks, Deliver], None]) -> None:
        super().__init__(daemon=True)
        self.chunks: Queue[Any] = Queue(2)
        self.packets: deque[Packet] = deque()
        self.error: BaseException | None = None
        self._decode = decode
        self.start()

    def run(self) -> None:
        chunks = takewhile(lambda chunk: chunk is not None, (self.chunks.get() for _ in count()))
        try:
            self._decode(chunks, self.packets.extend)
        except BaseException as error:  # raised again by the thread that reads
            self.error = error
        deque(chunks, 0)  # so that the reader is never left waiting

    def drain(self) -> list[Packet]:
        return [self.packets.popleft() for _ in range(len(self.packets))]


def _finish(lanes: Sequence[_Lane]) -> None:
    running = [lane for lane in lanes if lane.is_alive()]
    for lane in running:
        lane.chunks.put(None)
    for lane in running:
        lane.join()


def _without_echoes(packets: list[Packet], bandwidth: float) -> list[Packet]:
    """Of packets that began together, drops what a worse tuned receiver made of the same one."""
    merits: dict[float, tuple[bool, float]] = {}
    for packet in packets:
        merit = (packet["crc_ok"], -abs(packet.get("cfo_hz", 0)))
        merits[packet["offset_hz"]] = max(merit, merits.get(packet["offset_hz"], merit))
    if len(merits) == 1:
        return packets
    kept: list[float] = []
    for offset in sorted(merits, key=lambda offset: merits[offset], reverse=True):
        reach = _ACQUIRED * bandwidth if merits[offset][0] else bandwidth
        if all(abs(offset - other) >= reach for other in kept):
            kept.append(offset)
    return [packet for packet in packets if packet["offset_hz"] in kept]


class Tuner:
    """Decodes a recording's channels, and places their packets as `Channel` does.

    With an `offset` or a `search`, packets get "offset_hz". A search adds to the channel at the
    centre, which is always decoded. A `widener` adds wider ones, for which `make_receiver` is
    given a `width`. `on_skipped` gets what comes on the receivers' "skipped" ports.

    A lone channel of a recording that can be read from anywhere is shared by time among `threads`
    receivers, or with 0 as many as suit the cores.
    """

    def __init__(
        self,
        recording: Recording,
        resampling: Resampling,
        make_receiver: Callable[..., Any],
        offset: float | None = None,
        search: Search | None = None,
        with_arrays: bool = False,
        widener: Widener | None = None,
        threads: int = 1,
    ) -> None:
        self._widener = widener
        self.on_skipped: Deliver | None = None
        self._recording, self._resampling = recording, resampling
        self._make_receiver, self._search = make_receiver, search
        self._timeline = CaptureTimeline(recording._captures, resampling.rate)
        self.names_offsets = offset is not None or search is not None or resampling.lanes > 1
        offset = checked_offset(offset or 0.0, resampling.rate)
        self._channel = Channel(
            recording, resampling, self._timeline, offset, self.names_offsets, with_arrays
        )
        self.receivers = {offset: make_receiver()}
        """By offset."""
        self.wide_receivers: dict[tuple[float, int], Any] = {}
        """By offset and lanes."""
        self.samples = 0
        """Read so far."""
        self._read_error: Exception | None = None
        self._shared: SharedDecoding | None = None
        if recording._seekable and not (search or widener):
            first = self.receivers[offset]
            shared = SharedDecoding(
                self._channel, first, make_receiver, receivers_for(int(threads))
            )
            self._shared = shared if shared.worthwhile else None

    def run(
        self, deliver: Deliver, watch: Watch | None = None, progress: Progress = lambda _: None
    ) -> None:
        """What precedes a flaw in the file is still delivered."""
        if self._shared:
            self._shared.run(deliver, self.on_skipped, watch, progress)
            self.samples = self._shared.samples
            return
        chunks = self._read(watch, progress)
        if self._search or self._widener:
            self._run_lanes(chunks, deliver)
        else:
            self._decode(next(iter(self.receivers)), 0, chunks, deliver)
        if self._read_error:
            raise self._read_error

    def counters(self) -> Counter[str]:
        """Of all front ends, but for one that heard only the edges of other channels."""
        if self._shared:
            return self._shared.counters
        each = [receiver.stats()["front_end"] for receiver in self.receivers.values()]
        decoded = next(iter(self.receivers.values())).stats()["decoder"]
        if len(each) > 1 and decoded["frames"] == decoded["crc_failures"]:
            each[0] |= {"bad_headers": 0, "false_alarms": 0}
        total: Counter[str] = Counter()
        for counters in each:
            total.update(counters)
        total["bad_samples"] = each[0]["bad_samples"]
        if self._widener:
            for key in [key for key in total if key.startswith("skipped")]:
                del total[key]
            total.update(self._widener.skip_counts())
        for receiver in self.wide_receivers.values():
            total["cut_off"] += receiver.stats()["front_end"]["cut_off"]
        for receiver in (*self.receivers.values(), *self.wide_receivers.values()):
            total.update(receiver._loop_troubles())
        return total

    def _read(self, watch: Watch | None, progress: Progress) -> Chunks:
        try:
            for chunk in self._recording._stored_chunks():
                yield chunk
                if watch:
                    watch(chunk, self.samples)
                self.samples += len(chunk[0])
                progress(self.samples)
        except (ValueError, OSError) as error:
            self._read_error = error

    def _decode(
        self, offset: float, first: int, chunks: Chunks, deliver: Deliver, lanes: int = 1
    ) -> None:
        alone = not (self._search or self._widener)
        channel = replace(self._channel, offset=offset, first=first, aside=alone)
        if lanes > 1:
            rate, width = self._resampling.rate, lanes * self._resampling.bandwidth
            channel = replace(
                channel, resampling=Resampling(rate, width, lanes), least_width=20 * lanes
            )

        def skipped(packets: list[Packet]) -> None:
            if self._widener:
                packets = channel.placed(packets)
                self._widener.note(packets, lanes)
            if self.on_skipped:
                self.on_skipped(packets)

        receiver = self.wide_receivers[offset, lanes] if lanes > 1 else self.receivers[offset]
        heard = self._widener or self.on_skipped
        channel.decode(receiver, chunks, deliver, skipped if heard else None)

    def _lane(self, offset: float, first: int, lanes: int = 1) -> _Lane:
        return _Lane(lambda chunks, deliver: self._decode(offset, first, chunks, deliver, lanes))

    def _wider_lanes(self, recent: Sequence[Array], end: int) -> list[_Lane]:
        """Each starts with the `recent` chunks, which hold the packet that gave it away."""
        if self._widener is None:
            return []
        first, started = end - sum(samples.shape[1] for samples in recent), []
        counters = next(iter(self.receivers.values())).stats()["front_end"]
        for offset, lanes in self._widener.new_channels(counters, first):
            if len(self.wide_receivers) < MAX_CHANNELS:
                self.wide_receivers[offset, lanes] = self._make_receiver(width=20 * lanes)
                started.append(self._lane(offset, first, lanes))
                for samples in recent:
                    started[-1].chunks.put(samples)
        return started

    def _run_lanes(self, chunks: Chunks, deliver: Deliver) -> None:
        search = self._search or (lambda *_: [])
        ratio = self._resampling.rate / self._resampling.bandwidth
        lanes, warned = [self._lane(next(iter(self.receivers)), 0)], False
        recent: deque[Array] = deque(maxlen=_IN_BUFFERS // CHUNK_SAMPLES if self._widener else 0)
        before: list[Array] = []
        waiting: list[Packet] = []

        def release(until: float) -> None:
            waiting.extend(packet for lane in lanes for packet in lane.drain())
            waiting.sort(key=lambda packet: packet["start"])
            ready, done = [], 0
            while done < len(waiting) and (start := waiting[done]["start"]) < until:
                end = done + 1
                while end < len(waiting) and waiting[end]["start"] - start < _SAME_START * ratio:
                    end += 1
                together = waiting[done:end]
                if self._widener:
                    together = self._widener.once_each(together)
                ready += _without_echoes(together, self._resampling.bandwidth)
                done = end
            del waiting[:done]
            deliver(ready)

        try:
            for chunk in chunks:
                samples = np.array([as_complex(antenna) for antenna in chunk], np.complex64)
                frequency = self._timeline.frequency_at(self.samples)
                for offset in search(samples, list(self.receivers), frequency):
                    if len(lanes) < MAX_CHANNELS:
                        self.receivers[offset] = self._make_receiver()
                        # The packet that gave the channel away may begin in the chunk before.
                        lanes.append(self._lane(offset, self.samples - CHUNK_SAMPLES * len(before)))
                        for earlier in before:
                            lanes[-1].chunks.put(earlier)
                    elif not warned:
                        warned = True
                        self._recording._warn(
                            f"Only the first {MAX_CHANNELS} channels are decoded; the next is at "
                            f"--offset={offset:.0f}."
                        )
                for lane in lanes:
                    lane.chunks.put(samples)
                if any(lane.error for lane in lanes):
                    break
                before = [samples]
                recent.append(samples)
                lanes += self._wider_lanes(recent, self.samples + samples.shape[1])
                release(self.samples - _IN_BUFFERS - _LONGEST_PACKET * ratio)
            running = list(lanes)
            while running and not any(lane.error for lane in lanes):
                _finish(running)  # their last packets may show further channels
                running = self._wider_lanes(recent, self.samples)
                lanes += running
        finally:
            _finish(lanes)
            release(math.inf)
        for lane in lanes:
            if lane.error:
                raise lane.error
