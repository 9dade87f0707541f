import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn import cluster

import fastmix as fm
from fastmix import estimators
from fastmix._plans.paths import Method, Shortcut

from ..support import assert_same, blobs, read_data, same_partition, turned


@pytest.fixture(params=[True, False], ids=["sparse", "plain"])
def either_way(request, switch):
    switch(**turned(Method.SPARSE_OPTICS, request.param))


def assert_is_an_optics_order(fit, D):
    """Whichever way it breaks ties."""
    cores = np.sort(D, axis=1)[:, fit.min_samples - 1]
    cores[cores > fit.max_eps] = np.inf
    np.testing.assert_allclose(fit.core_distances, cores, rtol=1e-12)
    best, is_waiting = np.full(len(D), np.inf), np.ones(len(D), bool)
    for row in fit.ordering:
        assert is_waiting[row] and best[row] == best[is_waiting].min()
        assert fit.reachability[row] == pytest.approx(best[row], rel=1e-12)
        source = fit.predecessors[row]
        assert source == -1 if best[row] == np.inf else best[row] == max(cores[source], D[source, row])
        is_waiting[row] = False
        best = np.minimum(best, np.where(D[row] <= fit.max_eps, np.maximum(D[row], cores[row]), np.inf))


@pytest.mark.parametrize("kind", ["plain", "rounded", "piles", "sorted"])
@pytest.mark.parametrize(
    ("n", "d", "min_samples", "max_eps"),
    [(2, 1, 2, 9), (90, 2, 2, np.inf), (2600, 3, 7, 1), (900, 40, 50, np.inf)],
)
def test_the_order_is_the_definitions(kind, n, d, min_samples, max_eps, dtype, either_way):
    X = blobs(n, d, 5, dtype)[0]
    X = {"plain": X, "rounded": X.round(), "piles": X[np.arange(n) % 60], "sorted": np.sort(X, axis=0)}[kind]
    assert_is_an_optics_order(
        fm.optics(X, min_samples, max_eps=max_eps), fm.pairwise_distances(X.astype(float))
    )


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize(("d", "paths"), [(9, []), (70, [Method.SIFTED_EDGES])])
def test_the_spanning_trees_lists_serve_on_any_threads(metric, d, paths, switch):
    X, fits = blobs(1500, d, 5)[0].round()[np.arange(1500) % 1400], []
    taken = switch(force=[Method.BORUVKA, Shortcut.CONVOYS, *paths])
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.optics(X, 6, metric=metric))
    assert Method.BORUVKA in taken and Shortcut.CONVOYS not in taken
    assert_same(*fits)
    assert_is_an_optics_order(fits[0], fm.pairwise_distances(X, metric=metric))


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_scikit_learns(seed, either_way):
    X = blobs(400, 2 + seed, 6, seed=seed, spread=12)[0] * np.linspace(0.5, 2, 400)[:, None]
    options = {"min_samples": 3 + 2 * seed, "max_eps": [np.inf, 3][seed % 2]}
    fit, peer = fm.optics(X, **options), cluster.OPTICS(**options).fit(X)
    np.testing.assert_array_equal(fit.ordering, peer.ordering_)
    np.testing.assert_array_equal(fit.predecessors, peer.predecessor_)
    np.testing.assert_allclose(fit.reachability, peer.reachability_)
    order = {"reachability": peer.reachability_, "ordering": peer.ordering_}
    for xi, size, corrects in [(0.05, None, True), (0.01, 20, True), (0.2, 2, False), (0.03, None, False)]:
        rules = {"xi": xi, "min_cluster_size": size, "predecessor_correction": corrects}
        labels, valleys = cluster.cluster_optics_xi(
            **order, **rules, predecessor=peer.predecessor_, min_samples=fit.min_samples
        )
        found = fit.extract(**rules)
        assert found.labels.tolist() == labels.tolist() and found.valleys.tolist() == valleys.tolist()
    expected = cluster.cluster_optics_dbscan(**order, core_distances=peer.core_distances_, eps=2)
    np.testing.assert_array_equal(fit.extract(eps=2).labels, expected)


@pytest.mark.parametrize("eps", [30, 300, 3000])
def test_a_cut_has_the_cores_of_dbscan_on_real_ties(eps):
    X = read_data("mopsi_finland.csv")
    fit, expected = fm.optics(X, 8, eps=eps), fm.dbscan(X, eps, 8)
    assert same_partition(fit.labels[expected.is_core], expected.labels[expected.is_core])
    assert (fit.labels[expected.labels < 0] < 0).all() and fit.n_clusters == expected.n_clusters
    for label, (first, last) in enumerate(fit.valleys):
        assert (fit.labels[fit.ordering[first : last + 1]] == label).all()


def test_matrices_and_graphs_give_what_rows_do():
    X = blobs(500, 3, 4)[0]
    expected = fm.optics(X, max_eps=1.5)
    for given in (cdist(X, X), fm.radius_neighbors(X, None, 1.5), fm.radius_neighbors(X, None, 2).to_csr()):
        fit = fm.optics(given, max_eps=1.5, metric="precomputed")
        assert_same(
            *((each.ordering, each.labels, each.reachability) for each in (fit, expected)), rtol=1e-12
        )
        np.testing.assert_array_equal(fm.predict(fit, cdist(X, X)), expected.labels)
    np.testing.assert_array_equal(fm.predict(expected, X), expected.labels)


def test_the_estimator_takes_shares_of_the_rows():
    X = blobs(300, 2, 3, spread=15)[0]
    options = {"min_samples": 0.03, "min_cluster_size": 0.1, "metric": "canberra"}
    ours, theirs = estimators.OPTICS(**options).fit(X), cluster.OPTICS(**options).fit(X)
    assert ours.labels_.tolist() == theirs.labels_.tolist() and ours.labels_.max() > 0


@pytest.mark.parametrize(
    "options",
    [{"min_samples": 1}, {"min_samples": 30}, {"xi": 2}, {"eps": 2, "max_eps": 1}, {"min_cluster_size": 1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fm.optics(np.arange(20), **options)
