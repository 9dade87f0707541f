"""Linkage along a graph, and average linkage by the clusters' sums."""

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist
from sklearn import cluster
from sklearn.feature_extraction.image import grid_to_graph

import fastmix as fm
from fastmix import estimators
from fastmix._plans.paths import Method

from ..support import blobs, same_partition

METHODS = ["single", "complete", "average", "weighted", "centroid", "median", "ward"]


def by_definition(X, method, touches):
    """The heights. Every merge looks at all the pairs that touch."""
    centers, sizes, lengths, heights = X.copy(), np.ones(len(X)), cdist(X, X), []
    touches = (touches | touches.T) & ~np.eye(len(X), dtype=bool)
    while touches.any():
        if method in METHODS[4:]:
            lengths = cdist(centers, centers) * (
                np.sqrt(2 / np.add.outer(1 / sizes, 1 / sizes)) if method == "ward" else 1
            )
        a, b = np.unravel_index(np.where(touches, lengths, np.inf).argmin(), touches.shape)
        heights.append(lengths[a, b])
        share = 0.5 if method in ("weighted", "median") else sizes[b] / (sizes[a] + sizes[b])
        both = lengths[[a, b]]
        merged = {"single": both.min(axis=0), "complete": both.max(axis=0)}.get(
            method, [1 - share, share] @ both
        )
        lengths[a] = lengths[:, a] = np.where(touches[a], np.where(touches[b], merged, both[0]), both[1])
        touches[a] = touches[:, a] = touches[a] | touches[b]
        touches[b] = touches[:, b] = touches[a, a] = False
        centers[a] += share * (centers[b] - centers[a])
        sizes[a] += sizes[b]
    return heights


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "d", "density"), [(2, 1, 0), (60, 1, 0), (150, 3, 0.03), (90, 70, 0.5)])
def test_the_merges_are_the_definitions(method, n, d, density, dtype, rng):
    X, touches = blobs(n, d, 3, dtype)[0], np.eye(n, k=1, dtype=bool) | (rng.random((n, n)) < density)
    expected = by_definition(X.astype(float), method, touches)
    for graph in (touches, sparse.coo_array(-1.0 * touches)):
        Z = fm.linkage(X, method, connectivity=graph)
        assert hierarchy.is_valid_linkage(Z)
        np.testing.assert_allclose(Z[:, 2], expected, rtol=1e-9)
    if method in METHODS[:4]:
        np.testing.assert_allclose(
            fm.linkage(pdist(X), method, metric="precomputed", connectivity=touches), Z
        )


@pytest.mark.parametrize("method", ["ward", "complete", "average", "single"])
def test_an_image_merges_as_in_scikit_learn(method, rng):
    X, grid = rng.normal(size=(40, 50, 3)).cumsum(axis=0).reshape(-1, 3), grid_to_graph(40, 50)
    options = {"linkage": method, "connectivity": grid, "compute_distances": True, "compute_full_tree": True}
    ours, theirs = (module.AgglomerativeClustering(9, **options).fit(X) for module in (estimators, cluster))
    assert same_partition(ours.labels_, theirs.labels_) and ours.n_connected_components_ == 1
    np.testing.assert_allclose(ours.distances_, theirs.distances_)
    assert (np.diff(ours.distances_) < 0).any() == (method == "ward")


@pytest.mark.parametrize("method", METHODS)
def test_pieces_are_joined_last_and_the_nearest_first(method, rng):
    pieces = np.arange(120) % 4
    X = rng.random((120, 2)) + np.array([0, 100, 9, 130])[pieces, None]
    with pytest.warns(UserWarning, match="in 4 pieces"):
        Z = fm.linkage(X, method, connectivity=fm.knn(X, None, 12))
    assert same_partition(fm.cut_tree(Z, 4), pieces) and same_partition(fm.cut_tree(Z, 2), pieces % 2)
    with pytest.warns(UserWarning, match="in 120 pieces"):
        Z = fm.linkage(X, method, connectivity=sparse.csr_array((120, 120)))
    np.testing.assert_allclose(Z, fm.linkage(X, method if method in METHODS[4:] else "single"))


def test_a_flat_image_merges_evenly():
    Z = fm.linkage(np.zeros(90_000), connectivity=grid_to_graph(300, 300))
    assert not Z[:, 2].any() and Z[:, 3].mean() < 100


def test_bad_graphs_are_named():
    X = np.arange(6.0)
    for graph, cause in [
        (sparse.eye(5), "5 rows"),
        (sparse.eye(6, 5), "square"),
        (np.eye(6) * np.nan, "NaN"),
    ]:
        with pytest.raises(ValueError, match=f"connectivity.*{cause}"):
            fm.linkage(X, connectivity=graph)
    with pytest.raises(ValueError, match="need the rows"):
        fm.linkage(pdist(X[:, None]), metric="precomputed", connectivity=np.ones((6, 6)))


@pytest.mark.parametrize("metric", ["cosine", "correlation", "sqeuclidean"])
@pytest.mark.parametrize(("n", "d", "offset"), [(2, 3, 0), (300, 4, 0), (2500, 3, 50), (1800, 70, 0)])
def test_average_linkage_by_sums_is_scipys(metric, n, d, offset, dtype, switch):
    taken, X = switch(force=[Method.CLUSTER_SUMS]), blobs(n, d, 6, dtype)[0] + offset
    Z, expected = fm.linkage(X, "average", metric=metric), hierarchy.linkage(X, "average", metric)
    np.testing.assert_allclose(Z[:, 2], expected[:, 2], rtol=1e-9, atol=1e-14)
    assert (
        same_partition(fm.cut_tree(Z, min(n, 30)), fm.cut_tree(expected, min(n, 30)))
        and Method.CLUSTER_SUMS in taken
    )


def test_average_linkage_by_sums_of_copies():
    X = blobs(400, 5, 3)[0][np.arange(3000) % 400]
    expected = hierarchy.linkage(X, "average", "cosine")
    np.testing.assert_allclose(fm.linkage(X, "average", metric="cosine")[:, 2], expected[:, 2], atol=1e-12)
