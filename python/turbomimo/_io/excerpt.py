# SPDX-License-Identifier: GPL-3.0-or-later
"""A bounded part of a stream, kept in case it has to be explained."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from .. import _native
from .._base.arguments import Array

_PIECES, _PIECE_SAMPLES, _ANTENNAS = 3, 1 << 17, 4
_STRIDE = 251  # shorter than any packet, and a multiple of no period in one
_BLOCK = 256
_MIRROR_BLOCKS = 256  # leave unrelated chains within about a tenth of 1


def as_complex(samples: Array) -> Array:
    """One antenna's samples, which may be (samples, 2) of any real type."""
    return samples if samples.ndim == 1 else _native.to_complex(samples)


def _mended(samples: Array) -> Array:
    """With 0 in place of what is no usable number."""
    parts = samples.view(np.float32)
    if not -1e14 < parts.min(initial=0) <= parts.max(initial=0) < 1e14:
        with np.errstate(all="ignore"):
            samples[~(np.abs(samples) < 1e15)] = 0
    return samples


def _from_blocks(piece: list[Array], blocks: Array | slice, step: int = 1) -> Array:
    """One sample in `step` of some blocks, as (blocks, antennas, samples)."""
    rows = []
    for samples in piece:
        parts = samples.shape[1:]
        whole = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK, *parts)
        rows.append(
            as_complex(whole[blocks, ::step].reshape(-1, *parts)).reshape(-1, _BLOCK // step)
        )
    return _mended(np.stack(rows, axis=1).astype(np.complex64, copy=False))


class Excerpt:
    """The loudest few chunks, which must not change afterwards. Each costs microseconds."""

    def __init__(self) -> None:
        self._kept: dict[tuple[float, int], list[Array]] = {}
        """By rank: the quietness and then the place."""
        self._added = 0
        self._lock = threading.Lock()
        self._joined: Array | None = None

    def add(self, chunk: Sequence[Array] | Array, place: int | None = None) -> None:
        """Takes the same number of consecutive samples from each antenna.

        Chunks that have their `place` in the stream may come in any order, and from any thread.
        """
        antennas = [samples[:_PIECE_SAMPLES] for samples in chunk[:_ANTENNAS]]
        energy = _native.energy_of(antennas, _STRIDE)
        # Of those within about a tenth of each other, the earliest are kept.
        quietness = -math.floor(math.log(energy, 1.1)) if 0 < energy < math.inf else math.inf
        with self._lock:
            self._added += 1
            self._kept[quietness, self._added if place is None else place] = antennas
            if len(self._kept) > _PIECES:
                del self._kept[max(self._kept)]
            self._joined = None

    def _pieces(self) -> list[list[Array]]:
        return [self._kept[rank] for rank in sorted(self._kept)] or [[np.zeros(0, np.complex64)]]

    def samples(self) -> Array:
        """The pieces end to end, as (antennas, samples), with 0 for what is no usable number."""
        if self._joined is None:
            pieces = self._pieces()
            ends = np.cumsum([len(piece[0]) for piece in pieces])
            self._joined = joined = np.empty((len(pieces[0]), ends[-1]), np.complex64)
            for piece, end in zip(pieces, ends, strict=True):
                for row, samples in zip(joined, piece, strict=True):
                    row[end - len(samples) : end] = as_complex(samples)
            _mended(joined)
        return self._joined

    def mirroring(self) -> float:
        """How much more like another's conjugate than like itself any antenna's samples are.

        Well under 1 if all chains have I and Q the same way round, and hear the same senders.
        """
        pieces = self._pieces()
        probes = [_from_blocks(piece, slice(None), 16) for piece in pieces]
        loudness = [each.astype(complex).var(axis=2).sum(axis=1) for each in probes]
        least = np.sort(np.concatenate(loudness))[-_MIRROR_BLOCKS:].min(initial=np.inf)
        loudest = (np.flatnonzero(each >= least)[:_MIRROR_BLOCKS] for each in loudness)
        blocks = np.concatenate(list(map(_from_blocks, pieces, loudest)))
        blocks /= max(np.abs(blocks.view(np.float32)).max(initial=0), 1e-30)
        blocks -= blocks.mean(axis=2, keepdims=True)
        mirrored, alike = (
            np.square(np.abs(blocks @ other.transpose(0, 2, 1))).sum(axis=0)
            for other in (blocks, blocks.conj())
        )
        return float(np.max(mirrored / (alike + 1e-30), initial=0))
