"""DBSCAN from neighbourhoods that the caller already has."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN
from sklearn.neighbors import radius_neighbors_graph

import fastmix as fm

from ..support import assert_same, blobs


@pytest.mark.parametrize("n", [1, 40, 6000])
@pytest.mark.parametrize("weighted", [False, True])
def test_each_form_gives_scikit_learns_labels(n, weighted, dtype, rng):
    X = (blobs(n, 3, 9, spread=12)[0] * 3).round().astype(dtype)
    weights = rng.integers(1, 4, n) if weighted else None
    expected = DBSCAN(1.5, min_samples=7).fit(X, sample_weight=weights).labels_
    graph = radius_neighbors_graph(X, 2.5, mode="distance").astype(dtype)
    pairs = graph.tocoo()
    later = pairs.row < pairs.col
    upper = sparse.coo_array((pairs.data[later], (pairs.row[later], pairs.col[later])), pairs.shape)
    twice = sparse.csr_array((graph.data.repeat(2), graph.indices.repeat(2), 2 * graph.indptr), graph.shape)
    for given, options in [
        (fm.neighbor_index(X), {}),
        (fm.radius_neighbors(X, None, 1.5), {}),
        (fm.radius_neighbors(X, X, 4), {}),
        (graph, {}),
        *((matrix, {"metric": "precomputed"}) for matrix in (graph.tocsc(), upper, twice)),
    ]:
        np.testing.assert_array_equal(
            fm.dbscan(given, 1.5, 7, sample_weight=weights, **options).labels, expected
        )


def test_an_index_brings_its_metric_and_names(rng):
    frame = pd.DataFrame(blobs(300, 4, 3)[0], columns=list("abcd"))
    index = fm.neighbor_index(frame, metric="minkowski", p=3)
    assert_same(fm.dbscan(index, 1), fm.dbscan(frame, 1, metric="minkowski", p=3))
    with pytest.raises(ValueError, match="built for metric='minkowski'"):
        fm.dbscan(index, 1, metric="euclidean")


def test_neighbourhoods_that_cannot_give_the_answer_are_refused(rng):
    X = rng.normal(size=(50, 2))
    with pytest.raises(ValueError, match=r"more than the radius of 0\.5"):
        fm.dbscan(fm.radius_neighbors(X, None, 0.5), 0.6)
    for queries in (X[:10], X[::-1], np.r_[X, X]):
        with pytest.raises(ValueError, match="among themselves"):
            fm.dbscan(fm.radius_neighbors(X, queries, 1), 1)
    for rows in (sparse.csr_array(X), sparse.csr_array(np.abs(X[:2]))):
        with pytest.raises(TypeError, match="does not take as rows"):
            fm.dbscan(rows, 1)
    for value in (-1, np.nan):
        with pytest.raises(ValueError, match="row 1 of X has a distance that is negative or NaN"):
            fm.dbscan(sparse.csr_array([[0, 1], [value, 0]]), 1, metric="precomputed")
