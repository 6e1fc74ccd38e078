# SPDX-License-Identifier: GPL-3.0-or-later
"""`detect` on arrays as other tools leave them, against the same vectors in one plain list."""

import math

import numpy as np
import pytest
import scipy.io
from gnuradio import turbomimo as tm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import gaussian

POINTS = tm.qam(4)


def covariances(rng, *shape):
    mixing = gaussian(rng, *shape, shape[-1] + 1)
    return mixing @ mixing.conj().swapaxes(-1, -2)


@settings(max_examples=150)
@given(
    batch=st.lists(st.integers(0, 3), max_size=3).map(tuple),
    rx=st.integers(1, 3),
    tx=st.integers(1, 3),
    coloured=st.booleans(),
    by_stream=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_leading_axes_broadcast(batch, rx, tx, coloured, by_stream, seed):
    rng, n = np.random.default_rng(seed), math.prod(batch)

    def some():
        return tuple(rng.choice([1, size]) for size in batch)[rng.integers(len(batch) + 1) :]

    def listed(array, *item):
        return np.broadcast_to(array, batch + item).reshape(n, *item)

    y, H = gaussian(rng, *batch, rx), gaussian(rng, *some(), rx, tx)
    noise = covariances(rng, *some(), rx) if coloured else rng.uniform(0.1, 1, batch)
    priors = rng.standard_normal((*batch, tx, 2))
    flat = priors.reshape(*batch, 2 * tx)
    found = tm.detect(y, H, noise, POINTS, priors if by_stream else flat, soft_symbols=True)
    plain = (listed(y, rx), listed(H, rx, tx), listed(noise, *[rx] * 2 * coloured))
    expected = tm.detect(*plain, POINTS, listed(flat, 2 * tx), soft_symbols=True)
    for name, item in (("extrinsic", 2 * tx), ("labels", tx), ("symbol_var", tx)):
        assert getattr(found, name).shape == (*batch, item)
        np.testing.assert_allclose(listed(getattr(found, name), item), getattr(expected, name))
    assert found.nodes.shape == batch


@pytest.mark.parametrize("oned_as", ["row", "column"])
@pytest.mark.parametrize(("n", "rx", "tx"), [(5, 3, 2), (2, 2, 2), (4, 1, 1), (1, 3, 2)])
@pytest.mark.parametrize("per_vector", [False, True])
def test_what_loadmat_gives(tmp_path, oned_as, n, rx, tx, per_vector):
    rng = np.random.default_rng(n)
    given = {
        "y": gaussian(rng, n, rx),
        "H": gaussian(rng, *[n] * per_vector, rx, tx),
        "noise_var": rng.uniform(0.1, 1, n) if per_vector else 0.3,
        "points": POINTS,
        "priors": rng.standard_normal((n, 2 * tx)),
        "llr_max": 6.0,
        "evm_db": np.linspace(-20, -10, tx),
    }
    saved = {name: np.squeeze(value) if name != "H" else value for name, value in given.items()}
    scipy.io.savemat(tmp_path / "case.mat", saved, oned_as=oned_as)
    loaded = scipy.io.loadmat(tmp_path / "case.mat")
    found, expected = tm.detect(**{name: loaded[name] for name in given}), tm.detect(**given)
    np.testing.assert_array_equal(found.extrinsic.reshape(n, -1), expected.extrinsic)


def test_columns_spare_axes_and_cell_arrays():
    rng = np.random.default_rng(0)
    y, H, priors = gaussian(rng, 5, 3), gaussian(rng, 5, 3, 2), rng.standard_normal((5, 6))
    noise, points = rng.uniform(0.1, 1, 5), [tm.qam(16), POINTS]
    cells = np.empty((1, 2), object)
    cells[0, 0], cells[0, 1] = (each[None] for each in points)
    expected = tm.detect(y, H, noise, points, priors).extrinsic
    found = tm.detect(y[..., None], H[None], noise[:, None, None], cells, priors[..., None])
    np.testing.assert_array_equal(found.extrinsic, expected)
    found = tm.detect(y[:, None], H, noise, points, priors)
    np.testing.assert_array_equal(found.extrinsic, expected[:, None])
    with pytest.raises(ValueError, match=r"priors must have shape .*\(5, 6\), not \(5, 2, 3\)"):
        tm.detect(y, H, noise, points, priors.reshape(5, 2, 3))
    with pytest.raises(ValueError, match="H must have shape"):
        tm.detect(y, H[:, :1], noise, points)


def test_variances_and_a_covariance_of_the_same_shape():
    rng = np.random.default_rng(1)
    y, H, square = gaussian(rng, 2, 2, 2), gaussian(rng, 2, 2), np.array([[1, 0.5], [0.5, 2]])

    def llrs(y, noise):
        return tm.detect(y, H, noise, POINTS).extrinsic.reshape(4, 4)

    flat = y.reshape(4, 2)
    np.testing.assert_array_equal(llrs(y, square), llrs(flat, square.ravel()))
    for received, noise in ((y, square[None]), (y, square + 0j), (flat, square)):
        np.testing.assert_array_equal(llrs(received, noise), llrs(flat, square[None]))
    with pytest.raises(ValueError, match=r"covariance for all would be \(1, 2, 2\)"):
        llrs(y, np.eye(2))
