# SPDX-License-Identifier: GPL-3.0-or-later
"""Slow, direct implementations of the definitions. They share no code with the module."""

import itertools

import numpy as np


def label_bits(labels, width):
    return (np.asarray(labels)[..., None] >> np.arange(width - 1, -1, -1)) & 1


def all_vectors(points, tx):
    labels = np.indices((len(points),) * tx).reshape(tx, -1).T
    return labels, label_bits(labels, len(points).bit_length() - 1).reshape(len(labels), -1)


def channel_metrics(y, H, noise, symbols):
    """`noise` is a variance or a covariance."""
    errors = y.astype(complex) - symbols @ H.astype(complex).T
    precision = np.linalg.inv(noise) if np.ndim(noise) else np.eye(len(y)) / noise
    return np.sum((errors.conj() @ precision) * errors, axis=1).real


def max_log(metrics, bits):
    ones = np.where(bits == 1, metrics[:, None], np.inf).min(axis=0)
    return np.where(bits == 0, metrics[:, None], np.inf).min(axis=0) - ones


def exhaustive(y, H, noise_var, points, priors, list_size=None):
    """Extrinsic LLRs and MAP labels, over all vectors or the `list_size` nearest."""
    labels, bits = all_vectors(points, H.shape[-1])
    llrs, best = [], []
    symbols = points.astype(complex)[labels]
    noises = np.broadcast_to(noise_var, (len(y), *np.shape(noise_var)[1:]))
    for received, channel, noise, prior in zip(y, H, noises, priors.astype(float), strict=True):
        metrics = channel_metrics(received, channel, noise, symbols)
        if list_size:
            metrics[np.argsort(metrics)[list_size:]] = np.inf
        metrics = metrics - bits @ prior
        llrs.append(max_log(metrics, bits) - prior)
        best.append(labels[np.argmin(metrics)])
    return np.array(llrs), np.array(best)


def mmse_pic(y, H, noise_var, points, priors):
    """One explicit filter per stream, for one vector."""
    rx, tx = H.shape
    width = len(points).bit_length() - 1
    bits = label_bits(np.arange(len(points)), width)
    priors = priors.reshape(tx, width)
    probability = np.exp(priors @ bits.T)
    probability /= probability.sum(axis=1, keepdims=True)
    mean = probability @ points
    variance = probability @ np.abs(points) ** 2 - np.abs(mean) ** 2
    llrs = []
    for j in range(tx):
        others = np.arange(tx) != j
        cancelled = y - H[:, others] @ mean[others]
        disturbance = (H[:, others] * variance[others]) @ H[
            :, others
        ].conj().T + noise_var * np.eye(rx)
        w = np.linalg.solve(disturbance, H[:, j])
        gain = np.vdot(w, H[:, j]).real
        metrics = gain * np.abs(np.vdot(w, cancelled) / gain - points) ** 2 - bits @ priors[j]
        llrs.append(max_log(metrics, bits) - priors[j])
    return np.concatenate(llrs)


def convolve(bits, generators):
    length = max(generators).bit_length()
    taps = [label_bits(g, length) for g in generators]
    return np.stack([np.convolve(bits, t)[: len(bits)] % 2 for t in taps], axis=1).ravel()


def over_all_codewords(llrs, generators, terminated, log_map):
    """Extrinsic and information LLRs. Infinite where a bit can take only one value."""
    tail = (max(generators).bit_length() - 1) * terminated
    free = len(llrs) // len(generators) - tail
    inputs = np.array([word + (0,) * tail for word in itertools.product((0, 1), repeat=free)])
    words = np.array([convolve(word, generators) for word in inputs])
    scores = words @ llrs.astype(float)
    combine = np.logaddexp.reduce if log_map else np.max

    def ratio(bits):
        one, zero = (combine(np.where(bits == v, scores[:, None], -np.inf), axis=0) for v in (1, 0))
        return one - zero

    return ratio(words) - llrs, ratio(inputs)
