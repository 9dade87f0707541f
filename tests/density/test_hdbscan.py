"""HDBSCAN against its definition, SciPy's spanning tree, and scikit-learn."""

import functools
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import cdist, squareform
from sklearn.cluster import HDBSCAN

import fastmix as fm
from fastmix._density import reachability
from fastmix._plans.paths import Method

from ..geometry.reference import SYMMETRIC, distances, metric_id, rows_for
from ..support import assert_same, blobs, read_data, same_partition, turned


@pytest.fixture(params=["prim", "boruvka"])
def span(request, switch):
    switch(**turned(Method.BORUVKA, request.param == "boruvka"))


def mutual_reachability(D, min_samples):
    cores = np.sort(D, axis=1)[:, min_samples - 1]
    return np.maximum(D, np.maximum.outer(cores, cores))


def spanning_weights(M):
    """SciPy takes 0 for no edge, so ranks from 1 stand in for the weights."""
    values, ranks = np.unique(M, return_inverse=True)
    return values[np.sort(minimum_spanning_tree(ranks.reshape(M.shape) + 1.0).data).astype(int) - 1]


class Cluster(NamedTuple):
    rows: np.ndarray
    birth: float
    exits: dict
    children: list


def by_definition(M, size, rows=None, birth=np.inf):
    """Lower the distance through each value in turn, and see which connected cores remain."""
    rows = np.arange(len(M)) if rows is None else rows
    cluster, alive = Cluster(rows, birth, {}, []), rows
    within = M[np.ix_(rows, rows)]
    for level in np.unique(np.r_[spanning_weights(within), within.diagonal()])[::-1]:
        pieces = connected_components(M[np.ix_(alive, alive)] < level)[1]
        large = [alive[pieces == p] for p in np.flatnonzero(np.bincount(pieces) >= size)]
        cluster.exits.update(dict.fromkeys(set(alive).difference(*large), level))
        if len(large) != 1:
            cluster.children.extend(by_definition(M, size, piece, level) for piece in large)
            return cluster
        (alive,) = large


def descendants(cluster):
    yield cluster
    for child in cluster.children:
        yield from descendants(child)


@np.errstate(divide="ignore")
def most_stable(cluster, may_be_chosen=True):
    ends = [*cluster.exits.values(), *(child.birth for child in cluster.children for _ in child.rows)]
    own = (1 / np.array(ends) - 1 / cluster.birth).sum()
    below = [most_stable(child) for child in cluster.children]
    if may_be_chosen and own * (1 + 1e-12) >= sum(stability for stability, _ in below):
        return own, [cluster]
    return sum(stability for stability, _ in below), [c for _, chosen in below for c in chosen]


def labels_of(chosen, n):
    labels = np.full(n, -1)
    for label, cluster in enumerate(sorted(chosen, key=lambda cluster: cluster.rows[0])):
        labels[cluster.rows] = label
    return labels


def awkward(kind, n, d, rng):
    X = blobs(n, d, 5, seed=rng.integers(1000), spread=9)[0]
    return {
        "plain": X,
        "rounded": X.round(),
        "copies": X[rng.integers(n // 4, size=n)],
        "far": X + 1.7e9,
        "islands": X + 1e7 * rng.integers(3, size=(n, 1)),
        "outliers": X / rng.random((n, 1)) ** 3,
        "odd units": X * 10.0 ** rng.integers(-6, 6, d),
    }[kind]


KINDS = ["plain", "rounded", "copies", "far", "islands", "outliers", "odd units"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("d", "min_samples"), [(1, 1), (2, 10), (11, 5), (70, 4), (7, 50)])
def test_the_tree_is_scipys(kind, d, min_samples, dtype, rng, span):
    X = awkward(kind, 700, d, rng).astype(dtype)
    fit, M = fm.hdbscan(X, 8, min_samples), mutual_reachability(cdist(X, X), min_samples)
    np.testing.assert_allclose(fit.core_distances, M.diagonal(), rtol=1e-13)
    expected = hierarchy.linkage(squareform(M, checks=False), "single")
    np.testing.assert_allclose(hierarchy.cophenet(fit.linkage), hierarchy.cophenet(expected), rtol=1e-13)
    assert hierarchy.is_valid_linkage(fit.linkage)


@pytest.mark.parametrize("d", [2, 12])
@pytest.mark.slow
def test_a_tree_that_takes_several_threads_is_scipys(d, rng):
    X = awkward("plain", 2700, d, rng)
    with fm.config(threads=3):
        fit = fm.hdbscan(X, 20, 6)
    expected = minimum_spanning_tree(mutual_reachability(cdist(X, X), 6)).data
    np.testing.assert_allclose(fit.linkage[:, 2], np.sort(expected), rtol=1e-13)
    with fm.config(threads=1):
        assert_same(fit, fm.hdbscan(X, 20, 6))


@pytest.mark.parametrize("options", SYMMETRIC, ids=metric_id)
def test_every_metric_and_its_matrix(options, rng, span):
    X = rows_for(options, 300, 7, rng)
    fit, D = fm.hdbscan(X, 5, **options), fm.pairwise_distances(X, **options)
    expected = spanning_weights(mutual_reachability(np.abs(distances(X, X, **options)), 5))
    np.testing.assert_allclose(fit.linkage[:, 2], expected, atol=1e-7)
    for given in (D, squareform(D)):
        other = fm.hdbscan(given, 5, metric="precomputed")
        assert_same((other.labels, other.outlier_scores), (fit.labels, fit.outlier_scores))
    np.testing.assert_array_equal(fm.predict(other, D), fit.labels)
    np.testing.assert_array_equal(fm.predict(fit, X), fit.labels)


@pytest.mark.parametrize("kind", ["plain", "rounded", "copies", "outliers"])
@pytest.mark.parametrize(("size", "min_samples"), [(2, 1), (5, 5), (12, 3), (4, 9)])
def test_the_condensed_tree_and_scores_meet_their_definitions(kind, size, min_samples, rng):
    n, X = 150, awkward(kind, 150, 2, rng)
    fit = fm.hdbscan(X, size, min_samples)
    root = by_definition(mutual_reachability(fm.pairwise_distances(X), min_samples), size)
    clusters, table = list(descendants(root)), fit.condensed_tree
    assert sorted((c.birth, len(c.rows)) for c in clusters[1:]) == sorted(
        table[["distance", "size"]][n:].tolist()
    )
    chosen = most_stable(root, may_be_chosen=False)[1]
    np.testing.assert_array_equal(fit.labels, labels_of(chosen, n))
    leaves = [c for c in clusters[1:] if not c.children]
    np.testing.assert_array_equal(
        fm.hdbscan(X, size, min_samples, selection="leaf").labels, labels_of(leaves, n)
    )

    def death(c):
        exits = np.array(list(c.exits.values()))
        least = min(h for h in [c.birth, *exits, *(child.birth for child in c.children)] if h > 0)
        pile, near = (exits == 0).sum(), ((exits > 0) & (exits <= 2 * least)).sum()
        has_strays = 0 < 4 * near <= pile and len(exits) < 2 * pile
        return least * (near / (near + pile)) if has_strays else least

    exits, glosh, probabilities = np.zeros((3, n))
    for cluster in clusters:
        rows, depth = list(cluster.exits), min(map(death, descendants(cluster)))
        exits[rows] = list(cluster.exits.values())
        glosh[rows] = 1 - depth / np.maximum(exits[rows], depth)
        assert len(set(table["parent"][rows])) <= 1
    for cluster in chosen:
        probabilities[cluster.rows] = death(cluster) / np.maximum(exits[cluster.rows], death(cluster))
    assert_same((table["distance"][:n], fit.outlier_scores, fit.probabilities), (exits, glosh, probabilities))
    assert table["size"][fit.selected - 1].tolist() == np.bincount(fit.labels[fit.labels >= 0]).tolist()


@pytest.mark.parametrize("name", ["chameleon_t4_8k.csv", "chameleon_t7_10k.csv.gz"])
@pytest.mark.parametrize(("selection", "size"), [("eom", 25), ("leaf", 100)])
def test_chameleon_labels_are_scikit_learns(name, selection, size, dtype):
    X = read_data(name)[:, :2].astype(dtype)
    fit = fm.hdbscan(X, size, 10, selection=selection)
    labels, probabilities = scikit_learns(name, selection, size)
    assert fm.adjusted_rand(fit.labels, labels) >= 0.99
    assert np.abs(fit.probabilities - probabilities).mean() < 0.005


@functools.cache
def scikit_learns(name, selection, size):
    peer = HDBSCAN(size, 10, cluster_selection_method=selection, copy=True).fit(read_data(name)[:, :2])
    return peer.labels_, peer.probabilities_


@pytest.mark.parametrize(("name", "columns"), [("letter.csv.gz", 16), ("mopsi_finland.csv", 2)])
def test_the_order_of_real_rows_with_ties_and_copies_does_not_matter(name, columns, rng):
    X = read_data(name, usecols=range(columns))[:9000]
    order = rng.permutation(len(X))
    fit, shuffled = fm.hdbscan(X), fm.hdbscan(X[order])
    assert fit.n_clusters > 50 and same_partition(fit.labels[order], shuffled.labels)
    np.testing.assert_array_equal(fit.labels[order] < 0, shuffled.labels < 0)
    for scores, others in [
        (fit.probabilities, shuffled.probabilities),
        (fit.outlier_scores, shuffled.outlier_scores),
    ]:
        np.testing.assert_array_equal(scores[order], others)
        assert ((scores >= 0) & (scores <= 1)).all()
    assert (fit.probabilities[fit.labels >= 0] > 0).all() and fit.outlier_scores.max() < 1
    np.testing.assert_array_equal(fm.predict(fit, X), fit.labels)
    np.testing.assert_array_equal(fm.outlier_score(fit, X), fit.outlier_scores)


@pytest.mark.parametrize("kind", ["plain", "rounded"])
@pytest.mark.parametrize("d", [2, 9])
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_a_weight_repeats_a_row(kind, d, metric, rng, span):
    X, counts = awkward(kind, 400, d, rng), rng.choice([0, 1, 2, 3, 11], 400, p=[0.2, 0.4, 0.2, 0.18, 0.02])
    repeated = fm.hdbscan(X.repeat(counts, axis=0), 9, 13)
    fit = fm.hdbscan(X if metric == "euclidean" else cdist(X, X), 9, 13, metric=metric, sample_weight=counts)
    assert repeated.n_clusters > 1 and same_partition(fit.labels.repeat(counts), repeated.labels)
    np.testing.assert_allclose(fit.probabilities.repeat(counts), repeated.probabilities)
    np.testing.assert_allclose(fit.outlier_scores, fm.outlier_score(repeated, X), atol=1e-12)
    assert same_partition(fit.labels, fm.predict(repeated, X))
    np.testing.assert_array_equal(fm.predict(fit, X if metric == "euclidean" else cdist(X, X)), fit.labels)


def test_light_rows_need_more_neighbours(rng, span, monkeypatch):
    monkeypatch.setattr(reachability, "_BATCH_NEIGHBORS", 1000)
    X = awkward("plain", 500, 8, rng)
    light, plain = fm.hdbscan(X, 3, 2, sample_weight=np.full(500, 0.1)), fm.hdbscan(X, 30, 20)
    assert_same((light.labels, light.core_distances), (plain.labels, plain.core_distances))


@pytest.mark.parametrize("epsilon", [0.15, 0.3, 0.5])
def test_epsilon_undoes_the_splits_below_it(epsilon, rng):
    X = awkward("plain", 1500, 2, rng)
    fine, coarse = (fm.hdbscan(X, 5, selection="leaf", epsilon=value) for value in (0, epsilon))
    pieces = fm.cut_tree(fine.linkage, height=epsilon)
    assert 1 < coarse.n_clusters < fine.n_clusters and (coarse.labels[fine.labels >= 0] >= 0).all()
    assert (coarse.extents >= epsilon).all()
    for label in range(coarse.n_clusters):
        assert np.count_nonzero(np.bincount(pieces[coarse.labels == label]) >= 5) <= 1


def test_one_cluster_only_if_allowed(rng):
    X = np.r_[rng.normal(size=(200, 2)), [[30, 30]]]
    assert fm.hdbscan(X, 150, 5).n_clusters == 0
    fit = fm.hdbscan(X, 150, 5, allow_single_cluster=True, epsilon=3)
    assert fit.labels.tolist() == [0] * 200 + [-1]
    assert fm.predict(fit, [[0, 0], [9, 9]]).tolist() == [0, -1]
    peer = HDBSCAN(150, 5, allow_single_cluster=True, copy=True).fit(X)
    assert fm.hdbscan(X, 150, 5, allow_single_cluster=True).labels.tolist() == peer.labels_.tolist()
    assert fm.hdbscan(X, 300, 5, allow_single_cluster=True).n_clusters == 0


def test_nothing_but_copies(span):
    fit = fm.hdbscan(np.ones((3000, 7)), allow_single_cluster=True)
    assert not fit.labels.any() and (fit.probabilities == 1).all() and not fit.outlier_scores.any()
    assert fm.predict(fit, [[1] * 7, [2] * 7]).tolist() == [0, -1]
    assert fm.hdbscan([[1, 2]], 2, 1).labels.tolist() == [-1]


def test_new_rows_join_where_the_definition_puts_them(rng, dtype):
    X = awkward("plain", 500, 3, rng).astype(dtype)
    new = (X[:300] + rng.normal(size=(300, 3)) * rng.random((300, 1)) * 4).astype(dtype)
    fit, D = fm.hdbscan(X, 15, 4), cdist(new, X)
    reaches = np.maximum(np.maximum(D, np.sort(D)[:, 3:4]), fit.core_distances)
    births = fit.condensed_tree["distance"][fit.selected - 1]
    joins = (reaches.min(axis=1, keepdims=True) == reaches) & (reaches < births[fit.labels])
    found = fm.predict(fit, new)
    for label, join in zip(found, joins, strict=True):
        assert label in (fit.labels[join] if join.any() else [-1])
    assert 10 < (found < 0).sum() < 270
    scores = fm.outlier_score(fit, X[:1] + np.array([[0], [20], [200]]))
    assert scores[0] < scores[1] < scores[2] < 1


def test_a_new_row_looks_past_its_sparse_neighbors():
    # Its 8 nearest rows lie on as many axes, far from each other. A dense group is a little further off.
    X = np.r_[np.eye(9)[:8], np.outer(1.2 + np.arange(9) / 1000, np.eye(9)[8]), 50 + np.eye(9) / 100]
    fit = fm.hdbscan(X, 3)
    assert fm.outlier_score(fit, np.zeros((1, 9)))[0] == pytest.approx(1 - 0.001 / 1.2)


def test_no_epsilon_makes_one_cluster_unless_that_is_allowed(rng):
    X = rng.normal(size=(200, 2)) + 30 * (np.arange(200)[:, None] % 2)
    assert [
        fm.hdbscan(X, 20, epsilon=99, allow_single_cluster=each).n_clusters for each in (False, True)
    ] == [2, 1]


def test_it_is_saved_whole_and_keeps_its_own_rows(rng, tmp_path):
    X = awkward("rounded", 200, 2, rng)
    fit, kept = fm.hdbscan(X), X.copy()
    X[:] = 0
    fm.save(tmp_path / "fit", fit)
    for copy in (fm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_same(copy, fit)
        np.testing.assert_array_equal(fm.predict(copy, kept), fit.labels)
    assert fm.predict(fit, np.empty((0, 2))).shape == fm.outlier_score(fit, np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_cluster_size": 1}, "min_cluster_size must be at least 2"),
        ({"min_samples": 0}, "min_samples must be at least 1"),
        ({"min_samples": 11}, "min_samples is 11, but X has only 10 rows"),
        ({"sample_weight": [0.1] * 10}, "sums to only 1"),
        ({"selection": "best"}, "selection must be one of"),
        ({"epsilon": -1}, "epsilon must be"),
        ({"metric": "kl"}, "symmetric"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        fm.hdbscan(np.arange(10), **options)


@pytest.mark.parametrize("selection", ["eom", "leaf"])
def test_a_cluster_that_is_too_large_gives_way_to_its_parts(selection):
    steps = np.arange(6) * 0.9
    X = np.r_[steps, steps + 5.5, 100 + np.arange(9) * 0.9]
    options = {"min_cluster_size": 5, "min_samples": 1, "selection": selection}
    assert fm.hdbscan(X, 5, 1).labels.tolist() == [0] * 12 + [1] * 9
    assert fm.hdbscan(X, max_cluster_size=9, **options).labels.tolist() == [0] * 6 + [1] * 6 + [2] * 9
    assert fm.hdbscan(X, max_cluster_size=8, **options).labels.tolist() == [0] * 6 + [1] * 6 + [-1] * 9


def test_a_stray_row_does_not_set_the_density_of_a_pile(span):
    fit = fm.hdbscan([0] * 30 + [20], 5, allow_single_cluster=True)
    assert fit.labels.tolist() == [0] * 30 + [-1]
    assert fit.probabilities.tolist() == [1] * 30 + [0]
    assert fit.outlier_scores.tolist() == pytest.approx([0] * 30 + [30 / 31])
    beside = fm.hdbscan([0] * 30 + [20] + [1000] * 30, 5)
    assert beside.n_clusters == 2 and beside.probabilities[30] < 0.05 < 0.95 < beside.outlier_scores[30]


@pytest.mark.parametrize("metric", ["cosine", "correlation"])
def test_multiples_of_one_vector_are_copies(metric, dtype, span, rng):
    X = (np.arange(1, 41)[:, None] * rng.normal(size=(3, 1, 5))).reshape(120, 5).astype(dtype)
    fit = fm.hdbscan(X, metric=metric)
    assert same_partition(fit.labels, np.arange(120) // 40)
    assert (fit.probabilities == 1).all() and not fit.outlier_scores.any()
    assert_same(fm.predict(fit, X), fit.labels)


def test_sums_that_differ_in_their_last_place_are_copies_but_small_gaps_beside_vast_values_are_not(span):
    assert fm.hdbscan([0.3] * 9 + [0.1 + 0.2] * 9 + [5] * 9).n_clusters == 2
    assert fm.hdbscan(np.c_[np.full(27, 1.7e18), [0.3] * 9 + [0.4] * 9 + [5] * 9]).n_clusters == 3


def test_an_epsilon_of_one_step_joins_decimals(dtype, span):
    steps = np.r_[10:30, 100:120].repeat(8)
    fit = fm.hdbscan((steps / 10).astype(dtype), epsilon=0.1)
    assert fit.n_clusters == 2
    assert_same(fit.labels, fm.hdbscan(steps, epsilon=1).labels)


@pytest.mark.parametrize("selection", ["eom", "leaf"])
def test_decimals_cluster_as_whole_numbers_do(selection, span, rng):
    whole = (blobs(900, 2, 4)[0] * 6).round() + 1000
    in_tenths, in_units = (fm.hdbscan(X, 8, selection=selection) for X in (whole / 10, whole))
    assert_same(in_tenths.labels, in_units.labels)
    np.testing.assert_allclose(in_tenths.outlier_scores, in_units.outlier_scores, atol=1e-9)
    assert_same(fm.predict(in_tenths, whole / 10), in_tenths.labels)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "chebyshev"])
@pytest.mark.parametrize(("n", "d", "min_samples"), [(3000, 3, 400), (700, 20, 700), (900, 1, 45)])
def test_large_core_distances_are_those_of_a_sort(kind, metric, n, d, min_samples, rng):
    X, weights = awkward(kind, n, d, rng), rng.integers(1, 4, n)
    D = cdist(X, X, metric)
    fit = fm.hdbscan(X, min_samples, metric=metric)
    np.testing.assert_allclose(fit.core_distances, np.sort(D)[:, min_samples - 1], rtol=1e-12)
    weighted = fm.hdbscan(X, min_samples, metric=metric, sample_weight=weights)
    repeated = np.partition(D.repeat(weights, axis=1), min_samples - 1)[:, min_samples - 1]
    np.testing.assert_allclose(weighted.core_distances, repeated, rtol=1e-12)
