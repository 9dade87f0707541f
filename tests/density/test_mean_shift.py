import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn import cluster

import fastmix as fm
from fastmix import estimators

from ..support import assert_same, blobs


def by_definition(X, bandwidth, weights):
    modes = []
    for place in X:
        while True:
            inside = weights * (np.linalg.norm(X - place, axis=1) <= bandwidth)
            before, place = place, inside @ X / inside.sum()
            if np.linalg.norm(place - before) <= 1e-3 * bandwidth:
                break
        modes.append((inside.sum(), *place))
    kept = []
    for _, *place in sorted(modes, reverse=True):
        if not kept or cdist([place], kept).min() > bandwidth:
            kept.append(place)
    return np.array(kept)


@pytest.mark.parametrize(
    ("n", "d", "bandwidth"),
    [(1, 2, 1), (45, 1, 0.4), (1100, 2, 0.9), (700, 3, 4), (300, 9, 3.5), (200, 70, 12)],
)
def test_the_modes_are_the_definitions(n, d, bandwidth, dtype, rng):
    X, weights = blobs(n, d, 5, dtype, spread=9)[0], rng.integers(1, 1000, n)
    fit, expected = (
        fm.mean_shift(X, bandwidth, sample_weight=weights),
        by_definition(X.astype(float), bandwidth, weights),
    )
    np.testing.assert_allclose(fit.centers, expected, atol=1e-10)
    np.testing.assert_array_equal(fit.labels, cdist(X, expected).argmin(axis=1))
    np.testing.assert_array_equal(fit.counts, np.bincount(fit.labels, weights))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bin_seeding": True},
        {"bandwidth": 2, "bin_seeding": True, "min_bin_freq": 9, "cluster_all": False},
        {"seeds": [[0, 0], [99, 99], [9, 0]]},
        {"max_iter": 0},
    ],
    ids=str,
)
def test_the_estimator_equals_scikit_learns(options):
    X = blobs(333, 2, 4, spread=14)[0]
    ours, theirs = estimators.MeanShift(**options).fit(X), cluster.MeanShift(**options).fit(X)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-5)
    assert ours.labels_.tolist() == theirs.labels_.tolist() and ours.n_iter_ == theirs.n_iter_
    np.testing.assert_array_equal(ours.predict(X * 3), theirs.predict(X * 3))


@pytest.mark.parametrize(("n", "rtol"), [(777, 1e-12), (5000, 0.02)])
def test_the_bandwidth_is_the_mean_reach_of_a_quantile(n, rtol):
    X = np.sort(blobs(n, 3, 4)[0], axis=0).round(1 + n // 1000)
    expected = np.sort(cdist(X, X), axis=1)[:, n // 10 - 1].mean()
    assert fm.mean_shift(X, quantile=0.1, seeds="bins").bandwidth == pytest.approx(expected, rel=rtol)


def test_order_threads_and_offsets_change_nothing(rng):
    X = (blobs(6000, 3, 6, spread=12)[0] * 8).round()
    fit = fm.mean_shift(X, 12)
    with fm.config(threads=1):
        assert_same(fm.mean_shift(X, 12), fit)
    np.testing.assert_array_equal(fm.mean_shift(rng.permutation(X), 12).centers, fit.centers)
    np.testing.assert_allclose(fm.mean_shift(X + 1e13, 12).centers - 1e13, fit.centers, atol=0.002)


def test_what_went_wrong_is_said():
    X = blobs(200, 2, 2)[0]
    with pytest.warns(fm.ConvergenceWarning, match="max_iter=1"):
        assert not fm.mean_shift(X, 1, max_iter=1).converged
    with pytest.warns(UserWarning, match="bandwidth is 0"):
        assert fm.mean_shift([0.1] * 7 + [0.3] * 3).centers.tolist() == [[0.1], [0.3]]
    for options, cause in [
        ({"bandwidth": 0}, "bandwidth"),
        ({"quantile": 2}, "quantile"),
        ({"seeds": [[99, 99]]}, "any seed"),
        ({"seeds": [[1, 2, 3]]}, "seeds"),
        ({"seeds": "bins", "min_bin_size": 500}, "no bin"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fm.mean_shift(X, **options)
