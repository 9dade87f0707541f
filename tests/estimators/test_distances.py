"""The estimators that take a metric, against scikit-learn's and SciPy's answers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist
from sklearn import cluster, config_context, get_config, metrics, neighbors
from sklearn.datasets import load_wine

import fastmix as fm
from fastmix import estimators
from fastmix.estimators import _metrics

from ..support import blobs, same_partition

X, LABELS = blobs(600, 3, 3, spread=25)
# Its columns differ in units by a factor of 2,500.
WINE, CULTIVARS = load_wine(return_X_y=True)
THIN = sparse.random(300, 200, density=0.06, format="csr", random_state=0)
VARIANCES, COVARIANCE = WINE.var(axis=0, ddof=1), np.cov(WINE.T)


def uneven(a, b, power=1):
    return np.abs(a - b).sum() ** power


def case(metric, params=None, rows=WINE, scipy_metric=None, **scipy_options):
    dense = rows.toarray() if sparse.issparse(rows) else rows
    D = cdist(dense, dense, scipy_metric or metric, **(scipy_options or params or {}))
    np.fill_diagonal(D, 0)
    name = f"{getattr(metric, '__name__', metric)}-{'-'.join(params or '')}-{type(rows).__name__}"
    return pytest.param({"metric": metric, "metric_params": params}, rows, D, id=name)


each_metric = pytest.mark.parametrize(
    ("options", "rows", "D"),
    [
        case("l1", scipy_metric="cityblock"),
        case("minkowski", {"p": 3}),
        case("minkowski", {"p": 3, "w": np.arange(13) / VARIANCES}),
        case("seuclidean", V=VARIANCES),
        case("seuclidean", {"V": 2 * VARIANCES}),
        case("mahalanobis", VI=np.linalg.inv(COVARIANCE)),
        case("mahalanobis", {"VI": np.linalg.inv(COVARIANCE)}),
        case("canberra"),
        case(uneven, {"power": 0.5}),
        case("euclidean", rows=THIN),
        case("cosine", rows=THIN),
        case("chebyshev", rows=sparse.csr_array(WINE / np.sqrt(VARIANCES) + blobs(178, 13, 1)[0] / 100)),
    ],
)


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(_metrics, "_DISTANCES_AT_ONCE", 10_000)


def between_distances(D, share):
    """A radius that rounding cannot put any pair on the other side of."""
    values = np.sort(D[D > 0])
    gaps = np.diff(values[(start := int(share * len(values))) : start + 50])
    return values[start + gaps.argmax()] + gaps.max() / 2


@each_metric
def test_neighbours_under_each_metric(options, rows, D):
    search = estimators.NearestNeighbors(n_neighbors=4, **options).fit(rows)
    others = D + np.diag(np.full(len(D), np.inf))
    for queries, expected in ((None, others), (rows[:90], D[:90])):
        distances, found = search.kneighbors(queries)
        np.testing.assert_allclose(distances, np.sort(expected)[:, :4], atol=1e-6)
        np.testing.assert_allclose(distances, np.take_along_axis(expected, found, 1), atol=1e-6)
        radius = between_distances(D, 0.03)
        graph = search.radius_neighbors_graph(queries, radius)
        np.testing.assert_array_equal(graph.toarray(), expected <= radius)


@each_metric
def test_density_clusters_under_each_metric(options, rows, D):
    eps = between_distances(D, 0.012)
    ours, theirs = (
        estimators.DBSCAN(eps, **options).fit(rows),
        cluster.DBSCAN(eps, metric="precomputed").fit(D),
    )
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    np.testing.assert_array_equal(ours.core_sample_indices_, theirs.core_sample_indices_)
    assert 0 < ours.components_.shape[0] < len(D)
    heights = estimators.HDBSCAN(**options).fit(rows).result_.linkage[:, 2]
    np.testing.assert_allclose(heights, fm.hdbscan(D, metric="precomputed").linkage[:, 2], rtol=1e-7)


def test_dbscan_takes_p_with_any_metric():
    expected = cluster.DBSCAN(0.6, p=2).fit_predict(X)
    np.testing.assert_array_equal(estimators.DBSCAN(0.6, p=2, leaf_size=5).fit_predict(X), expected)
    with pytest.warns(UserWarning, match="p=1 has no effect"):
        np.testing.assert_array_equal(estimators.DBSCAN(0.6, p=1).fit_predict(X), expected)
    ours, theirs = (
        module.DBSCAN(0.6, metric="minkowski", p=3, algorithm="ball_tree", n_jobs=-1).fit(X)
        for module in (estimators, cluster)
    )
    for name in ("labels_", "core_sample_indices_", "components_"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize(
    ("metric", "params", "cause"),
    [
        ("seuclidean", {"V": [1, 0, 1]}, "above 0"),
        ("minkowski", {"w": [1, 1]}, "each of the 3 columns"),
        ("mahalanobis", {"V": np.ones((3, 3))}, "not positive definite"),
        ("mahalanobis", {"VI": np.diag([1, -1, 1])}, "not positive definite"),
        (lambda a, b: np.nan, None, "negative or NaN"),
    ],
)
def test_a_metric_that_is_no_distance_is_refused(metric, params, cause):
    with pytest.raises(ValueError, match=cause):
        estimators.DBSCAN(metric=metric, metric_params=params).fit(X[:30])


@pytest.mark.parametrize(
    "options",
    [{}, {"cluster_selection_method": "leaf"}, {"max_cluster_size": 60}, {"cluster_selection_epsilon": 0.45}],
)
def test_hdbscan_equals_scikit_learns(options):
    """With `min_samples=1` no two merges tie, so the order of the rows cannot sway scikit-learn."""
    options = options | {"min_cluster_size": 8, "min_samples": 1, "store_centers": "both", "copy": True}
    ours, theirs = (module.HDBSCAN(**options).fit(X) for module in (estimators, cluster))
    assert same_partition(ours.labels_, theirs.labels_) and ((ours.labels_ < 0) == (theirs.labels_ < 0)).all()
    np.testing.assert_allclose(ours.probabilities_, theirs.probabilities_)
    order = [theirs.labels_[ours.labels_ == c][0] for c in range(ours.labels_.max() + 1)]
    np.testing.assert_allclose(ours.centroids_, theirs.centroids_[order])
    np.testing.assert_array_equal(ours.medoids_, theirs.medoids_[order])
    assert same_partition(ours.dbscan_clustering(0.5, 4), theirs.dbscan_clustering(0.5, 4))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_hdbscan_labels_the_rows_that_it_cannot_measure(container):
    rows = X.copy()
    rows[0, 2], rows[7], rows[9, :2] = np.inf, [0, 0, np.nan], [np.nan, np.inf]
    fit, sound = estimators.HDBSCAN().fit(container(rows)), np.isfinite(rows).all(axis=1)
    assert fit.labels_[[0, 7, 9]].tolist() == fit.dbscan_clustering(1)[[0, 7, 9]].tolist() == [-2, -3, -3]
    np.testing.assert_array_equal(fit.probabilities_[[0, 7, 9]], [0, np.nan, np.nan])
    np.testing.assert_array_equal(fit.labels_[sound], fm.hdbscan(rows[sound]).labels)


@pytest.mark.parametrize("form", ["sparse", "one way", "infinite"])
def test_hdbscan_of_the_short_distances_is_that_of_all(form):
    rows = np.r_[X[:200], X[:20]] / 3 + np.r_[(noise := blobs(200, 3, 1, seed=3)[0]), noise[:20]]
    D, expected = cdist(rows, rows), fm.hdbscan(rows)
    is_kept = expected.linkage[-1, 2] * 1.001 >= D
    first, second = np.nonzero(np.triu(is_kept) if form == "one way" else is_kept)
    graph = (
        np.where(is_kept, D, np.inf)
        if form == "infinite"
        else sparse.coo_array((D[first, second], (first, second)))
    )
    fit = estimators.HDBSCAN(metric="precomputed").fit(graph)
    assert not is_kept.all() and expected.n_clusters > 1
    np.testing.assert_array_equal(fit.labels_, expected.labels)
    np.testing.assert_allclose(fit.probabilities_, expected.probabilities)
    in_pieces = estimators.HDBSCAN(min_samples=1, metric="precomputed").fit(np.where(D < 0.5, D, np.inf))
    assert in_pieces.result_.linkage[-1, 2] == np.inf


@pytest.mark.parametrize(
    ("linkage", "metric"),
    [("ward", "euclidean"), ("average", "cosine"), ("complete", "canberra"), ("single", "l1")],
)
def test_agglomerative_equals_scikit_learns(linkage, metric, tmp_path):
    def both(**options):
        options |= {"linkage": linkage, "metric": metric, "compute_distances": True, "memory": str(tmp_path)}
        return (module.AgglomerativeClustering(**options).fit(X) for module in (estimators, cluster))

    ours, theirs = both(n_clusters=7)
    assert same_partition(ours.labels_, theirs.labels_)
    np.testing.assert_array_equal(np.sort(ours.children_), np.sort(theirs.children_))
    np.testing.assert_allclose(ours.distances_, theirs.distances_, atol=1e-12)
    ours, theirs = both(n_clusters=None, distance_threshold=ours.distances_[-9:-7].mean())
    assert same_partition(ours.labels_, theirs.labels_) and ours.n_clusters_ == theirs.n_clusters_ == 9


@pytest.mark.parametrize(
    ("threshold", "expected"), [(0, [0, 1, 2, 3]), (1, [0, 0, 1, 2]), (1.5, [0, 0, 0, 1])]
)
def test_clusters_at_the_threshold_stay_apart(threshold, expected):
    model = estimators.AgglomerativeClustering(None, linkage="single", distance_threshold=threshold)
    assert model.fit_predict([[0], [0], [1], [3]]).tolist() == expected


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_neighbours_among_given_distances(form):
    known, queries = cdist(X[:400], X[:400]), cdist(X[400:], X[:400])
    ours = estimators.NearestNeighbors(metric="precomputed").fit(form(known))
    theirs = neighbors.NearestNeighbors().fit(X[:400])
    for given, rows in ((None, None), (form(queries), X[400:])):
        np.testing.assert_array_equal(ours.kneighbors(given)[1], theirs.kneighbors(rows)[1])
        graphs = ours.kneighbors_graph(given, 3, "distance"), theirs.kneighbors_graph(rows, 3, "distance")
        np.testing.assert_allclose(graphs[0].toarray(), graphs[1].toarray())
        found, expected = (
            ours.radius_neighbors(given, 1.0)[1],
            theirs.radius_neighbors(rows, 1.0, sort_results=True)[1],
        )
        assert [each.tolist() for each in found] == [each.tolist() for each in expected]


def test_each_query_may_have_its_own_radius():
    rows = estimators.NearestNeighbors().fit([[0], [1], [3]]).radius_neighbors([[0], [0]], [1, 3], False)
    assert [each.tolist() for each in rows] == [[0, 1], [0, 1, 2]]


@pytest.mark.parametrize("weights", ["uniform", "distance", lambda distances: np.exp(-distances / 50)])
@pytest.mark.parametrize("y", [np.array(list("abc"))[CULTIVARS], np.c_[CULTIVARS, WINE[:, 0] > 13]])
def test_the_classifier_equals_scikit_learns(weights, y):
    ours, theirs = (
        module.KNeighborsClassifier(weights=weights, algorithm="kd_tree").fit(WINE[::2], y[::2])
        for module in (estimators, neighbors)
    )
    for queries in (WINE, None):
        np.testing.assert_array_equal(ours.predict(queries), theirs.predict(queries))
        tables = [
            np.hstack(each) if y.ndim == 2 else each
            for each in (ours.predict_proba(queries), theirs.predict_proba(queries))
        ]
        np.testing.assert_allclose(*tables)


def test_hdbscan_joins_rows_with_too_few_neighbours_at_max_distance(rng):
    D = metrics.pairwise_distances(rng.normal(size=(300, 2)) * [2, 1])
    tree = csgraph.minimum_spanning_tree(D).toarray()
    is_known = (D < 0.5) | (tree + tree.T > 0)
    assert (is_known.sum(axis=1) < 5).sum() > 20
    theirs = cluster.HDBSCAN(9, 5, metric="precomputed", copy=True).fit(np.where(is_known, D, 50))
    ours = estimators.HDBSCAN(9, 5, metric="precomputed", metric_params={"max_distance": 50})
    heights = ours.fit(sparse.csr_matrix(np.where(is_known, D, 0))).result_.linkage[:, 2]
    assert heights.max() == 50
    np.testing.assert_allclose(heights, theirs._single_linkage_tree_["value"])


def test_max_distance_has_no_effect_on_a_whole_matrix_and_is_refused_for_rows(rng):
    rows = rng.normal(size=(90, 2))
    model = estimators.HDBSCAN(metric="precomputed", metric_params={"max_distance": 0.1})
    assert same_partition(model.fit_predict(metrics.pairwise_distances(rows)), fm.hdbscan(rows).labels)
    with pytest.raises(ValueError, match="max_distance is for a graph"):
        fm.hdbscan(rows, max_distance=1)


@pytest.mark.parametrize("linkage", ["single", "average", "complete"])
def test_agglomerative_takes_an_upper_triangle(linkage, rng):
    upper = np.triu(metrics.pairwise_distances(rng.normal(size=(80, 3))))
    options = {"metric": "precomputed", "linkage": linkage, "compute_distances": True}
    ours, theirs = (each.AgglomerativeClustering(4, **options).fit(upper) for each in (estimators, cluster))
    np.testing.assert_allclose(ours.distances_, theirs.distances_)
    assert same_partition(ours.labels_, theirs.labels_)
    with pytest.raises(ValueError, match="symmetric"):
        ours.fit(upper.T)


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="an older scikit-learn")
@pytest.mark.parametrize("interface", ["sparray", "spmatrix"])
def test_graphs_follow_the_sparse_interface(interface, rng):
    rows = rng.normal(size=(30, 2))
    with config_context(sparse_interface=interface):
        ours, theirs = (each.NearestNeighbors().fit(rows) for each in (estimators, neighbors))
        assert type(ours.kneighbors_graph()) is type(theirs.kneighbors_graph())
        assert type(ours.radius_neighbors_graph()) is type(theirs.radius_neighbors_graph())
