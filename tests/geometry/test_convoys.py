"""Convoys of queries find what a sort of all the distances does."""

import numpy as np
import pytest
from sklearn.cluster import DBSCAN

import fastmix as fm
from fastmix._geometry.kernels.formulas import SQUARES, Formula
from fastmix._geometry.shortlists import ConvoyTree
from fastmix._plans.paths import Shortcut

from ..density.test_hdbscan import KINDS, awkward
from ..support import assert_same
from .reference import SYMMETRIC, metric_id, rows_for


@pytest.fixture(autouse=True)
def always_convoys(switch):
    switch(force=[Shortcut.CONVOYS, Shortcut.GUIDED_SCAN], forbid=[Shortcut.SMALL_DBSCAN])


def assert_nearest(X, queries, k, **options):
    D = fm.pairwise_distances(X if queries is None else queries, X, **options)
    if queries is None:
        np.fill_diagonal(D, np.inf)
    found, expected = fm.knn(X, queries, k, **options), D.argsort(kind="stable")[:, :k]
    assert_same((found.indices, found.distances), (expected, np.take_along_axis(D, expected, 1)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("d", "k"), [(1, 3), (3, 37), (11, 10), (64, 1)])
def test_neighbors(kind, d, k, dtype, rng):
    X = awkward(kind, 1500, d, rng).astype(dtype)
    assert_nearest(X[:1100], None, k)
    assert_nearest(X[:1100], np.r_[X[900:], np.full((1, d), 1e14, dtype)], k)


@pytest.mark.parametrize("options", SYMMETRIC, ids=metric_id)
def test_every_metric(options, rng):
    X = rows_for(options, 900, 7, rng)
    assert_nearest(X, None, 4, **options)
    eps = float(np.median(fm.knn(X, None, 4, **options).distances[:, -1]))
    assert_same(fm.dbscan(X, eps, **options), fm.dbscan(X, eps, algorithm="brute", **options))


@pytest.mark.parametrize("kind", KINDS)
def test_no_point_left_out_of_a_rough_list_is_within_its_bound(kind, rng):
    tree = ConvoyTree(
        Formula(SQUARES), awkward(kind, 900, 12, rng) + 300 * rng.integers(2, size=(900, 1)), True, True
    )
    found = tree.shortlists(tree.points, np.arange(900), 6, roughly=True)
    D = fm.pairwise_distances(tree.points, metric="sqeuclidean")
    np.testing.assert_array_equal(found.measures, np.take_along_axis(D, found.listed, 1))
    np.put_along_axis(D, found.listed, np.inf, 1)
    assert (D.min(axis=1) >= found.bounds).all()


def test_rough_lists_settle_ordinary_rows(rng):
    tree = ConvoyTree(Formula(SQUARES), awkward("far", 900, 12, rng), True, True)
    found = tree.shortlists(tree.points, np.arange(900), 6, roughly=True)
    assert tree.precisions == (True, False) and (found.measures[:, 3] < found.bounds).mean() > 0.99


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [4, 11])
@pytest.mark.parametrize("share", [0.3, 0.95])
def test_guided_dbscan_is_scikit_learns(kind, d, share, dtype, rng):
    X, weights = awkward(kind, 1500, d, rng).astype(dtype), rng.integers(1, 4, 1500)
    D = fm.pairwise_distances(X.astype(np.float64))
    eps = np.quantile(np.sort(D)[:, 5], share, method="lower") or 0.5
    expected = DBSCAN(eps, min_samples=9, metric="precomputed").fit(D, sample_weight=weights).labels_
    np.testing.assert_array_equal(fm.dbscan(X, eps, 9, sample_weight=weights).labels, expected)
