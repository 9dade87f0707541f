"""The k-means and k-medoids estimators."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import cluster
from sklearn.datasets import load_digits

from fastmix import estimators

from ..support import blobs, same_partition

X, LABELS = blobs(600, 3, 3, spread=25)
DIGITS = load_digits().data + np.random.default_rng(0).normal(0, 1e-3, (1797, 64)) * (load_digits().data > 0)
each_kmeans = pytest.mark.parametrize("name", ["KMeans", "MiniBatchKMeans", "BisectingKMeans"])


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize(("tol", "max_iter"), [(0, 300), (1e-4, 300), (0.05, 300), (0, 4)])
@pytest.mark.parametrize("n", [300, 1797])
def test_kmeans_equals_scikit_learns(container, tol, max_iter, n):
    rows, options = (
        container(DIGITS[:n]),
        {"init": DIGITS[:10], "tol": tol, "max_iter": max_iter, "algorithm": "elkan"},
    )
    ours, theirs = (module.KMeans(10, **options).fit(rows) for module in (estimators, cluster))
    for name in ("n_iter_", "labels_", "cluster_centers_", "inertia_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9, err_msg=name)
    for name in ("predict", "transform", "score"):
        np.testing.assert_allclose(getattr(ours, name)(rows), getattr(theirs, name)(rows))


@each_kmeans
def test_sparse_rows_give_the_dense_answer(name, dtype):
    rows = np.maximum(X, 0).astype(dtype)
    dense, thin = (
        getattr(estimators, name)(3, random_state=0).fit(each) for each in (rows, sparse.csr_array(rows))
    )
    assert same_partition(thin.labels_, dense.labels_) and thin.cluster_centers_.dtype == dtype
    assert thin.inertia_ == pytest.approx(dense.inertia_, rel=1e-4)


@each_kmeans
def test_the_best_of_a_callables_starts_is_kept(name):
    rows = np.array([[0, 0], [0, 1], [10, 0], [10, 1.0]]).repeat(5, axis=0)
    stuck, good = [[5, 0], [5, 1]], [[0, 0.5], [10, 0.5]]

    def inertia(*starts):
        left = list(starts)
        model = getattr(estimators, name)(2, init=lambda X, k, random_state: left.pop(), n_init=len(starts))
        return model.fit(rows).inertia_

    assert (inertia(stuck), inertia(stuck, good, stuck)) == (500, 5)


def test_bisecting_gives_a_callable_the_rows_of_each_split():
    seen, weights = [], np.arange(len(X)) % 2

    def init(rows, k, random_state):
        seen.append(rows)
        return rows[[rows[:, 0].argmin(), rows[:, 0].argmax()]]

    estimators.BisectingKMeans(3, init=init).fit(X, sample_weight=weights)
    np.testing.assert_array_equal(seen[0], X[1::2])
    assert len(seen) == 2 and len(seen[1]) < len(seen[0]) and np.isin(seen[1], X[1::2]).all()


@pytest.mark.parametrize("strategy", ["biggest_inertia", "largest_cluster"])
def test_bisecting_strategies_equal_scikit_learns(strategy, rng):
    rows = np.r_[rng.normal([0, 1], 0.01, (250, 2)).ravel(), rng.normal([100, 130], 0.1, (10, 2)).ravel()][
        :, None
    ]
    options = {"bisecting_strategy": strategy, "n_init": 5, "random_state": 0}
    ours, theirs = (module.BisectingKMeans(3, **options).fit(rows) for module in (estimators, cluster))
    assert same_partition(ours.labels_, theirs.labels_)
    assert sorted(np.bincount(ours.labels_)) == (
        [20, 250, 250] if strategy == "largest_cluster" else [10, 10, 500]
    )


def test_partial_fit():
    model = estimators.MiniBatchKMeans(3, random_state=0)
    for batch in np.split(X, 6):
        model.partial_fit(batch)
    assert same_partition(model.predict(X), LABELS) and model.n_steps_ == 6


def test_partial_fit_goes_on_from_centres_that_were_set():
    model = estimators.MiniBatchKMeans(2)
    model.cluster_centers_ = np.array([[0.0], [10]])
    assert model.partial_fit([[1], [9]]).cluster_centers_.tolist() == [[1], [9]]
    model.cluster_centers_ = np.array([[101.0], [1]])
    assert model.partial_fit([[3], [99]]).cluster_centers_.tolist() == [[100], [2]]


def test_minibatch_patience_and_sample_size():
    def steps(patience):
        model = estimators.MiniBatchKMeans(
            10, batch_size=100, max_iter=20, max_no_improvement=patience, random_state=0
        )
        return model.fit(DIGITS).n_steps_

    assert steps(1) < steps(30) < steps(None) == 20 * len(DIGITS) // 100
    sizes = []
    model = estimators.MiniBatchKMeans(
        3, init=lambda X, k, random_state: sizes.append(len(X)) or X[:k], init_size=40
    )
    model.fit(X).set_params(init_size=2, n_init=1)
    with pytest.warns(RuntimeWarning, match="init_size=2"):
        model.fit(X)
    assert sizes == [40, 40, 40, 9]


@pytest.mark.parametrize("metric", ["euclidean", "l1", "precomputed"])
def test_kmedoids_takes_the_alternating_methods_options(metric):
    D = cdist(X, X, "cityblock" if metric == "l1" else "euclidean")
    data, options = (
        D if metric == "precomputed" else X,
        {"metric": metric, "method": "alternate", "init": "heuristic"},
    )
    start = estimators.KMedoids(4, max_iter=0, **options).fit(data)
    assert set(start.medoid_indices_) == set(D.sum(axis=1).argsort()[:4])
    fit = estimators.KMedoids(4, **options).fit(data)
    for label, medoid in enumerate(fit.medoid_indices_):
        members = np.flatnonzero(fit.labels_ == label)
        assert members[D[np.ix_(members, members)].sum(axis=1).argmin()] == medoid
