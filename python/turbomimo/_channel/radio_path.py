# SPDX-License-Identifier: GPL-3.0-or-later
"""The way from one radio's samples to another's, through the air and a cheap receiver."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Array, numeric, whole, wrong_shape
from .._transmit_noise import rapp_gain
from .impairments import Impairments, amplitude, impairments
from .models import complex_normal
from .stages import Clock, Gfsk, History, Multipath, Oscillator, phasors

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
        self._echoes = Multipath(rx, 1, np.random.default_rng(rng.integers(2**63)))
        self._rng = rng
        self._count = 0

    def run(self, count: int, s: Impairments) -> Array | float:
        """Relative to a wanted signal of unit power."""
        self._count += count
        if not (amplitude(s.tone_db) or amplitude(s.gfsk_db) or amplitude(s.wideband_db)):
            return 0.0
        seconds = np.arange(self._count - count, self._count) / s.sample_rate
        total = np.zeros((self._gains.shape[1], count), np.complex64)
        for k, (level_db, hertz) in enumerate([(s.tone_db, s.tone_hz), (s.gfsk_db, s.gfsk_hz)]):
            if amplitude(level_db):
                centre = self._anywhere[k] * s.sample_rate if hertz is None else hertz
                swing = self._gfsk.hertz(seconds) if k else np.zeros(count)
                wave = self._oscillators[k].run((centre + swing) / s.sample_rate)
                total += amplitude(level_db) * self._gains[k] * wave
        if amplitude(s.wideband_db):
            source = complex_normal(self._rng, (1, count), amplitude(s.wideband_db) ** 2)
            total += self._echoes.run(source, (s.delay_spread or 0) * s.sample_rate, True, 0)
        since = seconds - s.interference_start
        length = math.inf if s.interference_length is None else s.interference_length
        total *= (since >= 0) & (np.fmod(since, s.interference_period or math.inf) < length)
        return total


class RadioPath:
    """Takes a stream in pieces, and delays it by `Clock.DELAY`. `settings` may change between."""

    def __init__(self, tx: int, rx: int, settings: Impairments, seed: int) -> None:
        self.tx = whole("tx_antennas", tx, 1, MAX_ANTENNAS)
        self.rx = whole("rx_antennas", rx, 1, MAX_ANTENNAS)
        self.settings = settings
        fading, interference, self._noise, self._jitter, image, self._transmit_noise = (
            np.random.default_rng([whole("seed", seed, 0, 2**63), use]) for use in range(6)
        )
        self._clock = Clock(self.tx)
        self.multipath = Multipath(self.rx, self.tx, fading)
        self._interferers = Interferers(self.rx, interference)
        self._carrier, self._chains = Oscillator(), Oscillator(self.rx)
        self._image_phases = phasors(image.random((self.rx, 1)))
        self._late = History(self.rx // 2)

    def run(self, sent: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.receive(self.transmit(sent))

    def transmit(self, sent: Array) -> Array:
        """The sender's amplifiers, their noise while they send, and its clock."""
        s = self.settings
        if s.backoff_db is not None and s.level:
            sent = sent * rapp_gain(np.abs(sent) / s.level, s.backoff_db).astype(np.float32)
        if amplitude(s.evm_db):
            power = (s.level * amplitude(s.evm_db)) ** 2
            noise = complex_normal(self._transmit_noise, sent.shape[::-1], power).T
            sent = sent + noise * (sent != 0)
        return self._clock.run(sent, s.clock_ppm)

    def receive(self, sent: Array) -> Array:
        """All that follows the clock."""
        s, count = self.settings, sent.shape[1]
        if count == 0:
            return np.zeros((self.rx, 0), np.complex64)
        if s.delay_spread is None:
            heard, wanted = sent[np.arange(self.rx) % self.tx], s.level
        else:
            spread, doppler = s.delay_spread * s.sample_rate, s.doppler_hz / s.sample_rate
            heard = self.multipath.run(sent, spread, bool(s.normalise), doppler)
            wanted = s.level * math.sqrt(self.tx)
        if s.cfo_hz:
            heard *= self._carrier.run(np.full(count, s.cfo_hz / s.sample_rate))
        heard += wanted * self._interferers.run(count, s)
        if s.chain_offset_hz or s.linewidth_hz:
            # A Lorentzian line: the phase's variance grows by 2 pi linewidth each second.
            jitter = math.sqrt(s.linewidth_hz / s.sample_rate / (2 * math.pi))
            steps = jitter * self._jitter.standard_normal((count, self.rx))
            heard *= self._chains.run(
                (steps + np.arange(self.rx) * s.chain_offset_hz / s.sample_rate).T
            )
        if s.snr_db is not None:
            power = (wanted * amplitude(-s.snr_db)) ** 2
            heard += complex_normal(self._noise, (count, self.rx), power).T
        if amplitude(s.image_db):
            heard += amplitude(s.image_db) * self._image_phases * heard.conj()
        heard[1::2] = self._late.extend(heard[1::2], s.skew)[:, :count]
        return heard


def impair(
    samples: ArrayLike,
    rx_antennas: int | None = None,
    *,
    gap: int = 0,
    seed: int = 0,
    **settings: Any,
) -> Array:
    """(tx, n) samples as a receiver hears them: (rx_antennas, gap + n + gap).

    Levels in dB are relative to the wanted signal at one antenna, and None turns one off. By
    default there is only multipath. `radio_channel` is the same as a block.

    Args:
        rx_antennas: by default as many as transmit.
        gap: samples without the signal on either side. Echoes and late chains run into it.
        seed: decides the multipath, the interferers and the noise.
        sample_rate: in Hz; 20e6.
        level: each transmit antenna's RMS; by default that of the samples that are not 0.
        snr_db: against white noise over the whole sampled band.
        delay_spread: the time constant in seconds of the Rayleigh taps' exponential profile;
            30e-9. 0 is flat fading. None is a cable from antenna i to antenna i.
        normalise: scale the multipath as drawn to a mean gain of 1, so that levels hold for
            this draw and not only on average; True.
        doppler_hz: the largest shift of the taps' Jakes spectrum.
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
    path = RadioPath(len(sent), len(sent) if rx_antennas is None else rx_antennas, chosen, seed)
    gap = whole("gap", gap, 0, 1 << 28)
    length = sent.shape[1] + 2 * gap
    flush = 2 * Clock.DELAY + math.ceil(length * abs(chosen.clock_ppm) * 1e-6)
    sent = np.pad(sent, ((0, 0), (gap, gap + flush)))
    heard = np.empty((path.rx, length), np.complex64)
    with np.errstate(all="ignore"):
        pieces = [sent[:, at : at + PIECE] for at in range(0, sent.shape[1], PIECE)]
        timed = np.hstack([path.transmit(piece) for piece in pieces])
        timed = timed[:, Clock.DELAY : Clock.DELAY + length]
        for at in range(0, length, PIECE):
            heard[:, at : at + PIECE] = path.receive(timed[:, at : at + PIECE])
    return heard
