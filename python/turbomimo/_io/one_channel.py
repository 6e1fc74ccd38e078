# SPDX-License-Identifier: GPL-3.0-or-later
"""One channel of a recording: its samples tuned for a receiver, and its packets put in place."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._base.arguments import Array
from .._base.streaming import Packet, decode_chunks
from .excerpt import as_complex
from .recordings import CHUNK_SAMPLES, CaptureTimeline, Recording
from .resampling import Resampling

Chunks = Iterable[Sequence[Array]]
Deliver = Callable[[list[Packet]], None]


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


def tuned(
    chunks: Chunks, offset: float, resampling: Resampling, begin: int = 0
) -> Iterator[Sequence[Array]]:
    """Moves `offset` to the centre, and ends with zeros that push the last samples through.

    The first chunk is the one that holds sample `begin`, and what precedes that is left out.
    """
    step, antennas = -offset / resampling.rate, 0
    position = begin - begin % CHUNK_SAMPLES
    if offset:
        turns = np.exp(2j * np.pi * step * np.arange(CHUNK_SAMPLES)).astype(np.complex64)
    for chunk in chunks:
        antennas, length, mixed = len(chunk), len(chunk[0]), chunk
        if offset:
            phase = float(Fraction(step) * position % 1)  # exact, so the same from any `begin`
            carrier = turns[:length] * np.complex64(np.exp(2j * np.pi * phase))
            with np.errstate(over="ignore", invalid="ignore"):
                mixed = [(each - dc_offset(each)) * carrier for each in map(as_complex, chunk)]
        yield [each[begin - position :] for each in mixed] if position < begin else mixed
        position += length
    if resampling.needed and antennas:
        yield [np.zeros(math.ceil(4 * resampling.delay) + 4096, np.complex64)] * antennas


@dataclass(frozen=True)
class Channel:
    """Gives packets their "start" in the recording, and "frequency_hz" and "time_ns" if known."""

    recording: Recording
    resampling: Resampling
    timeline: CaptureTimeline
    offset: float
    names_offsets: bool
    """Whether packets also get "offset_hz"."""
    with_arrays: bool
    first: int = 0
    """The sample from which its receiver counts."""
    least_width: int = 0
    """In MHz. Narrower packets have receivers of their own."""
    aside: bool = True
    """As for `decode_chunks`. Channels that are merged by their samples must keep step."""

    def decode(
        self,
        receiver: Any,
        chunks: Chunks,
        deliver: Deliver,
        skipped: Deliver | None,
        begin: int = 0,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """`skipped` gets that port's packets as they come. `begin` is as for `tuned`."""
        resampling = self.resampling
        decode_chunks(
            tuned(chunks, self.offset, resampling, begin),
            receiver,
            lambda packets: deliver(self.placed(packets)),
            resampling.block if resampling.needed else None,
            self.with_arrays,
            {"skipped": skipped} if skipped else None,
            self.recording._full_scale,
            tick,
            self.aside,
        )

    def placed(self, packets: list[Packet]) -> list[Packet]:
        """What holds for all of them is decided once, since they come by the ten thousand."""
        if self.least_width:
            packets = [packet for packet in packets if packet["width"] >= self.least_width]
        resampling = self.resampling
        if self.first or resampling.needed:
            for packet in packets:
                packet["start"] = self.first + resampling.input_index(packet["start"])
        if self.with_arrays:
            for packet in packets:
                if "sample_rate" in packet:
                    packet["sample_rate"] = resampling.rate
        if self.names_offsets:
            hertz = resampling.lane_rate / 20e6
            for packet in packets:
                packet["offset_hz"] = self.offset + packet.get("offset_hz", 0) * hertz
        self.timeline.stamp(packets)
        return packets
