"""Far groups and long tracks get the neighbours that a sort of all the distances gives."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import fastmix as fm
from fastmix._geometry.screen.shift import shift_for
from fastmix._plans.paths import Shortcut

from ..support import assert_same
from .test_convoys import assert_nearest


def far_groups(n, d, gap, rng):
    """Three of them, apart in some columns. A few rows lie in the gulfs, where a sample would miss them."""
    X = rng.normal(size=(n, d)) + gap * rng.integers(-1, 2, (n, 1)) * (np.arange(d) % 3 < 2)
    X[1:4, 0] = gap * np.array([0.3, 0.5, 0.7])
    X[1:4, 1:] = X[1, 1:]
    return X


@pytest.mark.parametrize("gap", [1e3, 1e10, 3e13])
def test_shifted_rows_are_small_in_order_and_no_further_apart(gap, rng):
    X = far_groups(900, 7, gap, rng)
    shift = shift_for(X)
    rows = np.r_[X, rng.uniform(-2 * gap, 2 * gap, (100, 7))]
    assert np.abs(shift(X)).max() < 50
    assert (pdist(shift(rows)) <= pdist(rows) * (1 + 1e-12)).all()
    assert (np.diff(shift(np.sort(rows, axis=0)), axis=0) >= 0).all()


@pytest.mark.parametrize("period", [2, 3, 8])
def test_a_far_group_is_found_in_rows_that_alternate(period, rng):
    X = rng.normal(size=(128 * 24, 5))
    X[1::period] += 1e10
    assert np.abs(shift_for(X)(X)).max() < 50


def test_rows_within_reach_of_a_point_keep_their_distance(rng):
    X = far_groups(900, 7, 1e6, rng)
    queries = np.r_[X, X[:200] + np.eye(7)[1] * rng.uniform(-30, 30, (200, 1)), X[:9] + 5e5 * np.eye(7)[1]]
    shift = shift_for(X, 3.0)
    shifted = cdist(shift(queries), shift(X))
    assert shift.gulfs
    np.testing.assert_allclose(shifted[shifted <= 3], cdist(queries, X)[shifted <= 3], atol=1e-9)


@pytest.mark.parametrize("convoys", [False, True])
@pytest.mark.parametrize("kind", ["groups", "track", "copies"])
def test_neighbors(kind, convoys, dtype, rng, switch):
    switch(**{"force" if convoys else "forbid": [Shortcut.CONVOYS]})
    X = far_groups(4000, 12, 1e10 if dtype == np.float64 else 1e4, rng)
    if kind != "groups":
        X = (rng.normal(size=(4000, 12)) + 2).cumsum(axis=0)[
            np.arange(4000) % (4000 if kind == "track" else 7)
        ]
    assert_nearest(X.astype(dtype), None, 5)
    assert_nearest(X.astype(dtype), (X[:1500] * rng.choice([1, 0.5], (1500, 1))).astype(dtype), 5)


@pytest.mark.parametrize("forbidden", [[], [Shortcut.FLOAT32_CODES], [Shortcut.GUIDED_SCAN]], ids=str)
def test_rows_within_a_radius(forbidden, rng, switch):
    switch(forbid=[*forbidden, Shortcut.TREE], force={Shortcut.GUIDED_SCAN}.difference(forbidden))
    X = far_groups(3000, 9, 1e10, rng)
    D = fm.pairwise_distances(X)
    assert_same(fm.dbscan(X, 1.8, 2).labels, fm.dbscan(D, 1.8, 2, metric="precomputed").labels)
    assert_same(fm.radius_neighbors(X, None, 1.8), fm.radius_neighbors(D, None, 1.8, metric="precomputed"))
    assert_same(fm.hdbscan(X).core_distances, np.sort(D)[:, 4])
