# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a receiver of any waveform on one channel of a recording, or on each occupied one."""

import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count, takewhile
from queue import Queue
from typing import Any, Protocol

import numpy as np

from .._base.arguments import Array
from .._base.streaming import Packet, decode_chunks
from .excerpt import as_complex
from .recordings import CHUNK_SAMPLES, CaptureTimeline, Recording
from .resampling import Resampling

MAX_CHANNELS = 32
_IN_BUFFERS = 1 << 21  # more input samples than a flowgraph holds
_LONGEST_PACKET = 1 << 18  # in the channel's samples
_SAME_START = 160
_ACQUIRED = 0.2  # of the width: beyond any receiver's reach, and short of the next 802.11 channel

Chunks = Iterable[Sequence[Array]]
Deliver = Callable[[list[Packet]], None]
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


def checked_offset(offset: float, rate: float) -> float:
    if not abs(offset) < rate / 2:
        raise ValueError(
            f"the offset is {offset / 1e6:g} MHz, but the recording reaches only "
            f"{rate / 2e6:g} MHz either side of its centre, from which the offset counts"
        )
    return offset


def dc_offset(samples: Array) -> Any:
    """A radio's DC offset is a tone in a channel off the centre. Bad samples leave a median be."""
    with np.errstate(all="ignore"):
        means = samples[: len(samples) // 256 * 256].reshape(-1, 256).mean(axis=1)
    means = means[np.isfinite(means)]
    if len(means) < 8:
        return np.complex64(0)
    return np.complex64(np.median(means.real) + 1j * np.median(means.imag))


def tuned(chunks: Chunks, offset: float, resampling: Resampling) -> Iterator[Sequence[Array]]:
    """Moves `offset` to the centre, and ends with zeros that push the last samples through."""
    step, phase, antennas = -offset / resampling.rate, 0.0, 0
    if offset:
        turns = np.exp(2j * np.pi * step * np.arange(CHUNK_SAMPLES)).astype(np.complex64)
    for chunk in chunks:
        antennas, length = len(chunk), len(chunk[0])
        if not offset:
            yield chunk
            continue
        carrier = turns[:length] * np.complex64(np.exp(2j * np.pi * phase))
        phase = (phase + step * length) % 1
        with np.errstate(over="ignore", invalid="ignore"):
            mixed = [(samples - dc_offset(samples)) * carrier for samples in map(as_complex, chunk)]
        yield mixed
    if resampling.needed and antennas:
        yield [np.zeros(math.ceil(4 * resampling.delay) + 4096, np.complex64)] * antennas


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
    """Gives packets their "start" in the recording, and "frequency_hz" and "time_ns" if known.

    With an `offset` or a `search`, they also get "offset_hz". A search adds to the channel at the
    centre, which is always decoded. A `widener` adds wider ones, for which `make_receiver` is
    given a `width`. `on_skipped` gets what comes on the receivers' "skipped" ports.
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
    ) -> None:
        self._widener = widener
        self.on_skipped: Deliver | None = None
        self._recording, self._resampling = recording, resampling
        self._make_receiver, self._search, self._with_arrays = make_receiver, search, with_arrays
        self._timeline = CaptureTimeline(recording._captures, resampling.rate)
        self.names_offsets = offset is not None or search is not None or resampling.lanes > 1
        self.receivers = {checked_offset(offset or 0.0, resampling.rate): make_receiver()}
        """By offset."""
        self.wide_receivers: dict[tuple[float, int], Any] = {}
        """By offset and lanes."""
        self.samples = 0
        """Read so far."""
        self._read_error: Exception | None = None

    def run(self, deliver: Deliver, watch: Callable[[Sequence[Array]], None] | None = None) -> None:
        """Shows each chunk to `watch`. What precedes a flaw in the file is still delivered."""
        chunks = self._read(watch)
        if self._search or self._widener:
            self._run_lanes(chunks, deliver)
        else:
            self._decode(next(iter(self.receivers)), 0, chunks, deliver)
        if self._read_error:
            raise self._read_error

    def counters(self) -> Counter[str]:
        """Of all front ends, but for one that heard only the edges of other channels."""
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

    def _read(self, watch: Callable[[Sequence[Array]], None] | None) -> Chunks:
        try:
            for chunk in self._recording._stored_chunks():
                yield chunk
                self.samples += len(chunk[0])
                if watch:
                    watch(chunk)
        except (ValueError, OSError) as error:
            self._read_error = error

    def _decode(
        self, offset: float, first: int, chunks: Chunks, deliver: Deliver, lanes: int = 1
    ) -> None:
        resampling, timeline = self._resampling, self._timeline
        if lanes > 1:
            resampling = Resampling(resampling.rate, lanes * resampling.bandwidth, lanes)

        def placed(packets: list[Packet]) -> list[Packet]:
            if lanes > 1:  # narrower packets have receivers of their own
                packets = [packet for packet in packets if packet["width"] >= 20 * lanes]
            for packet in packets:
                if "offset_hz" in packet:
                    packet["offset_hz"] *= resampling.lane_rate / 20e6
                packet["start"] = first + resampling.input_index(packet["start"])
                if "sample_rate" in packet:
                    packet["sample_rate"] = resampling.rate
                if self.names_offsets:
                    packet["offset_hz"] = offset + packet.get("offset_hz", 0)
                if timeline.says_anything:
                    frequency, time_ns = timeline.at(packet["start"])
                    if frequency is not None:
                        packet["frequency_hz"] = frequency + packet.get("offset_hz", 0)
                    if timeline.timed:
                        packet["time_ns"] = time_ns
            return packets

        def skipped(packets: list[Packet]) -> None:
            if self._widener:
                packets = placed(packets)
                self._widener.note(packets, lanes)
            if self.on_skipped:
                self.on_skipped(packets)

        decode_chunks(
            tuned(chunks, offset, resampling),
            self.wide_receivers[offset, lanes] if lanes > 1 else self.receivers[offset],
            lambda packets: deliver(placed(packets)),
            resampling.block if resampling.needed else None,
            self._with_arrays,
            {"skipped": skipped} if self._widener or self.on_skipped else None,
            self._recording._full_scale,
        )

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
                frequency, _ = self._timeline.at(self.samples)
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
