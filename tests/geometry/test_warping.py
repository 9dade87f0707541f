"""Dynamic time warping. The tests of every metric cover it too."""

import numpy as np
import pytest

import fastmix as fm
from fastmix import estimators

from ..support import assert_same
from .reference import warped


def series(n, d, rng, dtype=np.float64):
    return rng.normal(size=(n, d)).cumsum(axis=1).astype(dtype)


@pytest.mark.parametrize("d", [1, 2, 3, 8, 13, 40])
@pytest.mark.parametrize("window", [None, 0, 1, 2, 5, 12, 10**12])
def test_it_is_the_definition(d, window, dtype, rng):
    X, Y = series(70, d, rng, dtype), series(9, d, rng, dtype)
    for others in (None, Y):
        found = fm.pairwise_distances(X, others, metric="dtw", window=window)
        assert found.dtype == dtype
        np.testing.assert_array_equal(found, warped(X, X if others is None else others, window))


def test_threads_do_not_share_a_table(rng):
    X = series(300, 64, rng)
    with fm.config(threads=1):
        alone = fm.pairwise_distances(X, X, metric="dtw")
    np.testing.assert_array_equal(fm.pairwise_distances(X, X, metric="dtw"), alone)
    np.testing.assert_array_equal(fm.pairwise_distances(X, metric="dtw"), alone)


def test_no_search_assumes_the_triangle_inequality():
    X = np.array([[0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1], [0, 1, 1, 1, 1, 1.0]])
    D = fm.pairwise_distances(X, metric="dtw")
    assert D[0, 2] > D[0, 1] + D[1, 2] == 1
    with pytest.raises(ValueError, match=r"cannot serve.*dtw"):
        fm.knn(X, None, 1, metric="dtw", algorithm="tree")


@pytest.mark.parametrize("n", [150, 2700])
def test_each_algorithm_gives_what_it_does_on_the_matrix(n, rng):
    X, labels = series(n, 12, rng), np.arange(n) % 3
    D = warped(X, X, 2)
    for call in [
        lambda X, **o: fm.knn(X, None, 4, **o),
        lambda X, **o: fm.knn_classify(X, labels, None, 3, **o),
        lambda X, **o: fm.radius_neighbors(X, None, 2.5, **o),
        lambda X, **o: fm.dbscan(X, 2.5, **o).labels,
        lambda X, **o: fm.hdbscan(X, **o).labels,
        lambda X, **o: fm.optics(X, **o).reachability,
        lambda X, **o: fm.linkage(X, "single", **o),
        lambda X, **o: fm.linkage(X, "complete", **o),
        lambda X, **o: fm.pam(X, 3, rng=0, **o).medoids,
        lambda X, **o: fm.clara(X, 3, sample_size=90, rng=0, **o).medoids,
        lambda X, **o: fm.swap_cost(X, [0, 1], 0, 2, **o),
        lambda X, **o: fm.silhouette(X, labels, **o).samples,
        lambda X, **o: fm.dbcv(X, labels, dimension=3, **o),
        lambda X, **o: fm.spectral(X, 3, rng=0, **o).eigenvalues,
    ]:
        assert_same(call(X, metric="dtw", window=2), call(D, metric="precomputed"), rtol=1e-12)


def test_results_remember_the_window(rng, tmp_path):
    X, new = series(90, 12, rng), series(20, 12, rng)
    for fit in (
        lambda X, **o: fm.pam(X, 3, rng=0, **o),
        lambda X, **o: fm.dbscan(X, 4, **o),
        fm.hdbscan,
        fm.optics,
    ):
        fm.save(tmp_path / "fit", fit(X, metric="dtw", window=1))
        expected = fm.outlier_score(fit(warped(X, X, 1), metric="precomputed"), warped(new, X, 1))
        np.testing.assert_allclose(fm.outlier_score(fm.load(tmp_path / "fit"), new), expected)
    index = fm.neighbor_index(X, metric="dtw", window=1)
    np.testing.assert_array_equal(fm.knn(index, new, 1).distances[:, 0], warped(new, X, 1).min(axis=1))
    with pytest.raises(ValueError, match="window=1"):
        fm.knn(index, new, 1, window=2)
    search = estimators.NearestNeighbors(metric="dtw", metric_params={"window": 1}).fit(X)
    np.testing.assert_array_equal(search.kneighbors(new, 1)[0], fm.knn(index, new, 1).distances)


@pytest.mark.parametrize(("metric", "window"), [("dtw", -1), ("dtw", 0.1), ("euclidean", 3)])
def test_a_bad_window_is_named(metric, window):
    with pytest.raises((ValueError, TypeError), match="window"):
        fm.pairwise_distances([[0, 1]], metric=metric, window=window)
