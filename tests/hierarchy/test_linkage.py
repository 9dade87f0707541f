import itertools

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist, squareform

import fastmix as fm
from fastmix._plans.paths import Method

from ..geometry.reference import SYMMETRIC, metric_id, rows_for
from ..support import blobs, read_data, same_partition, turned

each_method = pytest.mark.parametrize(
    "method", ["single", "complete", "average", "weighted", "centroid", "median", "ward"]
)


def dissimilarity(method, X, a, b):
    """Of two clusters, each a vector of its rows' shares."""
    if method in ("single", "complete"):
        return getattr(cdist(X[a > 0], X[b > 0]), "min" if method == "single" else "max")()
    if method in ("average", "weighted"):
        return a @ cdist(X, X) @ b
    sizes = np.count_nonzero([a, b], axis=1)
    return np.linalg.norm(a @ X - b @ X) * (
        np.sqrt(2 * sizes.prod() / sizes.sum()) if method == "ward" else 1
    )


def assert_like_scipy(Z, expected):
    np.testing.assert_array_equal(Z[:, [0, 1, 3]], expected[:, [0, 1, 3]])
    np.testing.assert_allclose(Z[:, 2], expected[:, 2], rtol=1e-9)


@each_method
@pytest.mark.parametrize("precomputed", [False, True])
def test_each_merge_is_a_minimum_under_ties(method, precomputed, rng):
    X = rng.integers(4, size=(22, 2)).astype(float)
    Z = fm.linkage(pdist(X), method, metric="precomputed") if precomputed else fm.linkage(X, method)
    clusters = dict(enumerate(np.eye(22)))
    for step, (first, second, height, size) in enumerate(Z):
        least = min(dissimilarity(method, X, *pair) for pair in itertools.combinations(clusters.values(), 2))
        a, b = clusters.pop(first), clusters.pop(second)
        assert (dissimilarity(method, X, a, b), height) == pytest.approx((least, least), abs=1e-7)
        clusters[22 + step] = (a + b) / 2 if method in ("weighted", "median") else (a + b > 0) / size
        assert np.count_nonzero(a + b) == size


@each_method
@pytest.mark.parametrize(("n", "d"), [(2, 1), (67, 3), (2600, 2), (900, 25), (100, 40)])
def test_equals_scipy_without_ties(method, n, d, dtype):
    X = blobs(n, d, 6, dtype)[0]
    expected = hierarchy.linkage(X, method)
    assert_like_scipy(fm.linkage(X, method), expected)
    for given in (pdist(X), cdist(X, X)):
        assert_like_scipy(fm.linkage(given, method, metric="precomputed"), expected)


@pytest.mark.parametrize("options", SYMMETRIC, ids=metric_id)
@pytest.mark.parametrize("n", [200, 1500])
def test_every_metric(options, n, rng, switch):
    switch(**turned(Method.BORUVKA, n > 1000))
    switch(forbid=[Method.CLUSTER_SUMS])
    X = rows_for(options, n, 3, rng)
    condensed = squareform(fm.pairwise_distances(X, **options))
    Z, expected = fm.linkage(X, "single", **options), hierarchy.linkage(condensed, "single")
    np.testing.assert_array_equal(hierarchy.cophenet(Z), hierarchy.cophenet(expected))
    if n < 1000:
        np.testing.assert_array_equal(
            fm.linkage(X, "average", **options), fm.linkage(condensed, "average", metric="precomputed")
        )


@pytest.mark.parametrize("kind", ["ties", "islands", "nested", "outliers"])
@pytest.mark.parametrize("d", [1, 2, 11])
def test_boruvka_equals_scipy_on_awkward_rows(kind, d, rng, switch):
    switch(force=[Method.BORUVKA])
    n = 2500
    X = {
        "ties": rng.integers(1 + round(n ** (1 / d)), size=(n, d)),
        "islands": blobs(n, d, 30, spread=3000)[0],
        "nested": sum(rng.normal(size=(n, d))[np.arange(n) // 6**level] * 9**level for level in range(4)),
        "outliers": rng.standard_cauchy((n, d)),
    }[kind]
    found, expected = fm.linkage(X, "single"), hierarchy.linkage(X, "single")
    np.testing.assert_array_equal(hierarchy.cophenet(found), hierarchy.cophenet(expected))


def test_single_linkage_of_many_copies(rng):
    assert fm.linkage(rng.integers(3, size=(300_000, 2)), "single")[-9:, 2].tolist() == [0] + [1] * 8


@each_method
def test_offsets_and_copies(method):
    X = (blobs(300, 2, 4)[0] * 2**20).round() / 2**20
    assert_like_scipy(fm.linkage(X + 1.7e9, method), hierarchy.linkage(X, method))
    Z = fm.linkage(np.ones((3000, 2)), method)
    assert hierarchy.is_valid_linkage(Z) and not Z[:, 2].any()
    assert fm.linkage([[1, 2]], method).shape == (0, 4)


def test_ruspini_gives_the_published_heights():
    heights = fm.linkage(read_data("ruspini.csv"), "average")[-4:, 2]
    np.testing.assert_allclose(heights, [34.72475, 64.42555, 67.75052, 101.14200], atol=1e-5)


@each_method
def test_cuts(method, rng):
    triangle = np.array([[0, 0], [1, 0], [0.5, 0.9], [10, 10]])
    for X in (triangle, rng.integers(3, size=(30, 2))):
        Z = fm.linkage(X, method)
        assert [fm.cut_tree(Z, k).max() + 1 for k in range(1, len(X) + 1)] == list(range(1, len(X) + 1))
    Z = fm.linkage(rng.normal(size=(200, 3)), method)
    assert len(hierarchy.dendrogram(Z, no_plot=True)["leaves"]) == 200
    for height in [0, *Z[::9, 2], np.inf]:
        labels = fm.cut_tree(Z, height=height)
        assert same_partition(labels, hierarchy.fcluster(Z, height, "distance"))
        assert (np.diff(np.unique(labels, return_index=True)[1]) > 0).all()


@pytest.mark.parametrize(
    ("Z", "cause"),
    [
        ([[0, 1, 1]], "shape"),
        ([[0, 2, 1, 2]], "does not exist"),
        ([[-1, 0, 1, 2]], "does not exist"),
        ([[0, 0.5, 1, 2]], "does not exist"),
        ([[0, 1, 1, 2], [0, 2, 1, 2]], "more than once"),
        ([[0, 1, np.nan, 2]], "NaN"),
        ([[0, 1, -1, 2]], "negative"),
    ],
)
def test_a_malformed_matrix_is_refused(Z, cause):
    with pytest.raises(ValueError, match=cause):
        fm.cut_tree(Z, 1)


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="Euclidean"):
        fm.linkage([0, 1], "ward", metric="manhattan")
    with pytest.raises(ValueError, match="exactly one"):
        fm.cut_tree([[0, 1, 1, 2]])
