# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated radio path in the time domain, for the demo, the tests and the benchmarks."""

from dataclasses import dataclass

import numpy as np

from ._base.arguments import Array
from ._channel.models import TONE_SPACING, Channel, Measured, TGn, complex_normal
from ._wifi import SAMPLE_RATE

HT_TONES = np.r_[-28:0, 1:29]
USED_TONES = {20: 56, 40: 114, 80: 242}
LEVEL = 0.15  # wifi_modulate's


@dataclass(frozen=True)
class Paths:
    gains: Array
    """(paths, rx, tx)"""
    delays: Array
    """In seconds."""

    def response(self, frequencies: Array) -> Array:
        """(frequencies, rx, tx)"""
        turns = np.exp(-2j * np.pi * np.outer(frequencies, self.delays))
        return np.tensordot(turns, self.gains, 1)


def _fit_paths(tones: Array) -> Paths:
    """Paths whose response is close to 56 measured tones.

    A measurement includes its own receiver's timing and each chain's cyclic shift, so each
    transmit antenna's mean delay is taken out first.
    """
    slope = np.angle(np.sum(tones[1:] * tones[:-1].conj(), axis=(0, 1)))
    level = tones * np.exp(-1j * np.outer(HT_TONES, slope))[:, None, :]
    delays = np.arange(-3, 6.1, 0.5) / SAMPLE_RATE
    basis = np.exp(-2j * np.pi * TONE_SPACING * np.outer(HT_TONES, delays))
    inverse = np.linalg.solve(basis.conj().T @ basis + 0.1 * np.eye(len(delays)), basis.conj().T)
    return Paths(np.tensordot(inverse, level, 1), delays - delays[0])


def draw_paths(model: Channel, rng: np.random.Generator) -> Paths:
    if isinstance(model, TGn):
        return Paths(model.taps(rng, 1)[0], model.delays)
    drawn = model.draw(rng, 1, len(HT_TONES))[0]
    if isinstance(model, Measured) and len(drawn) == len(HT_TONES):
        return _fit_paths(drawn)
    return Paths(drawn[:1], np.zeros(1))


def through_paths(
    chains: Array, paths: Paths, lead: int = 160, tail: int = 160, width: int = 20
) -> Array:
    """(tx, n) to (rx, lead + n + tail) at `width` MS/s, with no noise."""
    length = lead + chains.shape[1] + tail
    size = 1 << (length - 1).bit_length()
    spectrum = np.fft.fft(np.pad(chains, ((0, 0), (lead, 0))), size)
    # The paths act as a filter of 12.8 us, which is cheaper than their response on every bin.
    half = 128 * width // 20
    response = paths.response(np.fft.fftfreq(2 * half, 1e-6 / width))[:, :, : len(chains)]
    taps = np.fft.ifft(response * _band(half)[:, None, None], axis=0).transpose(1, 2, 0)
    wide = np.zeros((*taps.shape[:2], size), complex)
    wide[..., :half], wide[..., -half:] = taps[..., :half], taps[..., half:]
    mixed = np.einsum("ijk,jk->ik", np.fft.fft(wide), spectrum)
    return np.fft.ifft(mixed)[:, :length]


def _band(half: int) -> Array:
    """Flat over the used tones and falling to 0 at the band's edge, as a radio's filters do."""
    inside = half - np.abs(np.fft.fftfreq(2 * half, 0.5 / half))
    gain: Array = np.sin(np.pi / 2 * np.clip(inside / (14 if half == 128 else 22), 0, 1)) ** 2
    return gain


def with_clock_offset(samples: Array, ppm: float) -> Array:
    """As a receiver hears a sender whose clock is `ppm` faster."""
    length = samples.shape[1]
    dense = np.zeros((len(samples), 8 * length), complex)
    spectrum = np.fft.fft(samples)
    half = length // 2
    dense[:, :half], dense[:, half - length :] = spectrum[:, :half], spectrum[:, half:]
    dense = 8 * np.fft.ifft(dense)
    time = 8 * np.arange(length) * (1 + ppm * 1e-6)
    index = np.floor(time).astype(int)
    x = time - index
    before, at, after, later = (dense.take(index + k, axis=1, mode="wrap") for k in range(-1, 3))
    cubic: Array = (x + 1) * (x - 2) * (at * (x - 1) - after * x) / 2 + x * (x - 1) * (
        later * (x + 1) - before * (x - 2)
    ) / 6
    return cubic


def with_carrier_offset(samples: Array, hertz: float, width: int = 20) -> Array:
    turned: Array = samples * np.exp(
        2j * np.pi * hertz * 1e-6 / width * np.arange(samples.shape[1])
    )
    return turned


def noise_power(snr_db: float, streams: int, width: int = 20) -> float:
    """Per sample, for an SNR per receive antenna on the used tones."""
    return float(streams * LEVEL**2 * 64 * width / 20 / USED_TONES[width] / 10 ** (snr_db / 10))


def over_the_air(
    chains: Array,
    paths: Paths,
    snr_db: float,
    rng: np.random.Generator,
    cfo_hz: float = 0,
    ppm: float = 0,
    width: int = 20,
) -> Array:
    """One packet with 8 us of noise on either side, as (rx, samples)."""
    samples = through_paths(chains, paths, 8 * width, 8 * width, width)
    if ppm:
        samples = with_clock_offset(samples, ppm)
    noise = complex_normal(rng, samples.shape, noise_power(snr_db, len(chains), width))
    return (with_carrier_offset(samples, cfo_hz, width) + noise).astype(np.complex64)
