# SPDX-License-Identifier: GPL-3.0-or-later
"""What a transmitter adds to its own signal: noise, given as an EVM, and compression."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._base.arguments import Array, numeric, real, wrong_shape

EVM_DB = (-math.inf, 20.0)
BACKOFF_DB = (-20.0, math.inf)
RAPP_KNEE = 3  # Rapp's p, a usual value for a solid-state amplifier


def evm_powers(evm_db: ArrayLike, streams: int) -> Array:
    """(streams,): each stream's error power over its mean symbol energy."""
    levels = numeric("evm_db", evm_db, np.float64)
    if levels.shape not in ((), (1,), (streams,)):
        raise wrong_shape("evm_db", f"() or (streams,) = ({streams},)", levels)
    if not np.all(levels <= EVM_DB[1]):
        raise ValueError(f"evm_db must be at most {EVM_DB[1]:g}, not {levels}")
    return np.broadcast_to(10 ** (levels / 10), (streams,))


def symbol_energies(points: list[Array]) -> Array:
    return np.array([np.mean(np.abs(each.astype(complex)) ** 2) for each in points])


def rapp_gain(amplitudes: Array, backoff_db: float) -> Array:
    """Of an amplifier that saturates `backoff_db` above an amplitude of 1, by Rapp's model."""
    drive = amplitudes.astype(float) * 10 ** (-backoff_db / 20)
    gain: Array = (1 + drive ** (2 * RAPP_KNEE)) ** (-0.5 / RAPP_KNEE)
    return gain


def distortion_power(backoff_db: float) -> float:
    """What compression adds to a Gaussian signal such as OFDM, over what is left of the signal.

    By Bussgang's theorem, the output is the scaled input plus a part uncorrelated with it.
    """
    if not real("backoff_db", backoff_db) >= BACKOFF_DB[0]:
        raise ValueError(f"backoff_db must be {BACKOFF_DB[0]:g} or more, not {backoff_db}")
    amplitudes = np.linspace(0, 7, 4000)
    weights = amplitudes**3 * np.exp(-(amplitudes**2))  # power times Rayleigh's density
    gains = rapp_gain(amplitudes, backoff_db)
    mean = np.average(gains, weights=weights)
    return float(np.average((gains / mean - 1) ** 2, weights=weights))


def with_transmit_noise(noise: Array, H: Array, powers: Array) -> Array:
    """N + H diag(powers) Hᴴ, for variances (n or 1,) or covariances, and H (..., rx, tx)."""
    finite = np.where(np.isfinite(H), H, 0).astype(complex)
    heard = (finite * powers) @ finite.conj().swapaxes(-1, -2)
    identity = np.eye(H.shape[-2])
    if noise.ndim < 3:
        noise = np.minimum(noise, 1e150)[:, None, None] * identity
    # Where N is far below the rest, rounding would leave the sum singular.
    total: Array = noise + heard * (1 + 1e-12 * identity)
    return total
