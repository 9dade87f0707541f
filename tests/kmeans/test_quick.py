"""The k-means from which other algorithms start, in one kernel and out of it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fastmix as fm
from fastmix._kmeans.small.quick import quick_labels
from fastmix._plans.paths import Method

from ..support import blobs, read_data, same_partition, turned

Rng = np.random.default_rng


@pytest.fixture(params=[True, False], ids=["in the kernel", "in Python"])
def either_way(request, switch):
    switch(**turned(Method.WHOLE_KMEANS, request.param))


def centers_of(X, labels, weights=None):
    members = np.eye(labels.max() + 1)[labels].T * (1 if weights is None else weights)
    return members @ X / members.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(("n", "d", "k"), [(5, 1, 5), (33, 2, 1), (301, 3, 7), (1025, 17, 13)])
@pytest.mark.parametrize("breaths", [0, 2])
def test_it_ends_where_lloyd_would_stay(n, d, k, breaths, either_way, rng):
    X, weights = blobs(n, d, k, spread=3)[0] + 1e6, rng.random(n)
    labels = quick_labels(X, weights, k, rng, 1000, breaths)
    np.testing.assert_array_equal(labels, cdist(X, centers_of(X, labels, weights)).argmin(axis=1))
    assert list(dict.fromkeys(labels.tolist())) == list(range(k))


def test_it_draws_the_seeds_of_kmeans(either_way):
    for seed in range(10):
        X, copies = blobs(700, 3, 9, seed=seed, spread=2)[0], Rng(seed).integers(1, 4, 700)
        for steps in (0, 3):
            wanted = fm.kmeans(X, 9, max_iter=steps, tol=0, sample_weight=copies, rng=seed).labels
            assert same_partition(quick_labels(X, copies.astype(float), 9, Rng(seed), steps), wanted)


def test_a_weight_breathes_as_copies_do():
    for seed in range(5):
        X, copies = blobs(300, 2, 12, seed=seed)[0], Rng(seed).integers(1, 4, 300)
        weighted = quick_labels(X, copies.astype(float), 12, Rng(seed), 20, 2)
        np.testing.assert_array_equal(
            weighted.repeat(copies), quick_labels(X.repeat(copies, 0), None, 12, Rng(seed), 20, 2)
        )


@pytest.mark.parametrize("breaths", [0, 2])
def test_too_few_distinct_rows_get_a_cluster_each(breaths, either_way, rng):
    picks = rng.integers(4, size=100)
    assert same_partition(quick_labels(rng.normal(size=(4, 3))[picks], None, 7, rng, 20, breaths), picks)


def test_breaths_find_the_clusters_that_seeding_misses(either_way):
    X = read_data("sipu/a2.csv")[:, :2].copy()

    def solved(breaths):
        found = [quick_labels(X, None, 35, Rng(seed), 20, breaths) for seed in range(12)]
        return sum(((X - centers_of(X, labels)[labels]) ** 2).sum() < 2.03e10 for labels in found)

    assert solved(0) <= 6 and solved(2) >= 10
