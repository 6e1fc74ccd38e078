# SPDX-License-Identifier: GPL-3.0-or-later
"""Extrinsic information transfer (S. ten Brink, 2001)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _native
from .._base.arguments import Array, whole
from .._code.convolutional import bcjr_metric
from .._detect import detect
from .link import Link


def mutual_information(llrs: Array, bits: Array) -> float:
    """From histograms, since max-log and clipped LLRs are not true log-likelihood ratios."""
    bins = np.rint(32 * np.tanh(llrs.ravel() / 6)).astype(int) + 32
    joint = np.bincount(2 * bins + bits.ravel(), minlength=130).reshape(-1, 2) / bins.size
    apart = joint.sum(0) * joint.sum(1, keepdims=True)
    seen = joint > 0
    return float(np.sum(joint[seen] * np.log2(joint[seen] / apart[seen])))


def gaussian_priors(bits: Array, information: float, rng: np.random.Generator) -> Array:
    """LLRs of a BPSK channel that carries this much information per bit."""
    deviations = np.linspace(0, 12, 600)[:, None]
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    loss = np.logaddexp(0, -(deviations**2) / 2 - deviations * nodes) @ weights / weights.sum()
    deviation = np.interp(information, 1 - loss / np.log(2), deviations[:, 0])
    llrs: Array = (2.0 * bits - 1) * deviation**2 / 2 + deviation * rng.standard_normal(bits.shape)
    return llrs


@dataclass(frozen=True)
class Received:
    """Frames of a link at one SNR. Each array has a row for each frame."""

    link: Link
    snr_db: float
    noise_var: float
    y: Array
    H: Array
    signs: Array
    """Of the channel bits: ±1, or 0 for one that carries nothing."""

    @classmethod
    def over(cls, link: Link, snr_db: float, frames: int, seed: int) -> "Received":
        fmt = link._fmt
        batches = -(-whole("frames", frames, 1, 2**25 // fmt.channel_bits) // link._batch_frames)
        sent = [link._transmit(snr_db, seed, batch) for batch in range(batches)]
        y, H, bits = (
            np.concatenate([getattr(s, n) for s in sent])[:frames] for n in ("y", "H", "bits")
        )
        coded = np.asarray(fmt.code.encode(bits.reshape(frames * max(fmt.codewords, 1), -1)))
        signs = fmt.interleave(2.0 * coded.reshape(frames, -1) - 1)
        return cls(link, snr_db, sent[0].noise_var, y, H, signs)

    def only(self, frames: Array) -> "Received":
        return replace(self, y=self.y[frames], H=self.H[frames], signs=self.signs[frames])

    def information(self, llrs: Array) -> float:
        carried = self.signs != 0
        return mutual_information(llrs[carried], self.signs[carried] > 0)

    def priors(self, information: float, rng: np.random.Generator) -> Array:
        return gaussian_priors(self.signs > 0, information, rng)

    def detect(self, priors: Array) -> Array:
        link, fmt = self.link, self.link._fmt
        H = self.H[:, np.arange(fmt.vectors) % self.H.shape[1]].reshape(-1, *self.H.shape[2:])
        y, priors = self.y.reshape(len(H), -1), (priors * (self.signs != 0)).reshape(len(H), -1)
        options = {name: value for name, value in link._options.items() if name != "frame_budget"}
        options["llr_max"] = link._clipping_level(self.snr_db)
        step = fmt.vectors if callable(options["detector"]) else len(H)  # a user's gets one frame
        results = [
            detect(y[at], H[at], self.noise_var, fmt.points, priors[at], **options).extrinsic
            for at in (slice(first, first + step) for first in range(0, len(H), step))
        ]
        return np.concatenate(results).reshape(self.signs.shape)


def exit_chart(
    link: Link, snr_db: float, iterations: int, frames: int, seed: int
) -> dict[str, Any]:
    """Both transfer curves under Gaussian priors, and the path that the real loop takes."""
    received = Received.over(link, snr_db, frames, seed)
    information, detector = received.information, received.detect

    def decoder(llrs: Array) -> Array:
        options = _native.decoder_options(bcjr_metric(**link._decoder), link._sweeps)
        return np.asarray(link._fmt._transfer(llrs, options))

    rng = np.random.default_rng(seed)
    levels = np.linspace(0, 0.999, 21).tolist()
    chart: dict[str, Any] = {"snr_db": snr_db, "prior": levels, "detector": [], "decoder": []}
    for level in levels:
        priors = received.priors(level, rng)
        chart["detector"].append(information(detector(priors)))
        chart["decoder"].append(information(decoder(priors)))

    priors, path = np.zeros(received.signs.shape), [(0.0, 0.0)]
    for _ in range(whole("iterations", iterations, 1, 64)):
        llrs = detector(priors)
        path.append((path[-1][0], information(llrs)))
        priors = decoder(llrs)
        path.append((information(priors), path[-1][1]))
    return chart | {"trajectory": path}
