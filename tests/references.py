# SPDX-License-Identifier: GPL-3.0-or-later
"""Slow, direct implementations of the definitions. They share no code with the module."""

import itertools

import numpy as np
from scipy.special import logsumexp


def label_bits(labels, width):
    return (np.asarray(labels)[..., None] >> np.arange(width - 1, -1, -1)) & 1


def per_stream(points, tx):
    return [p.astype(complex) for p in (points if isinstance(points, list) else [points] * tx)]


def bits_of(points):
    """Of each label."""
    return label_bits(np.arange(len(points)), len(points).bit_length() - 1)


def all_vectors(sets):
    """Labels, bits and symbols."""
    labels = np.indices([len(points) for points in sets]).reshape(len(sets), -1).T
    bits = np.hstack([bits_of(points)[labels[:, j]] for j, points in enumerate(sets)])
    return labels, bits, np.stack([points[labels[:, j]] for j, points in enumerate(sets)], 1)


def by_stream(llrs, sets):
    return np.split(llrs, np.cumsum([len(points).bit_length() - 1 for points in sets])[:-1], -1)


def moments(scores, values):
    """Mean and variance, for probabilities in proportion to exp(scores)."""
    weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    mean = weights @ values
    return mean, np.sum(weights * np.abs(values - mean[..., None]) ** 2, axis=-1)


def soft_symbols(llrs, sets):
    """Means and variances, with the streams last."""
    each = [moments(x @ bits_of(p).T, p) for x, p in zip(by_stream(llrs, sets), sets, strict=True)]
    return [np.stack(part, axis=-1) for part in zip(*each, strict=True)]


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
    labels, bits, symbols = all_vectors(per_stream(points, H.shape[-1]))
    llrs, best = [], []
    noises = np.broadcast_to(noise_var, (len(y), *np.shape(noise_var)[1:]))
    for received, channel, noise, prior in zip(y, H, noises, priors.astype(float), strict=True):
        metrics = channel_metrics(received, channel, noise, symbols)
        if list_size:
            metrics[np.argsort(metrics)[list_size:]] = np.inf
        metrics = metrics - bits @ prior
        llrs.append(max_log(metrics, bits) - prior)
        best.append(labels[np.argmin(metrics)])
    return np.array(llrs), np.array(best)


def log_map(y, H, noise_var, points, priors):
    """Extrinsic LLRs from sums over all vectors. A bit's own prior is left out of its sums."""
    _, bits, symbols = all_vectors(per_stream(points, H.shape[-1]))
    llrs = np.empty(priors.shape)
    noises = np.broadcast_to(noise_var, (len(y), *np.shape(noise_var)[1:]))
    for n, prior in enumerate(np.nan_to_num(priors.astype(float), posinf=1e50, neginf=-1e50)):
        metrics = channel_metrics(y[n], H[n], noises[n], symbols)
        against = (bits != (prior > 0)).astype(float)
        for b, ones in enumerate(bits.T == 1):
            scores = -metrics - against @ np.where(np.arange(len(prior)) == b, 0, np.abs(prior))
            llrs[n, b] = logsumexp(scores[ones]) - logsumexp(scores[~ones])
    return llrs


def mmse_pic(y, H, noise_var, points, priors):
    """One explicit filter per stream, for one vector."""
    rx, tx = H.shape
    sets = per_stream(points, tx)
    mean, variance = soft_symbols(priors, sets)
    priors = by_stream(priors, sets)
    llrs = []
    for j in range(tx):
        others = np.arange(tx) != j
        cancelled = y - H[:, others] @ mean[others]
        disturbance = (H[:, others] * variance[others]) @ H[
            :, others
        ].conj().T + noise_var * np.eye(rx)
        w = np.linalg.solve(disturbance, H[:, j])
        gain = np.vdot(w, H[:, j]).real
        bits = bits_of(sets[j])
        metrics = gain * np.abs(np.vdot(w, cancelled) / gain - sets[j]) ** 2 - bits @ priors[j]
        llrs.append(max_log(metrics, bits) - priors[j])
    return np.concatenate(llrs)


def layered(y, H, noise_var, points, priors):
    """Each stream's symbols in turn, the rest by ordered MMSE cancellation and MAP slicing.

    A stream's LLRs come from its own candidates and from the best of all.
    """
    streams, bits = H.shape[1], bits_of(points)
    priors = np.reshape(priors, (streams, -1))
    costs, lists = -priors @ bits.T, []
    for root in range(streams):
        labels = np.zeros((len(points), streams), int)
        labels[:, root] = range(len(points))
        rest, others = y - np.outer(points, H[:, root]), list(np.delete(range(streams), root))
        while others:
            h = H[:, others]
            errors = np.linalg.inv(h.conj().T @ h / noise_var + np.eye(len(others)))
            best = np.argmin(errors.diagonal().real)
            gain, stream = 1 - errors[best, best].real, others.pop(best)
            estimate = rest @ (errors @ h.conj().T)[best] / noise_var / gain
            distances = np.abs(estimate[:, None] - points) ** 2 * gain / (1 - gain)
            labels[:, stream] = np.argmin(distances + costs[stream], axis=1)
            rest = rest - np.outer(points[labels[:, stream]], H[:, stream])
        metrics = np.sum(np.abs(rest) ** 2, axis=1) / noise_var
        lists.append((metrics + costs[range(streams), labels].sum(axis=1), labels))
    least, winner = min(
        (metrics.min(), list(labels[metrics.argmin()])) for metrics, labels in lists
    )
    for root, (metrics, _) in enumerate(lists):
        metrics[winner[root]] = least
    return np.concatenate([max_log(metrics, bits) for metrics, _ in lists]) - priors.ravel()


def brief_propagation(y, H, noise_var, points, priors):
    """One undamped iteration, with a circular site for each stream."""
    bits = bits_of(points)
    priors = np.reshape(priors, (H.shape[1], -1))
    gram, matched = H.conj().T @ H / noise_var, H.conj().T @ y / noise_var

    def scores(precision, shift):
        pull = 2 * np.outer(shift, points.conj()).real - np.outer(precision, np.abs(points) ** 2)
        return priors @ bits.T + pull

    def fitted(scores):
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        mean = weights @ points
        precision = 1 / (weights @ np.abs(points) ** 2 - np.abs(mean) ** 2 + 1e-4)
        return precision, mean * precision

    def cavity(precision, shift):
        covariance = np.linalg.inv(gram + np.diag(precision))
        whole = 1 / covariance.diagonal().real
        return whole - precision, whole * (covariance @ (matched + shift)) - shift

    site = fitted(priors @ bits.T)
    first = cavity(*site)
    target = fitted(scores(*first))
    valid = target[0] - first[0] > 1e-3 * target[0]
    site = [np.where(valid, t - c, s) for t, c, s in zip(target, first, site, strict=True)]
    return np.concatenate([max_log(-s, bits) for s in scores(*cavity(*site))]) - priors.ravel()


def expectation_propagation(y, H, noise_var, points, priors, iterations=3, step=0.6):
    """For one vector, in natural parameters and with an explicit posterior covariance."""
    sets = per_stream(points, H.shape[1])
    priors = by_stream(priors, sets)
    real = np.kron(H.real, np.eye(2)) + np.kron(H.imag, [[0, -1], [1, 0]])
    gram = 2 / noise_var * real.T @ real
    matched = 2 / noise_var * real.T @ np.c_[y.real, y.imag].ravel()

    def tilted(precision, shift):
        scores, found = [], []
        for j, p in enumerate(sets):
            axes, own = np.c_[p.real, p.imag], slice(2 * j, 2 * j + 2)
            scores.append(bits_of(p) @ priors[j] + axes @ shift[own] - axes**2 @ precision[own] / 2)
            found += [moments(scores[j], values) for values in axes.T]
        return scores, *np.transpose(found)

    _, mean, variance = tilted(0 * matched, 0 * matched)
    site = np.array([np.ones_like(mean), mean]) / np.maximum(variance, 1e-9)
    for _ in range(iterations + 1):
        covariance = np.linalg.inv(gram + np.diag(site[0]))
        mean, variance = covariance @ (matched + site[1]), np.diag(covariance)
        cavity = np.array([1 / variance, mean / variance]) - site
        scores, new_mean, new_variance = tilted(*cavity)
        mean, variance = (
            mean + step * (new_mean - mean),
            variance + step * (new_variance - variance),
        )
        proposed = np.array([1 / variance, mean / variance]) - cavity
        site = np.where(proposed[0] * variance > 1e-3, proposed, site)
    return np.concatenate(
        [max_log(-s, bits_of(p)) - x for s, p, x in zip(scores, sets, priors, strict=True)]
    )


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
