"""HDBSCAN's soft memberships, its noise, and its graphs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import fastmix as fm
from fastmix import estimators

from ..support import assert_same, blobs, read_data


def awkward(kind, dtype):
    X = blobs(1500, 3, 12, spread=18)[0]
    X[::25] *= 1.6
    return {"plain": X, "rounded": X.round(), "piles": X[np.arange(1500) % 130], "far": X + 1e4}[kind].astype(
        dtype
    )


def reaches_by_definition(fit, D):
    reaches = np.maximum(D, fit.core_distances)
    return np.column_stack([reaches[:, fit.labels == c].min(axis=1) for c in range(fit.n_clusters)])


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "cityblock"])
def test_memberships_are_the_definition(metric, dtype):
    X = awkward("plain", dtype)
    fit, D = fm.hdbscan(X, 10, metric=metric), cdist(X, X, metric)
    found, shares = fm.responsibilities(fit, X), reaches_by_definition(fit, D) ** -2
    clustered, strengths = fit.labels >= 0, found.sum(axis=1)
    assert fit.n_clusters > 5 and not clustered.all()
    np.testing.assert_allclose(found, shares * (strengths / shares.sum(axis=1))[:, None], rtol=1e-6)
    np.testing.assert_allclose(strengths[clustered], fit.probabilities[clustered], rtol=1e-8)
    assert strengths[~clustered].min() > 0 and strengths[~clustered].max() < 1
    np.testing.assert_allclose(
        fm.responsibilities(fm.hdbscan(D, 10, metric="precomputed"), D), found, rtol=1e-6
    )


@pytest.mark.parametrize("kind", ["plain", "rounded", "piles", "far"])
@pytest.mark.parametrize(
    "options", [{}, {"selection": "leaf"}, {"epsilon": 1.5}, {"min_samples": 1}], ids=str
)
def test_memberships_keep_their_promises(kind, options, dtype, rng):
    X = awkward(kind, dtype)
    fit = fm.hdbscan(X, 8, sample_weight=rng.integers(3, size=len(X)), **options)
    rows = np.r_[X, X + rng.normal(size=X.shape), X[:3] * 1e6]
    found, labels, nearest = (
        fm.responsibilities(fit, rows),
        fm.predict(fit, rows),
        fm.predict(fit, rows, noise="nearest"),
    )
    assert found.shape == (len(rows), fit.n_clusters) and found.min() >= 0 and found.sum(axis=1).max() <= 1
    np.testing.assert_array_equal(found.argmax(axis=1), nearest)
    np.testing.assert_array_equal(nearest[labels >= 0], labels[labels >= 0])
    np.testing.assert_array_equal(labels[: len(X)], fit.labels)
    assert found[-3:].max() < 1e-4


def test_memberships_agree_with_the_hdbscan_packages():
    hdbscan = pytest.importorskip("hdbscan")
    X = read_data("sipu/s1.csv")[:, :2]
    peer, fit = hdbscan.HDBSCAN(30, 9, prediction_data=True).fit(X), fm.hdbscan(X, 30, 10)
    theirs, ours = hdbscan.all_points_membership_vectors(peer), fm.responsibilities(fit, X)
    assert fm.adjusted_rand(theirs.argmax(axis=1), ours.argmax(axis=1)) > 0.97


def test_one_cluster_or_none():
    X = np.arange(9.0) ** 2
    none, one = fm.hdbscan(X), fm.hdbscan(X, allow_single_cluster=True)
    assert fm.responsibilities(none, X).shape == (9, 0) and fm.responsibilities(one, X[:0]).shape == (0, 1)
    assert fm.responsibilities(one, X).max() == 1 and not fm.predict(one, X, noise="nearest").any()
    for fit in (none, fm.dbscan(X, 0.5), fm.optics(X, eps=0.5)):
        with pytest.raises(ValueError, match="no cluster"):
            fm.predict(fit, X, noise="nearest")
    with pytest.raises(ValueError, match="noise must be"):
        fm.predict(one, X, noise="drop")


def test_any_result_can_give_noise_its_nearest_cluster():
    X = [0, 1, 2, 20, 21, 22]
    for fit in (
        fm.dbscan(X, 1, 2),
        fm.optics(X, 2),
        fm.mean_shift(X, 2, cluster_all=False),
        fm.hdbscan(X, 3),
    ):
        assert fm.predict(fit, [-50, 90]).tolist() == [-1, -1]
        assert fm.predict(fit, [-50, 90], noise="nearest").tolist() == fit.labels[[0, 5]].tolist()


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_graph_in_pieces_is_clustered_as_if_they_were_far_apart(is_weighted, dtype, rng):
    X = np.concatenate([blobs(300, 2, 3, seed=seed, spread=9)[0] + 500 * seed for seed in range(3)]).astype(
        dtype
    )
    weights = rng.integers(3, size=len(X)) if is_weighted else None
    expected, near = fm.hdbscan(X, 12, sample_weight=weights), fm.radius_neighbors(X.astype(float), None, 100)
    for graph, options in ((near, {}), (sparse.triu(near.to_csr()), {"metric": "precomputed"})):
        fit = fm.hdbscan(graph, 12, sample_weight=weights, **options)
        np.testing.assert_array_equal(fit.labels, expected.labels)
        np.testing.assert_array_equal(fit.core_distances, expected.core_distances)
        np.testing.assert_allclose(fit.probabilities, expected.probabilities)
        assert np.isinf(fit.linkage[:, 2]).sum() == 2 and np.isfinite(fit.outlier_scores).all()
        np.testing.assert_array_equal(fm.cut_tree(fit.linkage, height=1e9), np.arange(900) // 300)
        np.testing.assert_array_equal(
            fm.responsibilities(fit, cdist(X, X)).argmax(axis=1), fm.predict(expected, X, noise="nearest")
        )


def test_lone_rows_and_small_pieces_of_a_graph_are_noise():
    X = np.r_[np.arange(9), np.arange(9) + 50, 90, 91, 200]
    fit = fm.hdbscan(fm.radius_neighbors(X, None, 5), 4)
    assert fit.labels.tolist() == [0] * 9 + [1] * 9 + [-1] * 3 and fit.outlier_scores[-1] == 1
    assert "3 (14.3%) as noise" in str(fit)
    assert_same(fm.hdbscan(fm.knn(X[:18], None, 5), 4).labels, fit.labels[:18])


def test_bad_graphs_are_named():
    X = np.arange(20.0)
    for graph, cause in [
        (fm.knn(X, None, 1), "give more neighbours"),
        (fm.knn(X, X[:9], 5), "among themselves"),
        (sparse.eye(9, 4), "square"),
        (-sparse.eye(9), "negative"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fm.hdbscan(graph, metric="precomputed")


@pytest.mark.parametrize("metric", ["euclidean", "seuclidean", "canberra", "gower"])
def test_the_estimator_predicts(metric):
    X = blobs(400, 3, 4, spread=20)[0] * [1, 5, 1]
    model = estimators.HDBSCAN(10, metric=metric).fit(X)
    np.testing.assert_array_equal(model.predict(X[::3]), model.labels_[::3])
    if metric == "euclidean":
        assert model.predict([[1e3, 0, 0], [np.inf, 0, 0], [np.nan, 0, 0]]).tolist() == [-1, -2, -3]
        del model._measured_by, model._measured_rows  # As in an older pickle.
        np.testing.assert_array_equal(model.predict(X), model.labels_)
