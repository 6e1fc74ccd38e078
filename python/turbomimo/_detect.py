# SPDX-License-Identifier: GPL-3.0-or-later
"""MIMO detection on arrays."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._base.arguments import (
    Array,
    bits_per_vector,
    instance,
    numeric,
    real,
    stream_points,
    whole,
    wrong_shape,
)
from ._channel.transmit_noise import evm_powers, symbol_energies, with_transmit_noise

DETECTORS = ("sphere", "scalar", "list", "mmse", "mmse-pic", "ep")


@dataclass(frozen=True)
class Detection:
    extrinsic: Array
    """(n, bits of a vector): extrinsic LLRs, by stream and then bit."""
    labels: Array
    """(n, tx): the MAP symbols, as indices into the points."""
    nodes: Array
    """(n,): nodes visited by "scalar" and "list", nodes expanded by "sphere", else 0."""
    budget_hits: int
    """The number of vectors whose search `max_nodes` cut short."""
    symbol_mean: Array | None = None
    """(n, tx), with `soft_symbols`: each symbol's mean, given y and the priors."""
    symbol_var: Array | None = None
    """(n, tx), with `soft_symbols`: its variance."""


def qam(size: int) -> Array:
    """2, 4, 16, 64, 256 or 1024 points of unit energy, indexed by 802.11's Gray labels."""
    return np.asarray(_native.qam(whole("size", size)))


def detector_options(
    *,
    llr_max: float,
    detector: str = "sphere",
    qr: str = "regularised",
    max_nodes: int | None = None,
    tight_priors: bool = True,
    list_size: int = 64,
    llr_scale: float = 1.0,
    clipped_scale: float = 1.0,
    ep_iterations: int = 3,
    **unknown: Any,
) -> Any:
    if unknown:
        known = ", ".join(detector_options.__kwdefaults__ or ())
        raise TypeError(
            f"there is no argument {min(unknown)!r}; the detector's options are {known}"
        )
    return _native.detector_options(
        instance("detector", detector, str),
        instance("qr", qr, str),
        real("llr_max", llr_max),
        0 if max_nodes is None else whole("max_nodes", max_nodes, 0, 2**62),
        bool(tight_priors),
        whole("list_size", list_size),
        real("llr_scale", llr_scale),
        real("clipped_scale", clipped_scale),
        whole("ep_iterations", ep_iterations),
    )


def _noise(noise_var: ArrayLike, n: int, rx: int) -> Array:
    """As (1 or n,) variances or (1 or n, rx, rx) covariances."""
    noise = numeric("noise_var", noise_var, None)
    if noise.shape in ((1, rx, rx), (n, rx, rx)):
        return numeric("noise_var", noise, np.complex128)
    if noise.shape not in ((), (n,)):
        covariance = f"for a covariance, (n or 1, rx, rx) = ({n} or 1, {rx}, {rx})"
        raise wrong_shape("noise_var", f"() or (n,) = ({n},) or, {covariance}", noise)
    variance = numeric("noise_var", noise, np.float64).reshape(-1)
    if not np.all(variance > 0):
        raise ValueError(f"noise_var must be above 0, not {variance[~(variance > 0)][0]}")
    return variance


def detect(
    y: ArrayLike,
    H: ArrayLike,
    noise_var: ArrayLike,
    points: Any,
    priors: ArrayLike | None = None,
    llr_max: float = math.inf,
    *,
    detector: str = "sphere",
    qr: str = "regularised",
    max_nodes: int | None = None,
    tight_priors: bool = True,
    list_size: int = 64,
    llr_scale: float = 1.0,
    clipped_scale: float = 1.0,
    ep_iterations: int = 3,
    soft_symbols: bool = False,
    evm_db: ArrayLike | None = None,
) -> Detection:
    """Extrinsic LLRs of the bits behind y = H s + noise.

    With d(s) = |y - H s|² / noise_var - ln P(s), each bit's result is exactly
    clip(min d over bit 0 - min d over bit 1 - prior, ±llr_max), up to float rounding.
    A vector with a NaN or an infinity in y or H gets zero LLRs.

    Args:
        y: (n, rx) received vectors.
        H: (n, rx, tx), or (rx, tx) for all vectors; tx <= 8 and rx <= 64. There may be
            more streams than antennas.
        noise_var: per complex sample; a scalar or (n,). Or the noise's covariance C, as
            (n, rx, rx) or (1, rx, rx), which makes the first term (y - H s)^H C^-1 (y - H s).
        points: the constellation, indexed by label with the first bit most significant; or a
            list of one for each stream.
        priors: (n, bits of a vector) a-priori LLRs.
        llr_max: the clipping level. A lower one makes the search shorter.
        detector: "sphere" (SIMD) or "scalar" (the paper's search), both exact; or the
            approximate "list", "ep" (expectation propagation), "mmse-pic" or "mmse".
        qr: "regularised", "sorted" or "plain". Changes the effort, not the result.
        max_nodes: a node budget per vector. Vectors that reach it get approximate LLRs.
        tight_priors: for "scalar"; False uses the untightened prior metric.
        list_size: for "list".
        llr_scale, clipped_scale: multiply the unclipped and the clipped LLRs.
        ep_iterations: for "ep".
        soft_symbols: also give each symbol's mean and variance, taking its bits to be
            independent, with the LLRs extrinsic + priors.
        evm_db: the transmitters' own noise over each stream's mean symbol energy Es; one number,
            or one for each stream. It adds H diag(evm² Es) H^H to the noise's covariance.
    """
    options = detector_options(
        llr_max=llr_max,
        detector=detector,
        qr=qr,
        max_nodes=max_nodes,
        tight_priors=tight_priors,
        list_size=list_size,
        llr_scale=llr_scale,
        clipped_scale=clipped_scale,
        ep_iterations=ep_iterations,
    )
    received = numeric("y", y, np.complex64)
    if received.ndim != 2:
        raise wrong_shape("y", "(n, rx)", received)
    n, rx = received.shape

    channel = numeric("H", H, np.complex64)
    if channel.ndim not in (2, 3) or channel.shape[:-1] not in ((rx,), (n, rx)):
        raise wrong_shape("H", f"(n, rx, tx) = ({n}, {rx}, tx) or ({rx}, tx), to match y", channel)
    tx = channel.shape[-1]
    if not (1 <= tx <= 8 and 1 <= rx <= 64):
        raise wrong_shape("H", "(..., rx, tx) with 1 <= tx <= 8 streams, 1 <= rx <= 64", channel)

    if channel.ndim == 2:
        channel = channel[None]
    noise = _noise(noise_var, n, rx)
    symbols = stream_points(points, tx)
    if evm_db is not None:
        powers = evm_powers(evm_db, tx) * symbol_energies(symbols)
        noise = with_transmit_noise(noise, channel, powers)

    if priors is not None:
        priors = numeric("priors", priors, np.float32)
        expected = (n, bits_per_vector(symbols))
        if priors.shape != expected:
            raise wrong_shape("priors", f"(n, bits of a vector) = {expected}", priors)
    found = _native.detect(received, channel, noise, symbols, priors, options, bool(soft_symbols))
    return Detection(*found)
