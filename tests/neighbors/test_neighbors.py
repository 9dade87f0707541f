import sys

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import squareform
from sklearn.neighbors import KNeighborsClassifier

import fastmix as fm

from ..geometry.reference import ASYMMETRIC, SYMMETRIC, metric_id, rows_for
from ..support import assert_same, blobs, read_data


def algorithms(options):
    treeless = options["metric"] in ("jaccard", "hamming", "dtw") or options in ASYMMETRIC
    return ["auto", "brute"] if treeless else ["auto", "brute", "tree"]


def assert_sorted_matrix(X, queries, k, **options):
    """knn and radius_neighbors against a stable sort of all distances."""
    D = fm.pairwise_distances(X if queries is None else queries, X, **options)
    if queries is None:
        np.fill_diagonal(D, np.nan)
    order = D.argsort(axis=1, kind="stable")
    ranked = np.take_along_axis(D, order, axis=1)
    radius = float(np.sort(ranked[:, k - 1])[len(D) // 2])
    for algorithm in algorithms({"metric": "euclidean"} | options):
        assert_same(
            fm.knn(X, queries, k, algorithm=algorithm, **options),
            fm.Neighbors(order[:, :k], ranked[:, :k], len(X)),
        )
        if X.dtype == np.float64 or options.get("metric") not in ("haversine", "kl", "alpha"):
            inside = ranked <= radius
            expected = fm.RadiusNeighbors(
                np.r_[0, inside.sum(axis=1).cumsum()], order[inside], ranked[inside], radius, len(X)
            )
            assert_same(fm.radius_neighbors(X, queries, radius, algorithm=algorithm, **options), expected)


@pytest.mark.parametrize("options", SYMMETRIC + ASYMMETRIC, ids=metric_id)
@pytest.mark.parametrize("d", [3, 9])
def test_every_metric_equals_a_stable_sort(options, d, dtype, rng):
    X = rows_for(options, 900, d, rng, dtype)[rng.integers(900, size=1100)]
    assert_sorted_matrix(X, rows_for(options, 150, d, rng, dtype), 7, **options)
    assert_sorted_matrix(X, rows_for(options, 6, d, rng, dtype), 7, **options)
    assert_sorted_matrix(X[:400], None, 3, **options)


@pytest.mark.parametrize(
    ("n", "d", "k"), [(1, 1, 1), (41, 2, 41), (3000, 1, 5), (20_000, 2, 70), (9000, 7, 1), (2500, 70, 12)]
)
@pytest.mark.parametrize("kind", ["plain", "ties", "offset", "apart"])
def test_awkward_rows_equal_a_stable_sort(n, d, k, kind, dtype, rng):
    X, far = blobs(n + 130, d, 5)[0], 1e4 if dtype == np.float32 else 1.7e9
    X = {
        "plain": X,
        "ties": X.round(),
        "offset": X.round(1) + far,
        "apart": X + far * rng.integers(2, size=(len(X), 1)),
    }[kind].astype(dtype)
    assert_sorted_matrix(X[:n], X[n:], k)


@pytest.mark.parametrize("m", [1, 5, 32, 33])
def test_few_queries_of_many_rows_equal_a_stable_sort(m, dtype, monkeypatch):
    monkeypatch.setattr("fastmix._geometry.scan.LONGEST_RANGE", 1e6)
    X = blobs(30_000 + m, 19, 5)[0].round().astype(dtype)
    with fm.config(threads=3):
        assert_sorted_matrix(X[m:], X[:m], 40)


def test_a_large_tree_equals_scipy():
    X = blobs(205_000, 3, 9)[0]
    expected_distances, expected = cKDTree(X[:200_000]).query(X[200_000:], 4)
    found = fm.knn(X[:200_000], X[200_000:], 4)
    np.testing.assert_array_equal(found.indices, expected)
    np.testing.assert_allclose(found.distances, expected_distances, rtol=1e-14)


def test_copies_are_ordered_by_index(rng):
    assert fm.knn([0, 0, 3], [0, 0, 3], 3).indices.tolist() == [[0, 1, 2], [0, 1, 2], [2, 0, 1]]
    assert fm.knn([0, 0, 3], None, 2).indices.tolist() == [[1, 2], [0, 2], [0, 1]]
    assert fm.knn([0, 0, 3], [3], 3).indices.tolist() == [[2, 0, 1]]
    levels = rng.integers(4, size=300_000)
    firsts = np.array([np.flatnonzero(levels == level)[:3] for level in range(4)])
    np.testing.assert_array_equal(fm.knn(levels, levels + 0.25, 3).indices, firsts[levels])


def test_an_index_keeps_its_own_rows_and_metric(rng):
    X, queries = rng.normal(size=(2, 800, 3))
    index, expected = fm.neighbor_index(X, metric="manhattan"), fm.knn(X, queries, 3, metric="manhattan")
    within = fm.radius_neighbors(X, None, 0.5, metric="cityblock")
    X[:] = 0
    assert_same(fm.knn(index, queries, 3), expected)
    assert_same(fm.radius_neighbors(index, None, 0.5, metric="cityblock"), within)
    with pytest.raises(ValueError, match="built for metric='manhattan'"):
        fm.knn(index, queries, 3, metric="euclidean")


def test_precomputed_distances_give_the_same_neighbors(dtype):
    X, queries = np.split(blobs(700, 3, 3, dtype)[0].round(), [600])
    D, to_X = fm.pairwise_distances(X), fm.pairwise_distances(queries, X)
    for given in (D, squareform(D)):
        assert_same(fm.knn(given, None, 4, metric="precomputed"), fm.knn(X, None, 4))
        assert_same(fm.knn(given, to_X, 4, metric="precomputed"), fm.knn(X, queries, 4))
        assert_same(
            fm.radius_neighbors(given, None, 1, metric="precomputed"), fm.radius_neighbors(X, None, 1)
        )


def test_a_precomputed_matrix_may_be_asymmetric(rng):
    X = rows_for({"metric": "kl"}, 50, 4, rng)
    D = fm.pairwise_distances(X, metric="kl")
    assert_same(fm.knn(D, None, 3, metric="precomputed"), fm.knn(X, None, 3, metric="kl"))


def test_extreme_radii_and_counts(dtype):
    X = np.array([0, 0, 2], dtype)
    assert fm.radius_neighbors(X, X, 0).indptr.tolist() == [0, 2, 4, 5]
    assert fm.radius_neighbors(X, None, 2 - 1e-12).indptr.tolist() == [0, 1, 2, 2]
    for radius in (1e300, np.inf):
        assert fm.radius_neighbors(X, None, radius).indptr.tolist() == [0, 2, 4, 6]
    assert fm.knn(X, np.empty((0, 1)), 2).indices.shape == (0, 2)
    assert fm.knn([[1, 0], [1, 0]], [[0.5, 0.5]], 2, metric="kl").indices.tolist() == [[0, 1]]
    with pytest.raises(ValueError, match="2 other rows"):
        fm.knn(X, None, 3)


def test_pendigits_gives_the_published_accuracy(dtype):
    train, test = (read_data(name).astype(dtype) for name in ("pendigits_train.csv.gz", "pendigits_test.csv"))
    assert (fm.knn_classify(train[:, :-1], train[:, -1], test[:, :-1], 1).labels == test[:, -1]).sum() == 3419


@pytest.mark.parametrize("weights", ["uniform", "distance"])
def test_classification_equals_scikit_learn(weights):
    X, labels = blobs(1200, 4, 3, spread=2)
    y = np.array(["pear", "fig", "apple"])[labels]
    peer = KNeighborsClassifier(6, weights=weights).fit(X[:900], y[:900])
    found = fm.knn_classify(X[:900], y[:900], X[850:], 6, weights=weights)
    np.testing.assert_array_equal(found.labels, peer.predict(X[850:]), strict=True)
    np.testing.assert_allclose(found.probabilities, peer.predict_proba(X[850:]), atol=1e-12)
    np.testing.assert_array_equal(found.classes, peer.classes_)


def test_class_weights():
    X, y = np.arange(10), ["rare"] + ["common"] * 9
    assert fm.knn_classify(X, y, [0], 3).labels.tolist() == ["common"]
    assert fm.knn_classify(X, y, [0], 3, class_weight="balanced").probabilities[0] == pytest.approx(
        [2 / 11, 9 / 11]
    )
    assert fm.knn_classify(X, y, [0], 3, class_weight={"rare": 3}).probabilities[0] == pytest.approx(
        [0.4, 0.6]
    )
    for labels, options, cause in [
        (y, {"class_weight": {"other": 2}}, "'other'"),
        (y[1:], {}, "one label a row"),
        ([None, *y[1:]], {}, "missing label in row 0"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fm.knn_classify(X, labels, [0], 3, **options)


def assert_votes_as_repeated_rows(X, y, queries, k, counts, **options):
    copies = np.repeat(np.arange(len(y)), counts)
    found = fm.knn_classify(X, y, queries, k, sample_weight=counts, **options)
    rows, picks = X[copies], slice(None)
    if queries is None:  # Each row is held against its first copy.
        picks = np.flatnonzero(counts)
    expected = fm.knn_classify(rows, y[copies], queries, k, **options)
    firsts = copies.searchsorted(picks) if queries is None else picks
    np.testing.assert_array_equal(found.classes, expected.classes)
    np.testing.assert_allclose(found.probabilities[picks], expected.probabilities[firsts], atol=1e-12)
    np.testing.assert_array_equal(found.labels, found.classes[found.probabilities.argmax(axis=1)])


@pytest.mark.parametrize("weights", ["uniform", "distance"])
@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 2.5}])
@pytest.mark.parametrize("k", [1, 7, 60])
def test_sample_weights_repeat_and_delete_rows(weights, class_weight, k, dtype, rng):
    X, y = blobs(500, 2, 4, dtype, spread=2)
    X = X.round(1)  # For ties, and for rows at distance 0.
    counts = rng.choice([0, 1, 1, 2, 9], 400) * (y[:400] != 2)
    for queries in (X[350:], None):
        assert_votes_as_repeated_rows(
            X[:400], y[:400], queries, k, counts, weights=weights, class_weight=class_weight
        )


@pytest.mark.parametrize("options", [*SYMMETRIC, *ASYMMETRIC, {"metric": "gower"}], ids=metric_id)
def test_sample_weights_serve_every_metric(options, rng):
    X = rows_for(options, 120, 3, rng)
    y, counts = rng.integers(3, size=100), rng.integers(4, size=100)
    counts[X[:100].argmax(axis=0)] = 0  # Gower's ranges must shrink.
    for queries in (X[100:], None):
        assert_votes_as_repeated_rows(X[:100], y, queries, 5, counts, **options)


def test_sample_weights_serve_an_index_and_precomputed_distances(rng, monkeypatch):
    X, y = blobs(300, 3, 3, spread=2)
    new, counts = rng.normal(size=(40, 3)), rng.integers(3, size=300)
    D, to_X = fm.pairwise_distances(X), fm.pairwise_distances(new, X)
    for queries, distances in ((new, to_X), (None, None), (new[:0], to_X[:0])):
        expected = fm.knn_classify(X, y, queries, 6, sample_weight=counts)
        assert_same(fm.knn_classify(fm.neighbor_index(X), y, queries, 6, sample_weight=counts), expected)
        with monkeypatch.context() as patch:
            patch.setattr("fastmix._neighbors.voters._MOST_NEIGHBORS_AT_ONCE", 100)
            for given in (D, squareform(D)):
                found = fm.knn_classify(given, y, distances, 6, sample_weight=counts, metric="precomputed")
                assert_same(found, expected)


def test_fractional_weights_fill_k_votes(rng):
    def shares(weights, queries, k):
        return fm.knn_classify([0, 1, 2], [*"abc"], queries, k, sample_weight=weights).probabilities

    assert shares([0.5, 0.25, 1e15], [0], 2).tolist() == [[0.25, 0.125, 0.625]]
    assert shares([0, 1.5, 2], None, 2).tolist() == [[0.75, 0.25], [0.25, 0.75], [0.5, 0.5]]
    # Ten weights of 0.1 add up to a hair under 1, which gives the next row no say.
    tenths = fm.knn_classify(np.arange(11), [0] * 10 + [1], [0], 1, sample_weight=np.full(11, 0.1))
    assert tenths.probabilities.tolist() == [[1, 0]]
    X, y = blobs(200, 2, 3, spread=2)
    counts = rng.integers(8, size=200)
    assert_same(
        fm.knn_classify(X, y, X + 0.1, 3, sample_weight=counts / 4),
        fm.knn_classify(X.repeat(counts, axis=0), y.repeat(counts), X + 0.1, 12),
    )


def test_k_is_limited_by_the_weight_and_not_by_the_rows():
    assert fm.knn_classify([0, 1], [0, 1], [0], 5, sample_weight=[2, 3]).probabilities.tolist() == [
        [0.4, 0.6]
    ]
    for queries, k, weights, cause in [
        ([0], 2, [0.5, 0.5], "k=2 is more than the 1 rows that sample_weight"),
        (None, 5, [2, 3], "the 4 other rows"),
        ([0], 1, [1, -1], "negative in row 1"),
        ([0], 1, [1], "one weight a row"),
        ([0], 0, [1, 1], "k must be"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fm.knn_classify([0, 1], [0, 1], queries, k, sample_weight=weights)


def test_results_convert_to_the_graphs_of_scikit_learn(dtype, rng):
    from sklearn.neighbors import NearestNeighbors

    X = np.r_[rng.normal(size=(300, 3)), [[50, 50, 50]]].astype(dtype)  # No query is near the last.
    queries, peer = np.r_[X[:2], X[2:40] + 0.1].astype(dtype), NearestNeighbors().fit(X)
    for found, expected in [
        (fm.knn(X, queries, 4), peer.kneighbors_graph(queries, 4, mode="distance")),
        (fm.radius_neighbors(X, queries, 0.4), peer.radius_neighbors_graph(queries, 0.4, "distance", True)),
    ]:
        graph, before = found.to_csr(), found.indices.copy()
        assert (graph.shape, graph.dtype, graph.nnz) == ((40, 301), dtype, expected.nnz)
        np.testing.assert_array_equal(graph.indices, expected.indices)
        np.testing.assert_allclose(graph.data, expected.data, atol=1e-5)
        graph.sort_indices()
        np.testing.assert_array_equal(found.indices, before)
    graph = fm.radius_neighbors(X, None, 0.5).to_csr()
    np.testing.assert_array_equal(
        fm.dbscan(graph, 0.5, metric="precomputed").labels, fm.dbscan(X, 0.5).labels
    )
    assert fm.knn(X, X[:0], 2).to_csr().shape == (0, 301)


def test_a_graph_needs_scipy_and_sound_indices(monkeypatch):
    with pytest.raises(ValueError, match="ind"):
        fm.Neighbors(np.array([[7]]), np.ones((1, 1)), 3).to_csr()
    monkeypatch.setitem(sys.modules, "scipy.sparse", None)
    with pytest.raises(ImportError, match="needs SciPy"):
        fm.knn([0, 1], None, 1).to_csr()
