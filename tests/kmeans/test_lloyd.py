import functools
import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

import fastmix as fm
from fastmix._kmeans.nearest.plan import track
from fastmix._kmeans.points import margins_of
from fastmix._plans.paths import Shortcut, switched

from ..support import SIPU, assert_same, blobs, read_data, turned


def nearest(X, centers):
    return cdist(X, centers, "sqeuclidean").argmin(axis=1)


def awkward(kind, n, d, dtype, rng):
    grid, far = rng.integers(6, size=(n, d)), 1e4 if dtype == np.float32 else 1.7e9
    return {
        "ties": lambda: grid,
        "duplicates": lambda: rng.normal(size=(150, d))[rng.integers(150, size=n)],
        "offset": lambda: grid + far,
        "apart": lambda: rng.normal(size=(n, d)) + far * rng.integers(3, size=(n, 1)),
        "tiny": lambda: np.r_[rng.normal(size=(n - 1, d)) * 1e-22, np.ones((1, d))],
    }[kind]().astype(dtype)


@pytest.mark.parametrize(("n", "d", "k"), [(200, 1, 3), (30_001, 3, 41), (9000, 17, 30), (2500, 130, 13)])
def test_equals_scikit_learn_from_the_same_start(n, d, k):
    X = blobs(n, d, k)[0]
    for tol in (0, 1e-3):
        peer = KMeans(k, init=X[:k], n_init=1, tol=tol, max_iter=60).fit(X)
        fit = fm.kmeans(X, k, init=X[:k], tol=tol, max_iter=60)
        np.testing.assert_array_equal(fit.labels, peer.labels_)
        np.testing.assert_allclose(fit.centers, peer.cluster_centers_, atol=1e-10)
        assert fit.inertia == pytest.approx(peer.inertia_, rel=1e-12)


@pytest.mark.parametrize("kind", ["ties", "duplicates", "offset", "apart", "tiny"])
@pytest.mark.parametrize(("n", "d", "k"), [(20_000, 2, 19), (5000, 20, 50)])
def test_accelerated_equals_plain(kind, n, d, k, dtype, rng):
    X = awkward(kind, n, d, dtype, rng)
    centers = start = rng.permutation(np.unique(X, axis=0))[:k]
    for _ in range(12):
        labels = nearest(X, centers)
        np.testing.assert_array_equal(fm.assign(X, centers).labels, labels)
        means = [[math.fsum(column) / len(column) for column in X[labels == c].T] for c in range(k)]
        centers = fm.lloyd_step(X, centers).centers
        np.testing.assert_allclose(centers, np.array(means, dtype), rtol=2 * np.finfo(dtype).eps, atol=1e-17)
    for filters in (False, True):
        with (
            switched(force=[Shortcut.BOUNDS], forbid=[Shortcut.SMALL_LLOYD]),
            switched(**turned(Shortcut.FILTER, filters)),
        ):
            fit = fm.kmeans(X, k, init=start, max_iter=12, tol=0)
        np.testing.assert_array_equal(fit.centers, centers)
        np.testing.assert_array_equal(fit.labels, nearest(X, centers))


@pytest.mark.parametrize("options", [{}, {"max_iter": 3, "tol": 0}, {"tol": 0.01}])
def test_a_small_fit_is_the_same_whether_or_not_it_is_watched(options, dtype, rng):
    for n in range(20, 400, 19):
        X, weights = rng.normal(size=(n, 2)).round(1).astype(dtype), rng.random(n)
        start = rng.normal(scale=1 + n % 2, size=(9, 2)).astype(dtype)
        given, fit = start.copy(), functools.partial(fm.kmeans, X, 9, sample_weight=weights, **options)
        assert_same(fit(init=given), fit(init=start, progress=lambda step: False))
        np.testing.assert_array_equal(given, start)


@pytest.mark.parametrize("bounded_moves", [0, 4])
def test_filtering_settles_ties_and_survives_refills(bounded_moves, dtype, rng, switch):
    X = rng.integers(40, size=(30_000, 2)).astype(dtype)
    tracker = track(X, X[:150], moves=9)
    for move in range(bounded_moves + 3):
        switch(**turned(Shortcut.FILTER, move >= bounded_moves))
        tracker.relabel(rng.integers(len(X), size=500), 7)
        tracker.move_to(centers := rng.integers(80, size=(150, 2)).astype(dtype) / 2)
        np.testing.assert_array_equal(tracker.labels, nearest(X, centers))


@pytest.mark.parametrize(("d", "free", "filtered"), [(2, 1e9, True), (2, 1e5, False), (16, 1e9, False)])
def test_filtering_takes_over_in_few_dimensions_if_there_is_room(d, free, filtered, rng, monkeypatch, switch):
    monkeypatch.setattr("fastmix._runtime.machine._ALWAYS_FITS", 0)
    monkeypatch.setattr("fastmix._runtime.machine.available_memory", lambda: free)
    X = rng.random((20_000, d))
    taken, tracker = switch(), track(X, X[:100], moves=20)
    for step in range(20):
        tracker.move_to(X[step : step + 100])
    assert (Shortcut.FILTER in taken) == filtered
    np.testing.assert_array_equal(tracker.labels, nearest(X, tracker.centers))


def test_assign_gives_distances_and_ties_to_the_lower_index(dtype, rng):
    X, centers = rng.normal(size=(1000, 9)).astype(dtype), rng.normal(size=(7, 9)).astype(dtype)
    for metric in ("euclidean", "cosine", "manhattan"):
        found = fm.assign(X, np.r_[centers, centers], metric=metric)
        expected = cdist(X, centers, metric.replace("manhattan", "cityblock"))
        np.testing.assert_array_equal(found.labels, expected.argmin(axis=1).astype(np.int32), strict=True)
        np.testing.assert_allclose(found.distances, expected.min(axis=1), rtol=1e-5)


def test_steps_merge_to_the_same_bits(dtype, rng):
    X, weights = (rng.normal(size=(3000, 5)) + 1e4).astype(dtype), rng.random(3000)
    centers = np.r_[X[:6], np.zeros((1, 5), dtype)]
    a, b, c = (
        fm.lloyd_step(X[rows], centers, sample_weight=weights[rows])
        for rows in np.split(np.arange(3000), [0, 700])
    )
    merged, whole = c + a + b, fm.lloyd_step(X, centers, sample_weight=weights)
    assert_same((merged.centers, merged.sums, merged.counts), (whole.centers, whole.sums, whole.counts))
    assert merged.inertia == pytest.approx(weights @ cdist(X, centers, "sqeuclidean").min(axis=1), rel=1e-6)
    assert not whole.centers[6].any()


def test_empty_clusters_are_refilled_as_scikit_learn_does():
    X = blobs(500, 3, 4)[0]
    start = np.r_[X[:3], np.full((1, 3), 99)]
    np.testing.assert_array_equal(
        fm.kmeans(X, 4, init=start, tol=0).labels, KMeans(4, init=start, n_init=1, tol=0).fit(X).labels_
    )


@pytest.mark.slow
def test_over_2_to_the_24_float32_rows():
    X = np.tile(np.float32([0.1, 0.2, 0.4, 7]), 2**23 - 2**21 + 1)
    three = X[:3].astype(np.float64)
    for fit in (fm.kmeans(X, 2, init=[0, 5]), fm.minibatch_kmeans(X, 2, init=[0, 5], rng=0)):
        assert fit.counts.tolist() == [3 * len(X) // 4, len(X) // 4] and fit.counts[0] > 2**24
        assert fit.inertia == pytest.approx(((three - fit.centers[0, 0]) ** 2).sum() * len(X) / 4, rel=1e-6)
    assert fm.gmm(X, 1).model.means[0, 0] == pytest.approx(X[:4].mean(dtype=np.float64), rel=1e-6)


def test_cosine_is_spherical_kmeans(dtype, rng):
    X = blobs(3000, 6, 5, dtype)[0]
    units = X / np.linalg.norm(X.astype(np.float64), axis=1, keepdims=True)
    centers = units[:5]
    for _ in range(4):
        sums = np.eye(5)[(units @ centers.T).argmax(axis=1)].T @ units
        centers = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    fit = fm.kmeans(
        X * 2 ** rng.integers(9, size=(3000, 1)).astype(dtype),
        5,
        init=X[:5],
        metric="cosine",
        max_iter=4,
        tol=0,
    )
    np.testing.assert_allclose(fit.centers, centers, atol=1e-5)
    assert fit.inertia == pytest.approx((1 - (units @ centers.T).max(axis=1)).sum(), rel=1e-5)
    np.testing.assert_array_equal(fm.predict(fit, X), fit.labels)
    assert abs(fm.kmeans([[1, 0], [-1, 0]], 1, metric="cosine").centers).tolist() == [[1, 0]]


def test_restarts_and_refinement_are_never_worse(dtype):
    gains = []
    for seed in range(6):
        X = blobs(1500, 2, 25, dtype, seed, spread=40)[0]
        plain, restarted, refined = (
            fm.kmeans(X, 25, init="random", rng=seed, **o).inertia
            for o in ({}, {"n_init": 4}, {"refine": True})
        )
        gains.append([plain - restarted, plain - refined])
    assert np.min(gains) >= 0 and (np.sum(gains, axis=0) > 0).all()


@pytest.mark.parametrize(("name", "k", "reference"), SIPU)
def test_refinement_solves_the_sipu_sets(name, k, reference):
    X = read_data(f"sipu/{name}")[:, :2]
    assert max(fm.kmeans(X, k, refine=True, rng=seed).inertia for seed in range(10)) < 1.001 * reference


@pytest.mark.parametrize("kind", ["ties", "offset", "apart"])
@pytest.mark.parametrize("k", [2, 7, 45])
def test_margins_are_measured_and_not_bounded(kind, k, dtype, rng):
    """Far from the origin, the bounds of a search are loose by more than the margins."""
    X = awkward(kind, 9001, 13, dtype, rng)
    squared = cdist(X, X[:k], "sqeuclidean")
    labels, margins = margins_of(X, X[:k])
    first, second = np.sort(squared, axis=1)[:, :2].T
    rounding = 30 * np.finfo(dtype).eps * second
    assert (np.abs(margins - (second - first)) <= rounding).all()
    assert (squared[np.arange(len(X)), labels] <= first + rounding).all()


def test_an_empty_cluster_never_takes_the_last_distinct_row_of_another(dtype):
    """The tens are served worst, but are all that their cluster has."""
    fit = fm.kmeans(np.array([0, 0, 1, 10, 10], dtype), 3, init=[[0.25], [17], [999]], max_iter=1, tol=0)
    assert fit.centers.ravel().tolist() == [0, 10, 1]
