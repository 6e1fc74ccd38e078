# SPDX-License-Identifier: GPL-3.0-or-later
import math
import os
import signal
import threading

import numpy as np
import pytest
import references
from gnuradio import digital
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import gaussian, vectors

EXACT = ["sphere", "scalar"]
ALL = [*EXACT, "list", "mmse", "mmse-pic", "ep", "log-map"]
SHAPES = [(bits, tx) for bits in range(1, 11) for tx in range(1, 9) if bits * tx <= 12]


def assert_llrs(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=5e-3)


@settings(max_examples=150)
@given(
    shape=st.sampled_from(SHAPES),
    extra_antennas=st.sampled_from([-7, -2, -1, 0, 0, 0, 1, 9]),
    square=st.booleans(),
    snr_db=st.sampled_from([-5, 5, 12, 25]),
    prior_size=st.sampled_from([0, 1, 4, 30]),
    llr_max=st.sampled_from([0, 0.5, 2, 6, math.inf]),
    qr=st.sampled_from(["plain", "sorted", "regularised"]),
    seed=st.integers(0, 2**32),
)
def test_equals_exhaustive_search(
    isa, shape, extra_antennas, square, snr_db, prior_size, llr_max, qr, seed
):
    bits, tx = shape
    rng = np.random.default_rng(seed)
    is_qam = square and bits in (1, 2, 4, 6, 8, 10)
    points = tm.qam(2**bits) if is_qam else (3 * gaussian(rng, 2**bits) + 1).astype(np.complex64)
    y, H, noise_var, _ = vectors(rng, 19, max(1, tx + extra_antennas), tx, points, snr_db)
    priors = (prior_size * rng.standard_normal((19, tx * bits))).astype(np.float32)
    llrs, labels = references.exhaustive(y, H, noise_var, points, priors)
    for options in ({}, {"detector": "scalar"}, {"detector": "scalar", "tight_priors": False}):
        found = tm.detect(
            y, H, noise_var, points, priors if prior_size else None, llr_max, qr=qr, **options
        )
        assert_llrs(found.extrinsic, np.clip(llrs, -llr_max, llr_max))
        np.testing.assert_array_equal(found.labels, labels)


@pytest.mark.parametrize("size", [2, 4, 16, 64])
def test_two_streams_stay_exact_as_their_llrs_reach_the_clipping_level(isa, size):
    rng = np.random.default_rng(size)
    points, H = tm.qam(size), np.tile([[1, 0.7j], [0.2, 1]], (640, 1, 1))
    sent = np.einsum("nij,nj->ni", H, rng.choice(points, (640, 2)))
    noise, clipped = gaussian(rng, 640, 2), []
    for noise_var in np.geomspace(0.4, 0.03, 8) / size:
        y = sent + math.sqrt(noise_var) * noise
        priors = np.zeros((640, 2 * (size.bit_length() - 1)))
        llrs, labels = references.exhaustive(y, H, noise_var, points, priors)
        found = tm.detect(y, H, noise_var, points, None, 15)
        assert_llrs(found.extrinsic, np.clip(llrs, -15, 15))
        np.testing.assert_array_equal(found.labels, labels)
        clipped.append(np.mean(np.abs(llrs) > 15))
    assert clipped[0] < 0.97 < 0.999 < clipped[-1]


@pytest.mark.parametrize(
    ("size", "tx", "n"), [(16, 4, 24), (4, 8, 8), (64, 3, 4), (256, 2, 8), (1024, 2, 1)]
)
def test_large_trees_equal_exhaustive_search(isa, size, tx, n):
    rng = np.random.default_rng(size)
    points = tm.qam(size)
    y, H, noise_var, _ = vectors(rng, n, tx, tx, points, 10)
    priors = 4 * rng.standard_normal((n, tx * (size.bit_length() - 1)))
    llrs, labels = references.exhaustive(y, H, noise_var, points, priors)
    for detector in EXACT:
        for llr_max in (0, 2, math.inf):
            found = tm.detect(y, H, noise_var, points, priors, llr_max, detector=detector)
            assert_llrs(found.extrinsic, np.clip(llrs, -llr_max, llr_max))
            np.testing.assert_array_equal(found.labels, labels)


@pytest.mark.parametrize(
    ("size", "rx", "tx", "snr_db", "llr_max", "n"),
    [
        (16, 4, 4, 10, 2, 3000),
        (16, 4, 4, 15, math.inf, 1000),
        (64, 4, 4, 22, math.inf, 100),
        (16, 8, 8, 20, 4, 100),
        (256, 64, 8, 25, 5, 50),
        (64, 6, 5, 22, 3, 100),
        (256, 3, 3, 20, math.inf, 9),  # lists that overflow
        (256, 4, 4, 28, 8, 40),  # labels that fill a word
        (16, 2, 4, 20, math.inf, 19),
        (16, 6, 6, 12, math.inf, 9),
        (1024, 4, 4, 40, 6, 10),
        (1024, 16, 8, 35, 4, 10),
    ],
)
def test_simd_equals_scalar_beyond_exhaustive_reach(isa, size, rx, tx, snr_db, llr_max, n):
    rng = np.random.default_rng(1)
    y, H, noise_var, _ = vectors(rng, n, rx, tx, tm.qam(size), snr_db)
    for priors in (None, 3 * rng.standard_normal((n, tx * (size.bit_length() - 1)))):
        fast, slow = (
            tm.detect(y, H, noise_var, tm.qam(size), priors, llr_max, detector=d) for d in EXACT
        )
        assert_llrs(fast.extrinsic, slow.extrinsic)
        np.testing.assert_array_equal(fast.labels, slow.labels)


@pytest.mark.parametrize("snr_db", [10, 40])
@pytest.mark.parametrize(("size", "rx", "tx"), [(64, 1, 2), (16, 2, 4), (4, 1, 7)])
def test_more_streams_than_antennas_equal_exhaustive_search(isa, size, rx, tx, snr_db):
    rng = np.random.default_rng(16)
    points = tm.qam(size)
    y, H, noise_var, _ = vectors(rng, 4, rx, tx, points, snr_db)
    priors = rng.standard_normal((4, tx * (size.bit_length() - 1)))
    llrs, labels = references.exhaustive(y, H, noise_var, points, priors)
    for detector in EXACT:
        for qr in ("plain", "sorted", "regularised"):
            found = tm.detect(y, H, noise_var, points, priors, detector=detector, qr=qr)
            assert_llrs(found.extrinsic, llrs)
            np.testing.assert_array_equal(found.labels, labels)


@pytest.mark.parametrize(("rx", "tx"), [(1, 2), (2, 2), (2, 3), (5, 3)])
@pytest.mark.parametrize(("matrices", "covariances"), [(1, 1), (1, 70), (70, 1), (70, 70)])
def test_a_noise_covariance_equals_exhaustive_search(isa, rx, tx, matrices, covariances):
    rng = np.random.default_rng(17)
    points, H = tm.qam(4), gaussian(rng, matrices, rx, tx).astype(np.complex64)
    # White noise, and an interferer that is 40 dB stronger.
    mixing = np.concatenate(
        [np.tile(0.3 * np.eye(rx), (covariances, 1, 1)), 30 * gaussian(rng, covariances, rx, 1)], 2
    )
    C = mixing @ mixing.conj().swapaxes(1, 2)
    y = H @ rng.choice(points, (70, tx, 1)) + mixing @ gaussian(rng, 70, rx + 1, 1)
    y, priors = y[..., 0].astype(np.complex64), rng.standard_normal((70, 2 * tx))
    llrs, labels = references.exhaustive(y, np.broadcast_to(H, (70, rx, tx)), C, points, priors)
    for detector in [*EXACT, "list"]:
        found = tm.detect(y, H if matrices > 1 else H[0], C, points, priors, detector=detector)
        assert_llrs(found.extrinsic, llrs)
        np.testing.assert_array_equal(found.labels, labels)


@pytest.mark.parametrize("list_size", [1, 7, 64, 4096])
def test_list_decoder_is_max_log_over_the_nearest_vectors(list_size):
    rng = np.random.default_rng(2)
    points = tm.qam(16)
    y, H, noise_var, _ = vectors(rng, 40, 3, 3, points, 10)
    priors = 3 * rng.standard_normal((40, 12))
    llrs, labels = references.exhaustive(y, H, noise_var, points, priors, list_size)
    found, blind = (
        tm.detect(y, H, noise_var, points, p, detector="list", list_size=list_size)
        for p in (priors, None)
    )
    assert_llrs(found.extrinsic, np.nan_to_num(llrs, posinf=8, neginf=-8))
    np.testing.assert_array_equal(found.labels, labels)
    np.testing.assert_array_equal(found.nodes, blind.nodes)
    assert found.nodes.min() >= list_size + 2
    if list_size == 4096:
        assert set(found.nodes) == {16 + 256 + 4096}


@pytest.mark.parametrize(
    ("size", "rx", "tx"), [(2, 1, 1), (16, 4, 4), (64, 5, 2), (8, 8, 8), (4, 1, 2), (16, 2, 4)]
)
@pytest.mark.parametrize("detector", ["mmse", "mmse-pic"])
def test_linear_detectors_equal_their_definition(isa, detector, size, rx, tx):
    rng = np.random.default_rng(3)
    points = gaussian(rng, 8) + 0.5 if size == 8 else tm.qam(size).astype(complex)
    y, H, noise_var, _ = vectors(rng, 21, rx, tx, points, 14)
    priors = 3 * rng.standard_normal((21, tx * (size.bit_length() - 1)))
    used = priors * (detector == "mmse-pic")
    expected = [
        references.mmse_pic(y[i], H[i].astype(complex), noise_var, points, used[i])
        for i in range(21)
    ]
    found = tm.detect(y, H, noise_var, points, priors, detector=detector)
    np.testing.assert_allclose(found.extrinsic, expected, rtol=2e-3, atol=5e-3)


def uplink(rng, n, rx, sizes, noise_var):
    """Users of unequal power. A negative size is a constellation that is no QAM."""
    sets = [rng.uniform(0.5, 2) * (tm.qam(m) if m > 0 else gaussian(rng, -m)) for m in sizes]
    sets = [points.astype(np.complex64) for points in sets]
    H = gaussian(rng, n, rx, len(sets)).astype(np.complex64)
    sent = np.stack([rng.choice(points, n) for points in sets], axis=1)
    y = np.einsum("nij,nj->ni", H, sent) + math.sqrt(noise_var) * gaussian(rng, n, rx)
    priors = 2 * rng.standard_normal((n, sum(abs(m).bit_length() - 1 for m in sizes)))
    return y.astype(np.complex64), H, sets, priors


@settings(max_examples=40)
@given(
    sizes=st.lists(st.sampled_from([2, 2, 2, 4, 4, 16, 64, 1024, -8]), min_size=2, max_size=8).map(
        lambda sizes: [m for i, m in enumerate(sizes) if abs(math.prod(sizes[: i + 1])) <= 4096]
    ),
    rx=st.sampled_from([1, 2, 4, 9]),
    noise_var=st.sampled_from([0.02, 0.5]),
    llr_max=st.sampled_from([0, 3, math.inf]),
    qr=st.sampled_from(["plain", "sorted", "regularised"]),
    with_priors=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_a_constellation_per_stream_and_soft_symbols_equal_exhaustive_search(
    isa, sizes, rx, noise_var, llr_max, qr, with_priors, seed
):
    y, H, sets, priors = uplink(np.random.default_rng(seed), 18, rx, sizes, noise_var)
    llrs, labels = references.exhaustive(y, H, noise_var, sets, priors * with_priors)
    llrs = np.clip(llrs, -llr_max, llr_max)
    mean, variance = references.soft_symbols(llrs + priors * with_priors, sets)
    arguments = (y, H, noise_var, sets, priors if with_priors else None, llr_max)
    for detector in EXACT:
        found = tm.detect(*arguments, detector=detector, qr=qr, soft_symbols=True)
        assert_llrs(found.extrinsic, llrs)
        np.testing.assert_array_equal(found.labels, labels)
        assert_llrs(found.symbol_mean, mean)
        assert_llrs(found.symbol_var, variance)


def test_eight_unequal_streams_agree_in_all_three_searches(isa):
    rng = np.random.default_rng(18)
    y, H, sets, priors = uplink(rng, 20, 12, [1024, 2, 64, 4, 256, 16, 1024, 4], 0.01)
    fast, slow = (tm.detect(y, H, 0.01, sets, priors, 6, detector=d) for d in EXACT)
    assert_llrs(fast.extrinsic, slow.extrinsic)
    np.testing.assert_array_equal(fast.labels, slow.labels)
    listed = tm.detect(y, H, 0.01, sets, priors, detector="list")
    np.testing.assert_array_equal(listed.labels, slow.labels)


@pytest.mark.parametrize(
    ("rx", "sizes"), [(1, [16]), (8, [64] * 8), (2, [4] * 4), (20, [1024, 2, -8, 16])]
)
def test_filters_equal_their_definition_on_any_streams(isa, rx, sizes):
    y, H, sets, priors = uplink(np.random.default_rng(19), 17, rx, sizes, 0.2)
    for detector, reference in [
        ("ep", references.expectation_propagation),
        ("mmse-pic", references.mmse_pic),
    ]:
        expected = [reference(y[i], H[i].astype(complex), 0.2, sets, priors[i]) for i in range(17)]
        found = tm.detect(y, H, 0.2, sets, priors, detector=detector)
        np.testing.assert_allclose(found.extrinsic, expected, rtol=5e-3, atol=2e-2)


def test_expectation_propagation_has_a_fraction_of_the_linear_errors():
    y, H, noise_var, labels = vectors(np.random.default_rng(20), 2000, 8, 8, tm.qam(64), 30)
    linear, once, thrice = (
        np.sum(tm.detect(y, H, noise_var, tm.qam(64), **options).labels != labels)
        for options in (
            {"detector": "mmse"},
            {"detector": "ep", "ep_iterations": 1},
            {"detector": "ep"},
        )
    )
    assert 4 * thrice < linear > once > thrice


def test_soft_symbols_take_odd_priors_and_erased_vectors(isa):
    priors = [[np.inf, -np.inf], [np.nan, 0]]
    found = tm.detect(np.full((2, 1), np.nan), [[1]], 1, tm.qam(4), priors, soft_symbols=True)
    assert_llrs(found.symbol_mean, [[tm.qam(4)[0b10]], [0]])
    assert_llrs(found.symbol_var, [[0], [1]])
    assert tm.detect([[1]], [[1]], 1, tm.qam(4)).symbol_mean is None


def test_node_counts_follow_the_paper():
    rng = np.random.default_rng(4)
    points = tm.qam(16)
    y, H, noise_var, labels = vectors(rng, 300, 4, 4, points, 15)
    priors = rng.standard_normal((300, 16))

    def nodes(llr_max, **options):
        return tm.detect(
            y, H, noise_var, points, priors, llr_max, detector="scalar", **options
        ).nodes.mean()

    assert nodes(0) < nodes(3) < nodes(math.inf)
    assert nodes(3) < nodes(3, qr="sorted") < nodes(3, qr="plain")
    assert nodes(3) < nodes(3, tight_priors=False)
    # With no noise and no clipping range, only the path to the sent leaf is visited.
    clean = np.einsum("nij,nj->ni", H, points[labels])
    assert set(
        tm.detect(clean, H, 1e-4, points, None, 0, detector="scalar", qr="sorted").nodes
    ) == {4}


@pytest.mark.parametrize("detector", [*EXACT, "list"])
@pytest.mark.parametrize("budget", [1, 20, 300])
def test_budget_bounds_the_search_and_leaves_usable_llrs(isa, detector, budget):
    rng = np.random.default_rng(5)
    points = tm.qam(16)
    y, H, noise_var, labels = vectors(rng, 200, 8, 8, points, 25)
    found = tm.detect(y, H, noise_var, points, max_nodes=budget, detector=detector)
    assert found.nodes.max() <= max(budget, 8)
    assert found.budget_hits > 100
    assert np.isfinite(found.extrinsic).all()
    assert (
        np.mean((found.extrinsic > 0) == references.label_bits(labels, 4).reshape(200, -1)) > 0.93
    )


@pytest.mark.parametrize(
    ("size", "tx", "snr_db", "budget"), [(16, 4, 12, 100), (64, 4, 22, 90), (16, 6, 12, 600)]
)
def test_a_budget_changes_only_the_vectors_that_reach_it(isa, size, tx, snr_db, budget):
    y, H, noise_var, _ = vectors(np.random.default_rng(6), 203, tx, tx, tm.qam(size), snr_db)
    free, capped = (
        tm.detect(y, H, noise_var, tm.qam(size), None, 8, max_nodes=m) for m in (None, budget)
    )
    assert capped.nodes.max() <= budget
    cut = np.abs(free.extrinsic - capped.extrinsic).max(axis=1) > 1e-3
    assert 10 < cut.sum() <= capped.budget_hits < 180
    assert np.abs(capped.extrinsic[cut]).max() <= 4
    assert np.mean((capped.extrinsic[cut] > 0) == (free.extrinsic[cut] > 0)) > 0.85


@pytest.mark.parametrize("tx", [2, 3])
def test_square_grids_of_any_levels_and_labels_stay_exact(isa, tx):
    rng = np.random.default_rng(18)
    points = (rng.standard_normal((4, 1)) + 1 + 3j * rng.standard_normal(4)).ravel()
    points = points.astype(np.complex64)
    y, H, noise_var, _ = vectors(rng, 43, tx, tx, points, 15)
    priors = 3 * rng.standard_normal((43, 4 * tx))
    llrs, labels = references.exhaustive(y, H, noise_var, points, priors)
    for llr_max in (0, 3, math.inf):
        found = tm.detect(y, H, noise_var, points, priors, llr_max)
        assert_llrs(found.extrinsic, np.clip(llrs, -llr_max, llr_max))
        np.testing.assert_array_equal(found.labels, labels)


def test_budget_that_is_not_reached_changes_nothing():
    y, H, noise_var, _ = vectors(np.random.default_rng(6), 300, 4, 4, tm.qam(16), 15)
    free, capped = (tm.detect(y, H, noise_var, tm.qam(16), max_nodes=m) for m in (None, 5000))
    assert capped.budget_hits == 0
    np.testing.assert_array_equal(free.extrinsic, capped.extrinsic)


def test_correction_scales_clipped_and_unclipped_llrs_apart():
    y, H, noise_var, _ = vectors(np.random.default_rng(7), 50, 4, 4, tm.qam(16), 15)
    plain = tm.detect(y, H, noise_var, tm.qam(16), llr_max=2).extrinsic
    scaled = tm.detect(y, H, noise_var, tm.qam(16), llr_max=2, llr_scale=0.5, clipped_scale=3)
    assert_llrs(scaled.extrinsic, np.where(np.abs(plain) == 2, 3 * plain, plain / 2))


@pytest.mark.parametrize("detector", ALL)
@pytest.mark.parametrize("tx", [2, 4])
def test_bad_samples_erase_their_own_vector_alone(isa, detector, tx):
    y, H, noise_var, _ = vectors(np.random.default_rng(8), 40, 4, tx, tm.qam(16), 15)
    priors = np.ones((40, 4 * tx))
    expected = tm.detect(y, H, noise_var, tm.qam(16), priors, detector=detector).extrinsic
    y[1, 0], y[17, 3], y[18, 1], H[20, 2, 1], H[39, 0, 0], H[5] = (
        np.nan,
        np.inf,
        3e38,
        np.nan,
        -np.inf,
        0,
    )
    expected[[1, 17, 18, 20, 39, 5]] = 0
    found = tm.detect(y, H, noise_var, tm.qam(16), priors, detector=detector)
    np.testing.assert_array_equal(found.extrinsic, expected)


@pytest.mark.parametrize("qr", ["plain", "sorted", "regularised"])
@pytest.mark.parametrize("tx", [2, 3])
def test_singular_channels_stay_exact(isa, qr, tx):
    rng = np.random.default_rng(9)
    y, H, noise_var, _ = vectors(rng, 30, 3, tx, tm.qam(16), 15)
    H[:10, :, 1], H[10:20, :, 0], H[20:] = H[:10, :, 0], 0, 1
    priors = rng.standard_normal((30, 4 * tx))
    llrs, _ = references.exhaustive(y, H, noise_var, tm.qam(16), priors)
    for detector in EXACT:
        assert_llrs(
            tm.detect(y, H, noise_var, tm.qam(16), priors, detector=detector, qr=qr).extrinsic, llrs
        )


@pytest.mark.parametrize("tx", [2, 3])
def test_infinite_priors_act_as_certainty(isa, tx):
    rng = np.random.default_rng(10)
    y, H, noise_var, _ = vectors(rng, 30, tx, tx, tm.qam(16), 12)
    priors = rng.choice([-np.inf, np.inf, 0, 1.5, np.nan], (30, 4 * tx))
    llrs, labels = references.exhaustive(
        y, H, noise_var, tm.qam(16), np.nan_to_num(priors, posinf=1e7, neginf=-1e7)
    )
    for detector in EXACT:
        found = tm.detect(y, H, noise_var, tm.qam(16), priors, detector=detector)
        assert_llrs(found.extrinsic, llrs)
        np.testing.assert_array_equal(found.labels, labels)


@pytest.mark.parametrize("detector", ALL)
@pytest.mark.parametrize("noise_var", [1e-9, 1e-30, 1e-300])
@pytest.mark.parametrize("tx", [2, 4])
def test_tiny_noise_gives_finite_llrs_of_the_right_sign(isa, detector, noise_var, tx):
    y, H, _, labels = vectors(np.random.default_rng(11), 30, 4, tx, tm.qam(16), 200)
    bits = references.label_bits(labels, 4).reshape(30, -1)
    llrs = tm.detect(y, H, noise_var, tm.qam(16), detector=detector).extrinsic
    assert np.isfinite(llrs).all()
    np.testing.assert_array_equal(llrs > 0, bits)
    H[:, :, 1] = H[:, :, 0]
    certain = np.where(np.arange(4 * tx) % 3, np.inf, 0) * np.ones((30, 1))
    for priors in (None, certain):
        assert np.isfinite(
            tm.detect(y, H, noise_var, tm.qam(16), priors, detector=detector).extrinsic
        ).all()


@pytest.mark.parametrize("gain", [1e-15, 1e15])
def test_gain_does_not_matter(gain):
    y, H, noise_var, _ = vectors(np.random.default_rng(12), 30, 4, 4, tm.qam(16), 15)
    scaled = tm.detect(gain * y, gain * H, gain**2 * noise_var, tm.qam(16))
    assert_llrs(scaled.extrinsic, tm.detect(y, H, noise_var, tm.qam(16)).extrinsic)


def test_layouts_dtypes_and_broadcasting():
    rng = np.random.default_rng(13)
    y, H, _, _ = vectors(rng, 300, 3, 3, tm.qam(4), 10)
    variances = rng.uniform(0.1, 1, 300)
    expected = np.concatenate(
        [tm.detect(y[[i]], H[:1], variances[i], tm.qam(4)).extrinsic for i in range(300)]
    )
    unaligned = np.frombuffer(b"\0" + y.tobytes(), np.complex64, offset=1).reshape(y.shape)
    for form in (
        y.tolist(),
        np.asfortranarray(y),
        y.astype(">c16"),
        y[::-1].copy()[::-1],
        unaligned,
    ):
        np.testing.assert_array_equal(
            tm.detect(form, H[0].tolist(), variances, tm.qam(4).tolist()).extrinsic, expected
        )
    assert_llrs(tm.detect(y, H[0], variances[0], tm.qam(4)).extrinsic[0], expected[0])
    assert_llrs(tm.detect([[1], [-2]], [[1]], 1, [-1, 1]).extrinsic, [[4], [-8]])
    assert tm.detect(y[:0], H[:0], 1, tm.qam(4)).extrinsic.shape == (0, 6)


def test_gnu_radio_constellations_are_taken_as_they_are():
    for constellation in (
        digital.constellation_qpsk(),
        digital.constellation_16qam(),
        digital.constellation_8psk(),
    ):
        points = np.array(constellation.points())
        y, H, noise_var, _ = vectors(np.random.default_rng(14), 10, 2, 2, points, 12)
        llrs, _ = references.exhaustive(
            y, H, noise_var, points, np.zeros((10, 2 * constellation.bits_per_symbol()))
        )
        assert_llrs(tm.detect(y, H, noise_var, constellation).extrinsic, llrs)


def test_qam_has_the_labels_of_802_11():
    np.testing.assert_allclose(
        tm.qam(16)[[0b0000, 0b0111, 0b1110]] * 10**0.5, [-3 - 3j, -1 + 1j, 1 + 3j], 1e-6
    )
    np.testing.assert_allclose(tm.qam(64)[0b011_101] * 42**0.5, -3 + 5j, 1e-6)
    # 802.11ax goes on with the reflected Gray code.
    np.testing.assert_allclose(
        tm.qam(1024)[[0b00000_00001, 0b00011_01000, 0b11000_10000]] * 682**0.5,
        [-31 - 29j, -27 - 1j, 1 + 31j],
        1e-6,
    )
    for size in (2, 4, 16, 64, 256, 1024):
        assert np.mean(np.abs(tm.qam(size)) ** 2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": 1}, r"y must have shape \(..., rx\)"),
        ({"y": [[1, 2], [3]]}, "y must be a rectangular"),
        ({"y": "text"}, "y must hold numbers"),
        ({"H": np.ones((4, 2, 2))}, r"H must have shape .*\(3, 2, tx\)"),
        ({"H": np.ones((2, 9))}, "H must have shape .* tx <= 8"),
        ({"noise_var": np.eye(3)}, r"noise_var must have shape .*\(3, 2, 2\)"),
        ({"noise_var": [np.eye(2), np.ones((2, 2)), np.eye(2)]}, r"\[1\] must be .* definite"),
        ({"noise_var": [[[1, 0.5j], [0.5j, 1]]]}, r"noise_var\[0\] must be Hermitian"),
        ({"noise_var": [[[1, 0], [0, np.inf]]]}, r"noise_var\[0\] must be Hermitian"),
        ({"noise_var": -np.eye(2)[None]}, r"noise_var\[0\] must be .* definite"),
        ({"noise_var": 1j}, "noise_var must hold real numbers"),
        ({"noise_var": 0}, "noise_var must be above 0"),
        ({"noise_var": [1, np.nan, 1]}, "noise_var must be above 0"),
        ({"noise_var": [1, 1]}, r"noise_var must have shape .*\(3,\)"),
        ({"points": [1, 2, 3]}, "points must have shape"),
        ({"points": np.arange(2048)}, "from 2 to 1024"),
        ({"points": [tm.qam(4)] * 3}, "one for each of the 2 streams, not 3"),
        ({"points": [tm.qam(4), [1, 2, 3]]}, "points must have shape"),
        ({"ep_iterations": 0}, "ep_iterations must be from 1"),
        ({"points": [np.nan, 1]}, "points must be finite"),
        ({"priors": np.ones((3, 3))}, r"priors must have shape .*\(3, 4\)"),
        ({"priors": np.ones((3, 4), complex)}, "priors must hold real numbers"),
        ({"llr_max": -1}, "llr_max must be 0 or more"),
        ({"llr_max": np.nan}, "llr_max must be 0 or more"),
        ({"detector": "best"}, "detector must be"),
        ({"max_nodes": 1.5}, "max_nodes must be a whole number"),
    ],
)
def test_errors_name_the_argument(change, message):
    arguments = {"y": np.ones((3, 2)), "H": np.eye(2), "noise_var": 1, "points": tm.qam(4)}
    with pytest.raises((ValueError, TypeError), match=message):
        tm.detect(**arguments | change)


@pytest.mark.parametrize("detector", EXACT)
def test_ctrl_c_interrupts_one_endless_vector(detector):
    # The timer's thread can only send the signal if the search has released the GIL.
    rng = np.random.default_rng(15)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        tm.detect(
            gaussian(rng, 1, 8), 1e-3 * gaussian(rng, 8, 8), 1, tm.qam(256), detector=detector
        )
    timer.join()


def test_all_symbols_of_the_recording(data, isa):
    recording = np.load(data / "recording-2x2" / "freq_domain.npz")
    H = np.broadcast_to(recording["H"][:, None], (2, 2, 48, 2, 2)).reshape(-1, 2, 2)
    sent = np.broadcast_to(recording["X"], (2, 2, 48, 2)).reshape(-1, 2)
    assert sent.size == 384
    for detector in EXACT:
        labels = tm.detect(
            recording["Y"].reshape(-1, 2), H, 0.3, tm.qam(4), detector=detector
        ).labels
        np.testing.assert_allclose(tm.qam(4)[labels], sent, atol=1e-5)
