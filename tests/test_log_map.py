# SPDX-License-Identifier: GPL-3.0-or-later
"""The exact a-posteriori detector, alone and in the loop."""

import math

import numpy as np
import pytest
import references
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import gaussian, json_lines, turbomimo, vectors
from test_reestimation import Frame


def assert_exact(found, expected):
    """To 0.01, or to what single precision holds of an LLR above 10,000."""
    np.testing.assert_array_less(np.abs(found - expected), np.maximum(0.01, 1e-6 * abs(expected)))


@settings(max_examples=25)
@given(
    sizes=st.lists(st.sampled_from([2, 2, 4, 16, 64, 1024, -8, -16]), min_size=1, max_size=8).map(
        lambda sizes: [m for i, m in enumerate(sizes) if abs(math.prod(sizes[: i + 1])) <= 1024]
    ),
    rx=st.sampled_from([1, 2, 4, 9]),
    snr_db=st.sampled_from([-10, 5, 15, 40, 80]),
    prior_size=st.sampled_from([0, 2, 30, 1e4, 1e25]),
    llr_max=st.sampled_from([3, math.inf, math.inf]),
    seed=st.integers(0, 2**32),
)
def test_equals_the_sum_over_all_vectors(isa, sizes, rx, snr_db, prior_size, llr_max, seed):
    rng, n, noise_var = np.random.default_rng(seed), 5, 10 ** (-snr_db / 10)
    sets = [tm.qam(m) if m > 0 else gaussian(rng, -m).astype(np.complex64) for m in sizes]
    H = gaussian(rng, n, rx, len(sets)).astype(np.complex64)
    H[0, :, 0], H[1, :, 0] = H[0, :, -1], 0 if len(sets) > 1 else 1
    sent = np.stack([rng.choice(points, n) for points in sets], axis=1)
    y = np.einsum("nij,nj->ni", H, sent) + math.sqrt(noise_var) * gaussian(rng, n, rx)
    y = y.astype(np.complex64)
    priors = prior_size * rng.standard_normal((n, sum(abs(m).bit_length() - 1 for m in sizes)))
    priors[2:4] = rng.choice([-np.inf, np.inf, np.nan, 1.5], priors[2:4].shape)
    priors = priors.astype(np.float32)
    found = tm.detect(y, H, noise_var, sets, priors, llr_max, detector="log-map")
    expected = references.log_map(y, H, noise_var, sets, priors)
    assert_exact(found.extrinsic, np.clip(expected, -llr_max, llr_max))


@pytest.mark.parametrize(("size", "tx", "snr_db"), [(16, 4, 5), (4, 8, 35)])
def test_large_trees_and_their_labels(size, tx, snr_db):
    rng = np.random.default_rng(size)
    y, H, noise_var, _ = vectors(rng, 19, tx, tx, tm.qam(size), snr_db)
    priors = (3 * rng.standard_normal((19, 16))).astype(np.float32)
    found = tm.detect(y, H, noise_var, tm.qam(size), priors, detector="log-map")
    expected = references.log_map(y[17:], H[17:], noise_var, tm.qam(size), priors[17:])
    assert_exact(found.extrinsic[17:], expected)
    searched = tm.detect(y, H, noise_var, tm.qam(size), priors)
    np.testing.assert_array_equal(found.labels, searched.labels)


def test_the_largest_tree_is_the_sum_of_its_independent_streams():
    rng, points = np.random.default_rng(1), tm.qam(1024)
    y, priors = gaussian(rng, 3, 2).astype(np.complex64), rng.standard_normal((3, 2, 10))
    found = tm.detect(y, np.eye(2), 0.1, points, priors, detector="log-map")
    each = references.log_map(
        y.reshape(6, 1), np.ones((6, 1, 1)), 0.1, points, priors.reshape(6, 10)
    )
    assert_exact(found.extrinsic, each.reshape(3, 20))


@pytest.mark.parametrize(("matrices", "covariances"), [(1, 1), (1, 70), (70, 1), (70, 70)])
def test_a_noise_covariance(matrices, covariances):
    rng = np.random.default_rng(2)
    H, mixing = gaussian(rng, matrices, 3, 2), gaussian(rng, covariances, 3, 4) / 3
    C = mixing @ mixing.conj().swapaxes(1, 2)
    y, priors = gaussian(rng, 70, 3), rng.standard_normal((70, 4))
    found = tm.detect(y, H, C, tm.qam(4), priors, detector="log-map")
    expected = references.log_map(y, np.broadcast_to(H, (70, 3, 2)), C, tm.qam(4), priors)
    assert_exact(found.extrinsic, expected)


def test_more_hypotheses_are_refused_at_once():
    points = [tm.qam(1024), tm.qam(1024), tm.qam(2)]
    fmt = tm.frame_format(3, points)
    for attempt in (
        lambda **how: tm.detect(np.ones((0, 3)), np.eye(3), 1, points, **how),
        lambda **how: tm.Link(fmt, **how),
        lambda **how: tm.sphere_detector(fmt, 3, **how),
        lambda **how: tm.turbo_receiver(fmt, 3, **how),
        lambda **how: tm.ofdm_receiver([tm.frame_format(1), fmt], **how),
    ):
        with pytest.raises(ValueError, match=r"at most 2\^20 hypotheses.* 2\^21"):
            attempt(detector="log-map")
    flags = ("--detector", "log-map", "--constellation", 64)
    assert "2^24" in turbomimo("simulate", *flags, status=2).stderr


def test_the_simulator_runs_it_as_it_runs_the_definition():
    def definition(y, H, noise_var, points, priors):
        return references.log_map(y, H, noise_var, points, priors)

    fmt = tm.frame_format(2, tm.qam(4), vectors=24)
    theirs, max_log = (
        tm.simulate(3, tm.Link(fmt, "tgn-c", detector=each), 2, frames=6)
        for each in (definition, "sphere")
    )
    flags = "--streams 2 --constellation qpsk --vectors 24 --snr 3 --iterations 2 --frames 6"
    ours = json_lines("simulate", "--detector", "log-map", *flags.split())
    errors = [[row["bit_errors"] for row in rows] for rows in (ours, theirs, max_log)]
    assert errors[0] == errors[1] != errors[2]


@pytest.mark.parametrize(
    ("mcs", "options", "searched"),
    [
        (11, {}, False),
        (27, {"threads": 2}, False),
        (27, {"frame_budget": 0.02}, True),
        (29, {"frame_budget": 0}, True),  # 2^24 hypotheses
    ],
)
def test_the_search_takes_a_packet_that_is_too_much(mcs, options, searched):
    data = bytes(range(250)) * 2
    heard = tm.impair(tm.wifi_modulate(data, mcs), gap=500, snr_db=30, seed=1)
    receiver = tm.wifi_receiver(len(heard), detector="log-map", **options)
    (packet,) = receiver._decode(heard)
    assert packet["crc_ok"]
    counters = receiver.stats()["detector"]
    assert (counters["nodes"] > 0) == (counters["over_budget_frames"] == 1) == searched


def test_it_works_under_a_channel_that_is_estimated_again():
    frame = Frame(doppler=1500)
    assert frame.receive(None, detector="log-map")["errors"] > 0
    assert frame.receive({}, detector="log-map")["errors"] == frame.stats["nodes"] == 0
