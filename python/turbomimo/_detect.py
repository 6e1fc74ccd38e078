# SPDX-License-Identifier: GPL-3.0-or-later
"""MIMO detection on arrays."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._base.arguments import Array, numeric, stream_points, whole
from ._base.batches import noise_of, priors_of, vectors_and_channels
from ._options import DETECTOR, DETECTORS, detector_options
from ._own_detector import Detector
from ._transmit_noise import evm_powers, symbol_energies, with_transmit_noise

LABELLINGS = ("802.11", "3gpp")
_PLAIN = {str, int, float, bool, type(None)}
_SEARCH = [name for name in DETECTOR if name != "frame_budget"]
"""The options that `detect` takes, in the order of its arguments."""


@dataclass(frozen=True)
class Detection:
    extrinsic: Array
    """(..., bits of a vector): extrinsic LLRs, by stream and then bit."""
    labels: Array
    """(..., tx): the MAP symbols, as indices into the points."""
    nodes: Array
    """(...): nodes visited by "scalar" and "list", nodes expanded by "sphere", else 0."""
    budget_hits: int
    """The number of vectors whose search `max_nodes` cut short."""
    symbol_mean: Array | None = None
    """(..., tx), with `soft_symbols`: each symbol's mean, given y and the priors."""
    symbol_var: Array | None = None
    """(..., tx), with `soft_symbols`: its variance."""


def qam(size: int, labels: str = "802.11") -> Array:
    """2, 4, 16, 64, 256 or 1024 points of unit energy, indexed by their Gray labels.

    With "802.11", the first half of a label sets the real part. With "3gpp" (TS 38.211, as in LTE
    and NR), the bits go to the two parts in turn, a 0 is positive, and BPSK lies on the diagonal.
    """
    if not isinstance(labels, str) or labels.lower() not in LABELLINGS:
        raise ValueError(f"labels must be '802.11' or '3gpp', not {labels!r}")
    points = np.asarray(_native.qam(whole("size", size)))
    if labels.lower() == "802.11":
        return points
    if size == 2:
        return np.asarray(points * -(1 + 1j) / math.sqrt(2), np.complex64)
    # Along one axis, 3GPP's label is 802.11's with every bit inverted.
    width = len(points).bit_length() - 1
    by_axis = points[::-1].reshape((2,) * width)
    return by_axis.transpose(np.arange(width).reshape(2, -1).T.ravel()).flatten()


def _options(llr_max: float, *search: Any) -> Any:
    return detector_options(llr_max=llr_max, **dict(zip(_SEARCH, search, strict=True)))


# A user's detector may call `detect` for each frame, and the checks would take as long.
_remembered_options = lru_cache(64, typed=True)(_options)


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
    With "log-map", -ln sum exp(-d) takes the place of each min d.
    A vector with a NaN or an infinity in y or H gets zero LLRs.

    The results have y's leading axes, to which those of H, noise_var and priors broadcast. An
    argument that does not fit so is read without its axes of size 1, such as `loadmat` leaves.

    Args:
        y: (..., rx) received vectors, or columns (..., rx, 1).
        H: (..., rx, tx), or (rx, tx) for all vectors; tx <= 8 and rx <= 64. There may be
            more streams than antennas.
        noise_var: per complex sample; a scalar or (...). Or the noise's covariance C, as
            (..., rx, rx) or (rx, rx), which makes the first term (y - H s)^H C^-1 (y - H s).
            A real array with just y's leading shape is variances. Any other that ends in
            (rx, rx) is covariances.
        points: the constellation, indexed by label with the first bit most significant; or a
            list of one for each stream.
        priors: a-priori LLRs, as (..., bits of a vector) or (..., tx, bits of a symbol).
        llr_max: the clipping level. A lower one makes the search shorter.
        detector: "sphere" (SIMD) or "scalar" (the paper's search), both exact max-log;
            "log-map", the exact a-posteriori LLRs, for up to 20 bits a vector; or the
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
    batch, received, channel = vectors_and_channels(y, H)
    rx, tx = channel.shape[1:]
    noise = noise_of(noise_var, batch, rx)
    symbols = stream_points(points, tx)
    if evm_db is not None:
        levels = numeric("evm_db", evm_db, np.float64).squeeze()
        noise = with_transmit_noise(
            noise, channel, evm_powers(levels, tx) * symbol_energies(symbols)
        )
    llrs = None if priors is None else priors_of(priors, batch, symbols)
    found = _native.detect(received, channel, noise, symbols, llrs, options, bool(soft_symbols))
    if len(batch) != 1:
        found = [
            each.reshape(batch + each.shape[1:]) if isinstance(each, np.ndarray) else each
            for each in found
        ]
    return Detection(*found)
