# SPDX-License-Identifier: GPL-3.0-or-later
"""The way from one radio's samples to another's, through the air and a cheap receiver."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, numeric, whole, wrong_shape
from .impairments import Impairments, amplitude, impairments
from .models import Channel, complex_normal
from .multipath import Exponential, Given, Profile, given_multipath, profile_of
from .oscillators import Gfsk, Oscillator, phasors

MAX_ANTENNAS = 64
PIECE = 1 << 14  # samples at a time, which stay in the cache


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
        profile = self._profile(s, given)
        if s.doppler_hz and profile and not profile.moves:
            raise ValueError(
                "doppler_hz needs a delay_spread or a TGn model; this channel cannot move"
            )
        wanted = s.level * math.sqrt((profile.power or self.tx) if profile else 1)
        self._profiles += (profile, s.normalise) != (self.air.profile, self.air.settings.normalise)
        self._hooks.air = _Air(s, given, profile, wanted)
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


def impair(
    samples: ArrayLike,
    rx_antennas: int | None = None,
    *,
    gap: int = 0,
    seed: int = 0,
    taps: ArrayLike | None = None,
    channel: Any = None,
    **settings: Any,
) -> Array:
    """(tx, n) samples as a receiver hears them: (rx_antennas, gap + n + gap).

    Levels in dB are relative to the wanted signal at one antenna, and None turns one off. By
    default there is only multipath. `radio_channel` is the same as a block.

    Args:
        rx_antennas: by default those of `taps` or a measurement, or as many as transmit.
        gap: samples without the signal on either side. Echoes and late chains run into it.
        seed: decides the multipath, the interferers and the noise.
        taps: the multipath, in place of `delay_spread`'s, as (taps, rx, tx) a sample apart; as one
            (rx, tx) matrix; or as (taps,) for each cable. They are not scaled, and levels in dB
            follow their gain.
        channel: likewise "tgn-a" to "tgn-f", measured channels, or anything else that
            `channel_model` takes or returns, but for "rayleigh". A measurement gives one of its
            packets, by `seed`. Delays count from a model's first path, and from a measurement's
            mean; what comes before that needs a `gap`.
        sample_rate: in Hz; 20e6.
        level: each transmit antenna's RMS; by default that of the samples that are not 0.
        snr_db: against white noise over the whole sampled band.
        delay_spread: the time constant in seconds of the Rayleigh taps' exponential profile;
            30e-9. 0 is flat fading. None is a cable from antenna i to antenna i.
        normalise: scale the multipath as drawn to a mean gain of 1, so that levels hold for
            this draw and not only on average; True.
        doppler_hz: the largest shift of the taps' Jakes spectrum, with `delay_spread` or TGn.
        cfo_hz, clock_ppm: how much the sender's carrier is higher, and its clock faster.
        tone_db, tone_hz: a steady tone; by default anywhere in the middle 80% of the band.
        gfsk_db, gfsk_hz: likewise a 1 Mb/s GFSK signal, as Bluetooth's.
        wideband_db: white noise from one source, through multipath of its own.
        interference_start, interference_length, interference_period: in seconds, when those
            three first come on, for how long, and how often. By default they never stop.
        chain_offset_hz: each receive chain's carrier offset from the one before.
        linewidth_hz: the phase noise of each receive chain's own oscillator.
        image_db: each receive chain's I/Q image.
        skew: every second receive chain is this many samples late.
        evm_db: each transmit chain's own noise, over `level`. It is white over the sampled
            band, is off where the samples are 0, and passes through the multipath.
        backoff_db: each transmit amplifier saturates this far above `level` (its input
            back-off), by Rapp's model with p = 3.
    """
    array = numeric("samples", samples, np.complex64)
    sent = np.atleast_2d(array)
    if array.ndim not in (1, 2) or not 1 <= len(sent) <= MAX_ANTENNAS:
        raise wrong_shape("samples", f"(antennas, n) with 1 to {MAX_ANTENNAS} antennas", array)
    measure = settings.get("level") is None
    chosen = impairments(**(settings | {"level": 0} if measure else settings))
    if measure:
        active = sent[:, sent.any(axis=0) & np.isfinite(sent).all(axis=0)]
        if active.size:
            chosen = replace(chosen, level=math.sqrt(np.mean(np.abs(active).astype(float) ** 2)))
    rx = None if rx_antennas is None else whole("rx_antennas", rx_antennas, 1, MAX_ANTENNAS)
    given = given_multipath(taps, channel, rx, len(sent))
    if given is not None:
        rx = given.rx_antennas if isinstance(given, Channel) else given.shape[1]
        whole("the receive antennas of taps", rx, 1, MAX_ANTENNAS)
    path = RadioPath(len(sent), rx or len(sent), chosen, given, seed)
    gap = whole("gap", gap, 0, 1 << 28)
    length = sent.shape[1] + 2 * gap
    delay = _native.clock_delay
    first = delay + (path.air.profile.lead if path.air.profile else 0)
    flush = delay + first + math.ceil((first + length) * abs(chosen.clock_ppm) * 1e-6)
    sent = np.pad(sent, ((0, 0), (gap, gap + flush)))
    pieces = [sent[:, at : at + PIECE] for at in range(0, sent.shape[1], PIECE)]
    timed = np.hstack([path.native.transmit(piece) for piece in pieces])
    path.native.prime(timed[:, delay:first])
    timed, heard = timed[:, first : first + length], np.empty((path.rx, length), np.complex64)
    for at in range(0, length, PIECE):
        heard[:, at : at + PIECE] = path.native.receive(timed[:, at : at + PIECE])
    return heard
