import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import cluster, datasets

import fastmix as fm
from fastmix import estimators
from fastmix._plans.paths import Method
from fastmix._spectral import eigen

from ..support import assert_same, blobs, same_partition, turned


@pytest.fixture(params=[True, False], ids=["factored", "filtered"])
def either_solver(request, switch):
    switch(**turned(Method.FACTORED_GRAPH, request.param))


def neighbor_affinities(X, k):
    links = np.zeros((len(X), len(X)))
    np.put_along_axis(links, cdist(X, X).argsort(axis=1)[:, 1 : k + 1], 0.5, axis=1)
    return links + links.T


def assert_is_the_dense_answer(fit, W):
    roots, count = np.sqrt(W.sum(axis=1)), len(fit.eigenvalues)
    laplacian, vectors = np.eye(len(W)) - W / np.outer(roots, roots), fit.embedding * roots[:, None]
    np.testing.assert_allclose(fit.eigenvalues, np.linalg.eigvalsh(laplacian)[:count], atol=1e-8)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-7)
    assert np.linalg.norm(laplacian @ vectors - vectors * fit.eigenvalues, axis=0).max() < 1.01e-6


@pytest.mark.parametrize(
    ("n", "d", "k", "spread"), [(40, 2, 40, 1), (900, 2, 5, 3), (1300, 30, 14, 6), (1000, 3, 7, 90)]
)
def test_the_embedding_is_that_of_a_dense_solver(n, d, k, spread, dtype, either_solver):
    X = blobs(n, d, 3, dtype, spread=spread)[0]
    fit = fm.spectral(X, k, rng=0)
    assert_is_the_dense_answer(fit, neighbor_affinities(X, 10))
    assert fit.n_pieces == (3 if spread > 50 else 1) and fit.labels.max() == k - 1
    np.testing.assert_array_equal(fm.predict(fit, X), fit.labels)


@pytest.mark.parametrize("copies", [1, 3])
def test_repeated_eigenvalues_are_all_found(copies, either_solver):
    ring = sparse.coo_array(np.roll(np.eye(18), 1, axis=0) + np.roll(np.eye(18), -1, axis=0))
    W = sparse.block_diag([sparse.kronsum(ring, ring)] * copies)  # A torus has each value four times.
    assert_is_the_dense_answer(fm.spectral(W, 14, affinity="precomputed", rng=0), W.toarray())


@pytest.mark.parametrize(("n", "gamma"), [(90, 1), (700, 0.01), (700, 3), (700, None)])
def test_gaussian_affinities(n, gamma, dtype):
    X = blobs(n, 2, 4, spread=9)[0].round(2) * 128 // 1 / 128  # So that float32 holds them.
    fit = fm.spectral(X.astype(dtype), 4, affinity="rbf", gamma=gamma, rng=0)
    W = np.exp(-fit.gamma * fm.pairwise_distances(X.astype(dtype)).astype(float) ** 2) - np.eye(n)
    assert_is_the_dense_answer(fit, W)
    assert_same(fm.spectral(W * 1e100, 4, affinity="precomputed", rng=0).labels, fit.labels)


@pytest.mark.parametrize("affinity", ["neighbors", "rbf"])
def test_it_parts_rings_in_any_units(affinity):
    X, rings = datasets.make_circles(800, factor=0.5, noise=0.05, random_state=0)
    for scale in (1e-9, 1, 1e9):
        assert same_partition(fm.spectral(X * scale, 2, affinity=affinity, rng=0).labels, rings)


def test_distances_and_lists_give_what_rows_do():
    X = blobs(400, 4, 3)[0]
    expected = fm.spectral(X, 3, n_neighbors=7, rng=0).embedding
    assert_same(fm.spectral(fm.knn(X, None, 7), 3, rng=0).embedding, expected)
    assert_same(fm.spectral(cdist(X, X), 3, n_neighbors=7, metric="precomputed", rng=0).embedding, expected)


def test_too_many_pieces_keep_the_largest_apart():
    W = sparse.block_diag([np.ones((size, size)) for size in (3, 40, 1, 30)])
    with pytest.warns(UserWarning, match="in 4 pieces"):
        fit = fm.spectral(W, 2, affinity="precomputed", rng=0)
    assert set(fit.labels[3:43]) == {fit.labels[3]} != set(fit.labels[44:]) and fit.eigenvalues.tolist() == [
        0,
        0,
    ]
    assert (
        fm.spectral(W, 4, affinity="precomputed", rng=0).labels.tolist()
        == [0] * 3 + [1] * 40 + [2] + [3] * 30
    )


@pytest.mark.filterwarnings("ignore:Graph is not fully connected")
@pytest.mark.parametrize("assign_labels", ["kmeans", "discretize", "cluster_qr"])
@pytest.mark.parametrize("affinity", ["rbf", "nearest_neighbors", "laplacian"])
def test_the_estimator_finds_scikit_learns_clusters(assign_labels, affinity):
    X, options = (
        blobs(400, 6, 4, spread=6)[0],
        {"assign_labels": assign_labels, "affinity": affinity, "gamma": 0.2},
    )
    ours, theirs = (
        module.SpectralClustering(4, random_state=0, **options).fit(X) for module in (estimators, cluster)
    )
    assert fm.adjusted_rand(ours.labels_, theirs.labels_) > 0.98
    assert abs(ours.affinity_matrix_ - theirs.affinity_matrix_).max() < 1e-12


def test_what_went_wrong_is_said(monkeypatch):
    X = blobs(400, 30, 1)[0]
    for given, options, cause in [
        (X, {"gamma": 1}, "gamma applies"),
        (X, {"affinity": "precomputed"}, "square"),
        (-np.ones((4, 4)), {"affinity": "precomputed"}, "negative"),
        (sparse.eye(4) * np.inf, {"affinity": "precomputed"}, "infinity"),
        (X, {"n_components": 401}, "n_components"),
        (fm.knn(X, None, 3), {"affinity": "rbf"}, "list of neighbours"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fm.spectral(given, 2, **options)
    with pytest.raises(ValueError, match="no distances"):
        fm.predict(fm.spectral(np.ones((4, 4)), 1, affinity="precomputed"), np.ones((1, 4)))
    monkeypatch.setattr(eigen, "_MOST_PRODUCTS", 1)
    with pytest.warns(fm.ConvergenceWarning, match="eigenvectors did not converge"):
        fm.spectral(X, 3, rng=0)
    monkeypatch.setitem(sys.modules, "scipy.sparse", None)
    with pytest.raises(ImportError, match="spectral needs SciPy"):
        fm.spectral(X, 2)
