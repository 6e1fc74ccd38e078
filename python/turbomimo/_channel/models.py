# SPDX-License-Identifier: GPL-3.0-or-later
"""Fading MIMO channels, with entries of unit mean power."""

import hashlib
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arguments import Array, real, whole
from .._io.channel_files import SUFFIXES, Measurements, checked_channels, from_csi, read_channels
from .tgn_profiles import PROFILES

TONE_SPACING = 312.5e3
MODEL_NAMES = ("awgn", "rayleigh", "rayleigh-flat", *(f"tgn-{letter}" for letter in PROFILES))
_WIFI_TONES = (  # the innermost, the outermost and the pilots, for a file that does not say
    (1, 26, (7, 21)),
    (1, 28, (7, 21)),
    (2, 58, (11, 25, 53)),
    (2, 122, (11, 39, 75, 103)),
)


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1) -> Array:
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(variance / 2))
    return parts.view(np.complex64)[..., 0]


def noise_variance(snr_db: float, streams: int, points: Array | list[Array]) -> float:
    """For an SNR per receive antenna, over a channel with entries of unit power."""
    if not -100 <= real("snr_db", snr_db) <= 200:
        raise ValueError(f"snr_db must be from -100 to 200, not {snr_db}")
    each = points if isinstance(points, list) else [points] * streams
    energies = [float(np.mean(np.abs(one) ** 2)) for one in each]
    return math.fsum(energies) / float(10 ** (snr_db / 10))


def check_frame_size(vectors: int, rx_antennas: int, streams: int) -> int:
    """The number of channel coefficients in a frame."""
    size = vectors * whole("rx_antennas", rx_antennas, 1, 64) * streams
    if size > 2**24:
        raise ValueError(f"vectors * rx_antennas * streams must not exceed {2**24}, but is {size}")
    return size


def pass_through(H: Array, symbols: Array) -> Array:
    """H s for (frames, tones, rx, tx) and (frames, vectors, tx); vector k is on tone k % tones."""
    if H.shape[1] not in (1, symbols.shape[1]):
        H = H[:, np.arange(symbols.shape[1]) % H.shape[1]]
    product: Array = np.einsum("...ij,...j->...i", H, symbols)
    return product


class Channel(ABC):
    rx_antennas: int
    streams: int
    left_out: tuple[str, ...] = ()
    """What a measurement has that is not used, though the user may expect it, as sentences."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, frames: int, vectors: int) -> Array:
        """Independent channels as (frames, tones, rx, tx). Vector k is on tone k % tones."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """What tells this channel from any other, for a results file."""


class Awgn(Channel):
    """No fading and no crosstalk: antenna i hears stream i % streams.

    It hears it with the power of all the streams together, as on any other channel.
    """

    def __init__(self, rx_antennas: int, streams: int) -> None:
        if rx_antennas < streams:
            raise ValueError(
                f"the awgn channel gives each stream an antenna, so rx_antennas={rx_antennas} "
                f"is too few for streams={streams}"
            )
        self.rx_antennas, self.streams = rx_antennas, streams
        self._H = math.sqrt(streams) * np.eye(streams)[np.arange(rx_antennas) % streams]

    def draw(self, rng: np.random.Generator, frames: int, vectors: int) -> Array:
        return np.tile(self._H.astype(np.complex64), (frames, 1, 1, 1))

    def identity(self) -> dict[str, Any]:
        return {"channel": "awgn"}


class Rayleigh(Channel):
    def __init__(self, rx_antennas: int, streams: int, flat: bool) -> None:
        self.rx_antennas, self.streams, self._flat = rx_antennas, streams, flat

    def draw(self, rng: np.random.Generator, frames: int, vectors: int) -> Array:
        tones = 1 if self._flat else vectors
        return complex_normal(rng, (frames, tones, self.rx_antennas, self.streams))

    def identity(self) -> dict[str, Any]:
        return {"channel": "rayleigh-flat" if self._flat else "rayleigh"}


def _steering(antennas: int, spacing: float, radians: Array) -> Array:
    cycles = spacing * np.outer(np.arange(antennas), np.sin(radians))
    return np.asarray(np.exp(2j * np.pi * cycles))


def _correlation(antennas: int, spacing: float, mean_deg: float, spread_deg: float) -> Array:
    """Of a uniform linear array, under a Laplacian power angle spectrum."""
    samples = max(3600, int(16 * spacing * antennas))
    offset = (np.arange(samples) + 0.5) * 360 / samples - 180
    power = np.exp(-np.sqrt(2) * np.abs(offset) / spread_deg)
    steering = _steering(antennas, spacing, np.radians(mean_deg + offset))
    correlation: Array = (steering * (power / power.sum())) @ steering.conj().T
    return correlation


def _square_root(covariance: Array) -> Array:
    """The Hermitian one, which does not depend on the phases that LAPACK gives eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    root: Array = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T
    return root


class TGn(Channel):
    """Each tap of each cluster is a Kronecker channel; a tap is the sum over its clusters."""

    DIRECT_RADIANS = math.radians(45)

    def __init__(self, letter: str, rx: int, streams: int, spacing: float, los: bool) -> None:
        self.rx_antennas, self.streams = rx, streams
        self._identity = {"channel": f"tgn-{letter}", "spacing": spacing, "los": los}
        profile = PROFILES[letter]
        self.delays = np.array(profile.delay_ns) * 1e-9
        covariance = np.zeros((len(self.delays), rx * streams, rx * streams), complex)
        for cluster in profile.clusters:
            both_ends = np.kron(
                _correlation(rx, spacing, cluster.arrival_deg, cluster.arrival_spread_deg),
                _correlation(streams, spacing, cluster.departure_deg, cluster.departure_spread_deg),
            )
            for tap, power_db in enumerate(cluster.power_db, cluster.first_tap):
                covariance[tap] += 10 ** (power_db / 10) * both_ends
        # The line of sight comes on top of the first tap, at 45 degrees on both arrays.
        direct_power = covariance[0, 0, 0].real * 10 ** (profile.los_k_db / 10) if los else 0
        total = covariance[:, 0, 0].real.sum() + direct_power
        angle = np.array([self.DIRECT_RADIANS])
        direct = np.kron(_steering(rx, spacing, angle), _steering(streams, spacing, angle))
        self.direct = (direct[:, 0] * np.sqrt(direct_power / total)).astype(np.complex64)
        self._colouring = np.array([_square_root(c / total).T for c in covariance], np.complex64)

    def taps(self, rng: np.random.Generator, frames: int) -> Array:
        """(frames, taps, rx, tx), at the times in `delays`."""
        taps, size, _ = self._colouring.shape
        gains = complex_normal(rng, (taps, frames, size)) @ self._colouring
        gains[0] += self.direct
        by_frame: Array = np.ascontiguousarray(gains.swapaxes(0, 1))
        return by_frame.reshape(frames, taps, self.rx_antennas, self.streams)

    def draw(self, rng: np.random.Generator, frames: int, vectors: int) -> Array:
        tones = min(vectors, 64)
        turns = np.exp(-2j * np.pi * TONE_SPACING * np.outer(np.arange(tones), self.delays))
        gains = self.taps(rng, frames).reshape(frames, len(self.delays), -1)
        response: Array = turns.astype(np.complex64) @ gains
        return response.reshape(frames, tones, self.rx_antennas, self.streams)

    def identity(self) -> dict[str, Any]:
        return self._identity


class Measured(Channel):
    """Each frame takes a random packet, and a random run of tones if there are too many."""

    def __init__(self, measured: Measurements, rx: int | None, streams: int | None) -> None:
        count, _, most_rx, most_tx = measured.H.shape
        self.rx_antennas = rx or min(most_rx, 64)
        limit = self.rx_antennas if self.rx_antennas < most_rx else most_tx
        self.streams = streams or min(most_tx, limit, 8)
        if self.rx_antennas > most_rx or self.streams > most_tx:
            raise ValueError(
                f"the measured channel has {most_rx} receive and {most_tx} transmit antennas, "
                f"too few for rx_antennas={self.rx_antennas} and streams={self.streams}"
            )
        chosen = measured.alike(self.rx_antennas, self.streams)
        used, self._hertz = chosen.H, chosen.hertz
        for given, taken, most, kind in (
            (streams, self.streams, most_tx, "transmit"),
            (rx, self.rx_antennas, most_rx, "receive"),
        ):
            if given is None and taken < most:
                self.left_out += (f"Using {taken} of the channel's {most} {kind} antennas.",)
        if len(used) < count:
            self.left_out += (
                f"Using {len(used)} of the channel's {count} packets: the others have fewer "
                "streams, or other tones.",
            )
        power = np.mean(np.abs(used) ** 2)
        if power == 0:
            raise ValueError("the measured channel is zero on the antennas in use")
        self.packets = np.ascontiguousarray(used / np.sqrt(power), np.complex64)
        self._digest = hashlib.sha256(str(used.shape).encode() + used.tobytes()).hexdigest()[:16]

    def frequencies(self, rate: float) -> Array:
        """Of the tones. Unless the file tells, they are 802.11's if it has as many, with or
        without the pilots; or else they fill a band of `rate` evenly."""
        if self._hertz is not None:
            return self._hertz
        count = self.packets.shape[1]
        for inner, edge, pilots in _WIFI_TONES[::-1]:  # 52 are 802.11n's data tones
            used = np.arange(inner, edge + 1)
            for upper in (np.setdiff1d(used, pilots), used):
                if 2 * len(upper) == count:
                    return np.asarray(TONE_SPACING * np.concatenate([-upper[::-1], upper]))
        return (np.arange(count) - count // 2) * (rate / count)

    def draw(self, rng: np.random.Generator, frames: int, vectors: int) -> Array:
        count, available = self.packets.shape[:2]
        tones = min(vectors, available)
        packet = rng.integers(count, size=(frames, 1))
        first = rng.integers(available - tones + 1, size=(frames, 1))
        drawn: Array = self.packets[packet, first + np.arange(tones)]
        return drawn

    def identity(self) -> dict[str, Any]:
        return {"channel": f"measured:{self._digest}"}


def channel_model(
    channel: Any = "tgn-c",
    rx_antennas: int | None = None,
    streams: int | None = None,
    spacing: float = 1.0,
    los: bool = False,
) -> Channel:
    """A channel model, whose `draw(rng, frames, vectors)` gives (frames, tones, rx, tx).

    Args:
        channel: "tgn-a" to "tgn-f" (64 tones of 312.5 kHz); "rayleigh" (independent for each
            vector); "rayleigh-flat" (one matrix a frame); "awgn" (antenna i hears only stream
            i % streams); or measured channels, as an array or a .npy, .npz or .mat file
            ("file.mat:name" picks a variable). Those have the shape (packets, tones, rx, tx),
            less any leading axes, and are scaled to mean power 1. Of a CSI file, or of what
            `load_csi` gives, the packets are used that have enough streams, on the commonest set
            of tones.
        rx_antennas, streams: by default a measured channel's own, up to 64 and 8; otherwise 4
            streams, and as many antennas as streams. If only `rx_antennas` is given, and is
            below its default, there are no more streams than that.
        spacing: of TGn's antennas, in wavelengths.
        los: add TGn's line of sight.
    """
    rx = None if rx_antennas is None else whole("rx_antennas", rx_antennas, 1, 64)
    tx = None if streams is None else whole("streams", streams, 1, 8)
    if isinstance(channel, Mapping):
        return Measured(from_csi("channel", channel), rx, tx)
    if not isinstance(channel, str | os.PathLike):
        return Measured(Measurements(checked_channels("channel", channel)), rx, tx)
    name = str(channel).lower()
    if name not in MODEL_NAMES:
        if not any(suffix in name for suffix in SUFFIXES):
            raise ValueError(
                f"channel must be {', '.join(MODEL_NAMES)}, or a .npy, .npz or .mat file, "
                f"not {channel!r}"
            )
        return Measured(read_channels(os.fspath(channel)), rx, tx)
    tx = tx or min(rx or 4, 4)
    rx = rx or tx
    if name == "awgn":
        return Awgn(rx, tx)
    if name.startswith("rayleigh"):
        return Rayleigh(rx, tx, flat=name.endswith("flat"))
    if not 0 <= real("spacing", spacing) <= 100:
        raise ValueError(f"spacing must be from 0 to 100 wavelengths, not {spacing}")
    return TGn(name[-1], rx, tx, float(spacing), bool(los))
