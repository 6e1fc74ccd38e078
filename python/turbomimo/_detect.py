# SPDX-License-Identifier: GPL-3.0-or-later
"""MIMO detection on arrays."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._base.arguments import (
    Array,
    bits_per_vector,
    numeric,
    stream_points,
    whole,
    wrong_shape,
)
from ._options import DETECTOR, DETECTORS, detector_options
from ._own_detector import Detector
from ._transmit_noise import evm_powers, symbol_energies, with_transmit_noise

_PLAIN = {str, int, float, bool, type(None)}
_SEARCH = [name for name in DETECTOR if name != "frame_budget"]
"""The options that `detect` takes, in the order of its arguments."""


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


def _options(llr_max: float, *search: Any) -> Any:
    return detector_options(llr_max=llr_max, **dict(zip(_SEARCH, search, strict=True)))


# A user's detector may call `detect` for each frame, and the checks would take as long.
_remembered_options = lru_cache(64, typed=True)(_options)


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
    detector: str | Detector = "sphere",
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
            approximate "list", "ep" (expectation propagation), "mmse-pic" or "mmse". Or your own
            function of (y, H, noise_var, points, priors), or its name as "module:function". It
            returns the extrinsic LLRs, which are then clipped and scaled; see docs/own.md.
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
    given = (llr_max, detector, qr, max_nodes, tight_priors, list_size)
    more = (llr_scale, clipped_scale, ep_iterations)
    plain = _PLAIN.issuperset(map(type, given + more)) and detector in DETECTORS
    options = (_remembered_options if plain else _options)(*given, *more)
    usual = evm_db is None and not soft_symbols
    if usual and (found := _native.detect_plain(y, H, noise_var, points, priors, options)):
        return Detection(*found)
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
