# SPDX-License-Identifier: GPL-3.0-or-later
"""Multipath as a filter on samples, from a delay spread, taps, a TGn model or a measurement."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._base.arguments import Array, numeric, wrong_shape
from .models import Channel, Measured, TGn, channel_model, complex_normal

MAX_TAPS = 1024
_RAYS = 16
_SINC_REACH, _SINC_BETA = 16, 5  # of a Kaiser window, for a delay that is flat over 90% of the band

Given = Array | Channel | None
"""Taps as (taps, rx, tx), a model, or neither."""


@dataclass
class Rays:
    """One draw. A path's gain is a sum of rays, whose phases move with their angle's cosine."""

    weights: Array
    """(paths, rx, tx, rays)"""
    cosines: Array
    spreading: Array | None = None
    """(taps, paths), unless each path is a tap."""

    def power(self) -> float:
        """That an antenna hears at first, if each sender has a power of 1."""
        taps = self.weights.sum(-1)
        if self.spreading is not None:
            taps = np.tensordot(self.spreading, taps, 1)
        return float(np.sum(np.abs(taps).astype(float) ** 2) / taps.shape[1])


def _still(taps: Array) -> Rays:
    return Rays(taps[..., None], np.zeros(1))


def _cosines(seed: int, shape: tuple[int, ...]) -> Array:
    """Of rays from all round, which give Jakes's spectrum."""
    turn = np.random.default_rng([seed, 1]).random((*shape, 1))
    return np.asarray(np.cos(np.pi * (np.arange(_RAYS) + turn) / _RAYS))


class Profile(ABC):
    """What multipath is drawn from."""

    lead = 0
    """Taps before the delay of 0, which a path between two samples needs."""
    moves = False
    power: float | None = None
    """As `Rays.power`, if it is not to be scaled to the number of senders."""

    @abstractmethod
    def draw(self, seed: int, rx: int, tx: int) -> Rays: ...

    def native(self, seed: int, rx: int, tx: int, normalise: bool) -> Any:
        """A draw, for `_native.multipath`."""
        rays = self.draw(seed, rx, tx)
        scale = 1.0
        if normalise and self.power is None and (power := rays.power()):
            scale = math.sqrt(tx / power)
        weights, cosines = np.broadcast_arrays(scale * rays.weights, rays.cosines)
        spreading = () if rays.spreading is None else rays.spreading
        return _native.rays(np.moveaxis(weights, -1, 0), np.moveaxis(cosines, -1, 0), spreading)


@dataclass(frozen=True)
class Exponential(Profile):
    """Rayleigh taps a sample apart, whose powers fall exponentially and add up to 1."""

    spread: float
    moves = True

    def draw(self, seed: int, rx: int, tx: int) -> Rays:
        """With the same seed, a new spread keeps the first taps."""
        taps = 1 + math.floor(10 * self.spread)
        powers = np.exp(-np.arange(taps) / max(self.spread, 0.1))
        weights = complex_normal(np.random.default_rng([seed, 0]), (taps, rx, tx, _RAYS), 1 / _RAYS)
        weights *= np.sqrt(powers / powers.sum())[:, None, None, None]
        return Rays(weights, _cosines(seed, (taps, rx, tx)))


class _Taps(Profile):
    def __init__(self, taps: Array) -> None:
        self._rays = _still(taps)
        self.power = self._rays.power()

    def draw(self, seed: int, rx: int, tx: int) -> Rays:
        return self._rays


class _Flat(Profile):
    def __init__(self, model: Channel) -> None:
        self._model = model

    def draw(self, seed: int, rx: int, tx: int) -> Rays:
        return _still(self._model.draw(np.random.default_rng([seed, 0]), 1, 1)[0])


class _Clusters(Profile):
    """A TGn model's paths, which lie between the samples."""

    lead, moves = _SINC_REACH, True

    def __init__(self, model: TGn, rate: float) -> None:
        delays = self.lead + model.delays * rate
        if (taps := math.ceil(delays[-1]) + _SINC_REACH) > MAX_TAPS:
            raise ValueError(
                f"at a sample_rate of {rate:g} this channel has {taps} taps; the most is {MAX_TAPS}"
            )
        self._model = model
        offsets = np.arange(taps)[:, None] - delays
        inside = np.maximum(1 - (offsets / _SINC_REACH) ** 2, 0)
        window = np.i0(_SINC_BETA * np.sqrt(inside)) / np.i0(_SINC_BETA) * (inside > 0)
        self._spreading = np.sinc(offsets) * window

    def draw(self, seed: int, rx: int, tx: int) -> Rays:
        direct = np.zeros((1, len(self._model.delays), rx, tx), np.complex64)
        direct[0, 0] = self._model.direct.reshape(rx, tx)
        scattered = self._model.taps(np.random.default_rng([seed, 0]), _RAYS) - direct
        weights = np.concatenate([scattered / math.sqrt(_RAYS), direct])
        cosines = _cosines(seed, (direct.shape[1], 1, 1))
        cosines = np.insert(cosines, _RAYS, math.cos(TGn.DIRECT_RADIANS), axis=-1)
        return Rays(np.moveaxis(weights, 0, -1), cosines, self._spreading)


class _Replay(Profile):
    """A measured packet's channel, as taps that have its response on the measured tones.

    Many filters have that. This is the LMMSE one, for delays that lie close to their mean.
    """

    # The prior's power falls by _FALL_DB over a quarter of a symbol, the usual guard interval,
    # to a floor well above the noise that is assumed: so even a late echo is reproduced.
    _FALL_DB, _FLOOR, _NOISE = 30, 1e-3, 1e-5

    def __init__(self, model: Measured, rate: float) -> None:
        hertz = model.frequencies(rate)
        self._model, self._inside = model, np.abs(hertz) <= rate / 2
        if not self._inside.any():
            raise ValueError(f"no measured tone lies within the sample_rate of {rate:g}")
        self._cycles = hertz[self._inside] / rate
        self._step = np.diff(self._cycles).min(initial=1)
        span = np.ptp(hertz) + self._step * rate
        if not 0.6 * rate < span < 1.1 * rate:
            warnings.warn(
                f"the measured channel spans {span / 1e6:.3g} MHz, and the samples "
                f"{rate / 1e6:.3g} MHz; check sample_rate",
                RuntimeWarning,
                stacklevel=2,
            )
        symbol = round(1 / self._step)
        taps = min(symbol, MAX_TAPS)
        self.lead = 3 * taps // 8
        delays = np.arange(taps) - self.lead
        prior = 10 ** (-self._FALL_DB / 10 * 4 * np.abs(delays) / symbol) + self._FLOOR
        turns = np.exp(-2j * np.pi * np.outer(self._cycles, delays))
        gram = turns.conj().T @ turns + np.diag(self._NOISE * len(turns) / prior)
        self._fit = np.linalg.solve(gram, turns.conj().T)

    def draw(self, seed: int, rx: int, tx: int) -> Rays:
        packets = self._model.packets
        H = packets[np.random.default_rng([seed, 0]).integers(len(packets))][self._inside]
        # Other tools leave the receiver's timing in their measurements.
        close = np.diff(self._cycles) < 1.5 * self._step
        slope = np.angle(np.vdot(H[:-1][close], H[1:][close])) / self._step
        return _still(np.tensordot(self._fit * np.exp(-1j * slope * self._cycles), H, 1))


def given_multipath(taps: Any, channel: Any, rx: int | None, tx: int) -> Given:
    """The arguments of `impair`, checked. With no `rx`, they may have any number."""
    if taps is not None and channel is not None:
        raise ValueError("give taps or channel, not both")
    if taps is not None:
        return _checked_taps(taps, rx, tx)
    if channel is None:
        return None
    if isinstance(channel, str) and channel.lower() == "rayleigh":
        raise ValueError(
            "channel 'rayleigh' is new for each vector, which no filter can be; give "
            "'rayleigh-flat', or a delay_spread"
        )
    if not isinstance(channel, Channel):
        if (
            isinstance(channel, list | tuple | np.ndarray)
            and numeric("channel", channel, None).ndim == 1
        ):
            raise ValueError("channel is a response by tone; give an impulse response as taps")
        return channel_model(channel, rx, tx)
    if (channel.rx_antennas, channel.streams) != (rx or channel.rx_antennas, tx):
        raise ValueError(
            f"channel has {channel.rx_antennas} receive and {channel.streams} transmit antennas, "
            f"not {rx or channel.rx_antennas} and {tx}"
        )
    return channel


def _checked_taps(values: Any, rx: int | None, tx: int) -> Array:
    given = numeric("taps", values, np.complex64)
    taps = given[None] if given.ndim == 2 else given
    if given.ndim == 1 and len(given) <= MAX_TAPS:
        taps = given[:, None, None] * np.eye(tx, dtype=np.float32)[np.arange(rx or tx) % tx]
    if taps.ndim != 3 or taps.shape[1:] != (rx or taps.shape[1], tx) or len(taps) > MAX_TAPS:
        matrix = f"{rx or 'rx'}, {tx}"
        expected = f"(taps, {matrix}), ({matrix}) or (taps,), with at most {MAX_TAPS} taps"
        raise wrong_shape("taps", expected, given)
    if not (taps.size and np.abs(taps).max() < 1e12):
        raise ValueError("taps must be one or more finite numbers, below 1e12")
    return taps.copy()


def profile_of(given: Array | Channel, rate: float) -> Profile:
    if isinstance(given, TGn):
        return _Clusters(given, rate)
    if isinstance(given, Measured):
        return _Replay(given, rate)
    return _Flat(given) if isinstance(given, Channel) else _Taps(given)
