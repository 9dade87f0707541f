"""Bounds on the clusters' sizes, against SciPy's solvers of the same problem."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import NegativeCycleError, floyd_warshall
from scipy.spatial.distance import cdist

import fastmix as fm

from ..density.test_hdbscan import awkward
from ..support import assert_same, blobs, read_data


def best_labels(costs, fewest, most):
    """Each centre has `most` seats. Spare seats go to dummy rows, which may not take its first `fewest`."""
    n, k = costs.shape
    dummies = np.tile(np.where(np.arange(most) < fewest, np.inf, 0), (k * most - n, k))
    return linear_sum_assignment(np.r_[costs.repeat(most, axis=1), dummies])[1][:n] // most


def cost_of(labels, costs):
    return costs[np.arange(len(labels)), labels].sum()


def assert_within(labels, k, fewest, most):
    sizes = np.bincount(labels, minlength=k)
    assert fewest <= sizes.min() and sizes.max() <= most


def assert_no_cycle_gains(labels, costs, fewest, most):
    """The test of an optimum that is quick on many rows. The last node takes up changes of size."""
    k, sizes = costs.shape[1], np.bincount(labels, minlength=costs.shape[1])
    edges = np.full((k + 1, k + 1), np.inf)
    for c in np.flatnonzero(sizes):
        edges[c, :k] = (costs[labels == c] - costs[labels == c, c, None]).min(axis=0)
    edges[:k, k][sizes < most] = edges[k, :k][sizes > fewest] = 0
    tails, heads = np.nonzero(np.isfinite(edges))
    floyd_warshall(
        sparse.csr_matrix((edges[tails, heads] + 1e-12 * costs.mean(), (tails, heads)), edges.shape)
    )
    assert_within(labels, k, fewest, most)


def limits(fewest, most):
    return {"min_cluster_size": fewest, "max_cluster_size": most}


@pytest.mark.parametrize("kind", ["plain", "rounded", "copies", "islands", "outliers", "far", "odd units"])
def test_the_assignment_is_that_of_least_cost(kind, dtype):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        n, d = rng.integers(20, 220), rng.choice([1, 2, 7, 40])
        X, k = awkward(kind, n, d, rng).clip(-1e14, 1e14).astype(dtype), min(n, rng.choice([1, 2, 5, 17, 40]))
        centers = X[rng.integers(n, size=k)] + (seed % 2 * rng.normal(size=(k, d))).astype(dtype)
        fewest, most = rng.choice([0, n // k // 2, n // k]), -(-n // k) + rng.choice([0, 1, 9])
        found, costs = fm.assign(X, centers, **limits(fewest, most)), cdist(X, centers, "sqeuclidean")
        assert_within(found.labels, k, fewest, most)
        assert cost_of(found.labels, costs) == pytest.approx(
            cost_of(best_labels(costs, fewest, most), costs), 1e-12
        )
        np.testing.assert_allclose(found.distances**2, costs[np.arange(n), found.labels], rtol=1e-5)


def test_it_settles_what_float32_sums_cannot(rng):
    """Each row holds the same values in another order, and a little more of one than the row before."""
    values = rng.random(40)
    X = np.array([np.r_[rng.permutation(values), 1e-6 * i] for i in range(60)], "f4")
    centers = np.float32([np.r_[np.zeros(40), side] for side in (-1e-3, 0, 1e-3)])
    assert fm.assign(X, centers, max_cluster_size=20).labels.tolist() == np.repeat([0, 1, 2], 20).tolist()


def test_one_far_centre_takes_no_digits_from_the_others(rng):
    X, centers = rng.normal(size=(300, 2)), np.r_[rng.normal(size=(9, 2)), [[1e12, 0]]]
    labels = fm.assign(X, centers, **limits(30, 30)).labels
    costs = cdist(X[labels < 9], centers[:9], "sqeuclidean")
    np.testing.assert_array_equal(labels[labels < 9], best_labels(costs, 30, 30))
    assert X[labels == 9, 0].min() > X[labels < 9, 0].max()


@pytest.mark.parametrize("slack", [0, 0.3])
@pytest.mark.parametrize(
    ("name", "k"), [("mopsi_finland.csv", 70), ("letter.csv.gz", 26), ("letter.csv.gz", 3)]
)
def test_a_fit_of_real_rows_ends_on_an_optimal_assignment(name, k, slack, dtype):
    X, fits = read_data(name, usecols=range(16 if "letter" in name else 2)).astype(dtype), []
    fewest, most = int(len(X) / k * (1 - slack)), int(len(X) / k * (1 + slack)) + 1
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.kmeans(X, k, **limits(fewest, most), max_iter=4, tol=0, rng=0))
    assert_same(*fits)
    costs = cdist(X, fits[0].centers, "sqeuclidean")
    assert_no_cycle_gains(fits[0].labels, costs, fewest, most)
    assert fits[0].inertia == pytest.approx(cost_of(fits[0].labels, costs), rel=1e-5)
    with pytest.raises(NegativeCycleError):
        assert_no_cycle_gains(np.roll(fits[0].labels, 1), costs, fewest, most)


def test_full_queues_and_short_calls_change_no_cost(monkeypatch):
    X = blobs(3000, 8, 3)[0]
    expected = fm.assign(X, X[:50], max_cluster_size=60)
    monkeypatch.setattr("fastmix._kmeans.sized.balancing._QUEUE_PLACES_A_ROW", 2)
    monkeypatch.setattr("fastmix._kmeans.sized.balancing.LONGEST_RANGE", 1.0)
    assert_same(fm.assign(X, X[:50], max_cluster_size=60), expected)


@pytest.mark.parametrize(("fewest", "most"), [(40, 40), (25, 60), (0, 45), (35, None)])
def test_kmeans_follows_plain_lloyd_with_scipys_assignments(fewest, most, dtype):
    X, steps = blobs(280, 3, 3, dtype)[0], []
    centers = X[:7]
    for _ in range(5):
        labels = best_labels(cdist(X, centers, "sqeuclidean"), fewest, most or 70)
        centers = np.array([X[labels == c].mean(axis=0, dtype=float) for c in range(7)], dtype)
    fit = fm.kmeans(X, 7, init=X[:7], **limits(fewest, most), max_iter=5, tol=0, progress=steps.append)
    np.testing.assert_allclose(fit.centers, centers, atol=1e-5)
    assert (np.diff([step.objective for step in steps]) <= 1e-3).all() and steps[-1].objective == fit.inertia


def test_bounds_that_do_not_bind_change_nothing(dtype):
    X = blobs(5000, 5, 9, dtype)[0].round()
    assert_same(fm.assign(X, X[:40], **limits(0, 10**9)), fm.assign(X, X[:40]))
    assert_same(fm.kmeans(X, 9, min_cluster_size=1, n_init=2, rng=0), fm.kmeans(X, 9, n_init=2, rng=0))


def test_directions_and_small_types(rng):
    X, centers = rng.normal(size=(120, 5)) * rng.lognormal(size=(120, 1)), rng.normal(size=(4, 5)) + 1
    found = fm.assign(X, centers, metric="cosine", max_cluster_size=30)
    np.testing.assert_array_equal(found.labels, best_labels(cdist(X, centers, "cosine"), 30, 30))
    fit = fm.kmeans(X, 4, metric="cosine", min_cluster_size=30, rng=0)
    np.testing.assert_array_equal(fit.labels, best_labels(cdist(X, fit.centers, "cosine"), 30, 30))
    cells = rng.integers(256, size=(20_000, 60), dtype=np.uint8)
    assert_same(*(fm.assign(X, cells[:4], max_cluster_size=5000) for X in (cells, cells.astype(float))))


def test_copies_are_shared_out(dtype):
    fit = fm.kmeans(np.ones((6000, 2), dtype), 60, max_cluster_size=100, rng=0)
    assert (fit.counts == 100).all() and fit.inertia == 0 and fit.converged
    with pytest.warns(fm.ConvergenceWarning, match="only 2 distinct rows"):
        fit = fm.kmeans(np.repeat([0, 1], 20).astype(dtype), 6, max_cluster_size=10, rng=0)
    assert fit.counts.max() == 10 and fit.inertia == 0
    assert fm.assign(np.empty((0, 1), dtype), [[0]], max_cluster_size=1).labels.shape == (0,)


def test_memory_does_not_grow_as_rows_times_centres(rng):
    X = rng.random((40_000, 2))
    fm.assign(X[:99], X[:3], max_cluster_size=33)  # Compilers take memory too.
    tracemalloc.start()
    try:
        with fm.config(threads=2):
            fm.assign(X, X[:800], max_cluster_size=100)
        assert tracemalloc.get_traced_memory()[1] < len(X) * 800 * 1.5
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        (limits(4, None), "3 clusters of min_cluster_size=4 need 12 rows, but X has 10; it can be at most 3"),
        (
            limits(None, 3),
            "3 clusters of max_cluster_size=3 hold 9 rows, but X has 10; it must be at least 4",
        ),
        (limits(5, 4), "min_cluster_size=5 is more than max_cluster_size=4"),
        (limits(-1, None), "min_cluster_size must be at least 0"),
        (limits(None, 4.5), "max_cluster_size must be an integer"),
    ],
)
def test_bounds_that_cannot_be_met_are_refused(options, fault):
    X = np.arange(10.0)[:, None]
    for call in (lambda: fm.kmeans(X, 3, **options), lambda: fm.assign(X, X[:3], **options)):
        with pytest.raises((TypeError, ValueError), match=fault):
            call()


def test_options_that_do_not_go_with_bounds_are_refused():
    X = np.eye(6)
    for call, fault in [
        (lambda **o: fm.kmeans(X, 2, sample_weight=np.ones(6), **o), "sample_weight cannot"),
        (lambda **o: fm.kmeans(X, 2, refine=True, **o), "refine"),
        (lambda **o: fm.kmeans(sparse.csr_array(X), 2, **o), "sparse"),
        (lambda **o: fm.assign(X, X[:2], metric="manhattan", **o), "not manhattan"),
    ]:
        with pytest.raises((TypeError, ValueError), match=fault):
            call(max_cluster_size=3)
