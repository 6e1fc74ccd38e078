# SPDX-License-Identifier: GPL-3.0-or-later
"""The way from one radio's samples to another's, through the air and a cheap receiver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._base.arguments import Array, whole
from .impairments import Impairments, amplitude
from .models import complex_normal
from .multipath import Exponential, Given, Profile, profile_of
from .oscillators import Gfsk, Oscillator, phasors
from .senders import Sender, sender_seed


class Interferers:
    """A tone, a GFSK signal and wideband noise, each from a place of its own."""

    def __init__(self, rx: int, rng: np.random.Generator) -> None:
        gains = complex_normal(rng, (2, rx, 1))
        self._gains = gains / np.sqrt(np.mean(np.abs(gains) ** 2, axis=1, keepdims=True))
        self._anywhere = rng.uniform(-0.4, 0.4, 2)
        self._oscillators = Oscillator(), Oscillator()
        self._gfsk = Gfsk(rng)
        self._echoes = _native.multipath(rx, 1)
        self._echo_seed = int(np.random.default_rng(rng.integers(2**63)).integers(2**63))
        self._echo_profile: Profile | None = None
        self._rng = rng

    def run(self, first: int, count: int, s: Impairments) -> Array:
        """From sample `first` on, relative to a wanted signal of unit power."""
        seconds = np.arange(first, first + count) / s.sample_rate
        total = np.zeros((self._gains.shape[1], count), np.complex64)
        for k, (level_db, hertz) in enumerate([(s.tone_db, s.tone_hz), (s.gfsk_db, s.gfsk_hz)]):
            if amplitude(level_db):
                centre = self._anywhere[k] * s.sample_rate if hertz is None else hertz
                swing = self._gfsk.hertz(seconds) if k else np.zeros(count)
                wave = self._oscillators[k].run((centre + swing) / s.sample_rate)
                total += amplitude(level_db) * self._gains[k] * wave
        if amplitude(s.wideband_db):
            source = complex_normal(self._rng, (1, count), amplitude(s.wideband_db) ** 2)
            spread = Exponential((s.delay_spread or 0) * s.sample_rate)
            if spread != self._echo_profile:
                self._echo_profile = spread
                self._echoes.set(spread.native(self._echo_seed, len(total), 1, True))
            total += self._echoes.run(source)
        since = seconds - s.interference_start
        length = math.inf if s.interference_length is None else s.interference_length
        total *= (since >= 0) & (np.fmod(since, s.interference_period or math.inf) < length)
        return total


def _interferes(s: Impairments) -> bool:
    return any(map(amplitude, (s.tone_db, s.gfsk_db, s.wideband_db)))


@dataclass(frozen=True)
class _Air:
    """All that can change, so that another thread can replace it in one step."""

    settings: Impairments
    given: Given
    profile: Profile | None
    """None is a cable."""
    wanted: float
    """The signal's RMS at one antenna."""

    def at_receiver(self, settings: Impairments) -> "_Air":
        """For samples that have been through this one: a cable, with the same signal in mind."""
        return _Air(settings, None, None, self.wanted)


class _Hooks:
    """What the native path leaves to Python, which it calls from the thread that runs it."""

    air: _Air

    def __init__(self, tx: int, rx: int, rngs: list[np.random.Generator]) -> None:
        self._tx, self._rx = tx, rx
        self._fading, interference, self._jitter = rngs
        self._interferers, self._chains = Interferers(rx, interference), Oscillator(rx)
        self._seeds = self._seed = 0

    def draw(self, redraws: int) -> Any:
        while self._seeds <= redraws:
            self._seeds, self._seed = self._seeds + 1, int(self._fading.integers(2**63))
        air = self.air
        profile = air.profile or Exponential(0)  # for one piece, if a cable has just been chosen
        return profile.native(self._seed, self._rx, self._tx, bool(air.settings.normalise))

    def disturb(self, first: int, heard: Array) -> Array:
        air, count = self.air, heard.shape[1]
        s = air.settings
        with np.errstate(all="ignore"):
            if _interferes(s):
                heard += air.wanted * self._interferers.run(first, count, s)
            if s.chain_offset_hz or s.linewidth_hz:
                # A Lorentzian line: the phase's variance grows by 2 pi linewidth each second.
                jitter = math.sqrt(s.linewidth_hz / s.sample_rate / (2 * math.pi))
                steps = jitter * self._jitter.standard_normal((count, self._rx))
                offsets = np.arange(self._rx) * s.chain_offset_hz / s.sample_rate
                heard *= self._chains.run((steps + offsets).T)
        return heard


def _state(rng: np.random.Generator) -> list[int]:
    pcg = rng.bit_generator.state["state"]
    return [*divmod(pcg["state"], 2**64), *divmod(pcg["inc"], 2**64)]


class RadioPath:
    """Sets up `native`, which takes a stream in pieces. Any thread may call `change`."""

    def __init__(self, tx: int, rx: int, settings: Impairments, given: Given, seed: int) -> None:
        self.tx, self.rx = tx, rx
        fading, interference, noise, jitter, image, transmit_noise = (
            np.random.default_rng([whole("seed", seed, 0, 2**63), use]) for use in range(6)
        )
        self._image_phases = phasors(image.random(rx))
        self._hooks = _Hooks(tx, rx, [fading, interference, jitter])
        self._hooks.air = _Air(settings, None, None, 0)
        self._profiles = 0
        self.native = _native.radio_path(tx, rx, _state(transmit_noise), _state(noise), self._hooks)
        self.change(settings, given)

    @property
    def air(self) -> _Air:
        return self._hooks.air

    def _profile(self, s: Impairments, given: Given) -> Profile | None:
        if given is None:
            return None if s.delay_spread is None else Exponential(s.delay_spread * s.sample_rate)
        if given is self.air.given and s.sample_rate == self.air.settings.sample_rate:
            return self.air.profile
        return profile_of(given, s.sample_rate)

    def change(self, s: Impairments, given: Given) -> None:
        """From the next piece on. What is refused changes nothing."""
        self.adopt(self.planned(s, given))

    def planned(self, s: Impairments, given: Given) -> _Air:
        profile = self._profile(s, given)
        if s.doppler_hz and profile and not profile.moves:
            raise ValueError(
                "doppler_hz needs a delay_spread or a TGn model; this channel cannot move"
            )
        power = (profile.power or self.tx) if profile else 1
        return _Air(s, given, profile, s.level * math.sqrt(power))

    def adopt(self, air: _Air) -> None:
        s, profile, wanted = air.settings, air.profile, air.wanted
        self._profiles += (profile, s.normalise) != (self.air.profile, self.air.settings.normalise)
        self._hooks.air = air
        self.native.set(
            saturation=s.level * amplitude(s.backoff_db),
            transmit_noise=s.level * amplitude(s.evm_db),
            clock_ppm=s.clock_ppm,
            profile=self._profiles if profile else 0,
            doppler=s.doppler_hz / s.sample_rate,
            carrier=s.cfo_hz / s.sample_rate,
            disturbed=bool(_interferes(s) or s.chain_offset_hz or s.linewidth_hz),
            noise=0 if s.snr_db is None else wanted * amplitude(-s.snr_db),
            images=amplitude(s.image_db) * self._image_phases if amplitude(s.image_db) else [],
            skew=s.skew,
        )


def paths_for(
    senders: Sequence[Sender], heard: Impairments, rx: int, seed: int
) -> tuple[list[RadioPath], RadioPath]:
    """Each sender's path, and the receiver's, which takes their sum."""
    paths = [
        RadioPath(sender.antennas, rx, sender.settings, sender.given, sender_seed(seed, k))
        for k, sender in enumerate(senders)
    ]
    receiver = RadioPath(rx, rx, heard, None, seed)
    receiver.adopt(paths[0].air.at_receiver(heard))
    return paths, receiver
