# SPDX-License-Identifier: GPL-3.0-or-later
"""Interleaved binary samples: alone in a file or a pipe, or between other formats' headers."""

import math
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import islice
from mmap import PAGESIZE
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arguments import Array
from ..datatypes import (
    checked_component,
    component_named,
    datatype_name,
    full_scale,
    likelier_datatype,
)
from ..recordings import CHUNK_SAMPLES, Track, Warn, paired
from .names import named_format

_SPECIMEN_BYTES = 1 << 17
_SPECIMEN_LOCK = threading.Lock()

Extent = tuple[int, int]
"""Where a run of samples starts, and its length, in bytes."""


def _room_for(position: int, size: int, spare: list[bytearray]) -> memoryview:
    """Memory that lies in its pages as a file's bytes from `position` do in theirs.

    On AMD's Zen 3, a read to where malloc puts a large block may take six times as long. New
    pages cost more than the read too, so the memory returns to `spare` once nothing refers to it.
    """
    try:
        whole = spare.pop()  # as other threads may
    except IndexError:
        whole = bytearray(size + PAGESIZE)
    memory = np.frombuffer(whole, np.uint8)
    weakref.finalize(memory, spare.append, whole)
    first = (position - memory.__array_interface__["data"][0]) % PAGESIZE
    return memory.data[first : first + size]


@dataclass
class Packed:
    name: str
    open: Callable[[], AbstractContextManager[Any]]
    component: np.dtype[Any]
    """Of I and of Q."""
    channels: int
    extents: Sequence[Extent] | None
    """None for a pipe."""
    remedy: str = "The file's header is wrong: give --format {format}."
    """For a wrong type, with the likelier one as {format} and, in SigMF's words, {datatype}."""
    _specimen: tuple[float, bytes] = (math.inf, b"")
    """After the number of the chunk that it is from."""
    _spare: list[bytearray] = field(default_factory=list)

    @property
    def _sample_bytes(self) -> int:
        return 2 * self.component.itemsize * self.channels

    def track(self, **facts: Any) -> Track:
        samples = None
        if self.extents is not None:
            samples = sum(length for _, length in self.extents) // self._sample_bytes
        facts.setdefault("full_scale", full_scale(self.component))
        facts.setdefault("seekable", self.extents is not None)
        return Track(self.name, self._chunks, self.channels, samples, doubt=self._doubt, **facts)

    def _blocks(self, size: int, skip: int) -> Iterator[memoryview]:
        with self.open() as file:
            if self.extents is None:
                for data in islice(iter(lambda: file.read(size), b""), skip, None):
                    yield memoryview(data)
                return
            block, held = memoryview(b""), 0
            unwanted = skip * size
            for start, length in self.extents:
                left, unwanted = max(0, length - unwanted), max(0, unwanted - length)
                if left:
                    file.seek(start + length - left)
                while left > 0:
                    if held == 0:
                        block = _room_for(start + length - left, size, self._spare)
                    if not (count := file.readinto(block[held : held + left])):
                        break
                    left, held = left - count, (held + count) % size
                    if held == 0:
                        yield block
            yield block[:held]

    def _chunks(self, warn: Warn, skip: int) -> Iterator[Array]:
        for number, data in enumerate(self._blocks(CHUNK_SAMPLES * self._sample_bytes, skip), skip):
            count, rest = divmod(len(data), self._sample_bytes)
            if rest:
                warn(f"{self.name}: ignored {rest} trailing byte(s), less than a whole sample")
            if number < self._specimen[0]:
                self._keep_specimen(number, data)
            if count:
                yield self._convert(data, count)

    def _keep_specimen(self, number: int, data: memoryview) -> None:
        """The first bytes that are not mere padding."""
        probes = np.frombuffer(data, np.uint64, len(data) // 8)[::61]
        if len(changes := np.flatnonzero(probes[1:] != probes[:-1])):
            start = int(changes[0]) * 61 * 8 // 16 * 16
            found = (number, bytes(data[start : start + _SPECIMEN_BYTES]))
            with _SPECIMEN_LOCK:
                self._specimen = min(self._specimen, found)

    def _convert(self, data: memoryview, count: int) -> Array:
        values: Array = np.frombuffer(data, self.component, 2 * count * self.channels)
        if self.component.kind == "u":
            values = values - np.float32(np.iinfo(self.component).max / 2)
        if self.component.itemsize == 8:
            return paired(values.reshape(count, -1))
        return values.reshape(count, self.channels, 2).transpose(1, 0, 2)

    def _doubt(self) -> str | None:
        likelier = likelier_datatype(self._specimen[1], self.component)
        if likelier is None:
            return None
        datatype = datatype_name(likelier)
        remedy = self.remedy.format(datatype=datatype, format=datatype.removesuffix("_le"))
        return (
            f"The datatype is wrong: {self.name} was read as {datatype_name(self.component)}, "
            f"but its bytes look like {datatype}. {remedy}"
        )


def format_in_name(name: str) -> str | None:
    suffix = Path(name).suffix.lower().lstrip(".")
    return suffix if component_named(suffix) is not None else named_format(Path(name).name)


def raw_track(name: str, sample_format: str | None, channels: int) -> Track:
    path = Path(name)
    sample_format = sample_format or format_in_name(name)
    if sample_format is None:
        raise ValueError(f"{name}: its name does not tell the format; give --format")
    packed = Packed(
        name,
        lambda: nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb"),
        checked_component(sample_format),
        channels,
        [(0, path.stat().st_size)] if name != "-" and path.is_file() else None,
        "Give --format {format}.",
    )
    return packed.track(described=False)
