import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare

import fastmix as fm
from fastmix._kmeans.seeding.pooled import pooled_seeds, seeds_by_pools

from ..support import blobs, read_data


def test_the_classic_draw_follows_the_squared_distance_law(dtype, rng):
    # The five rows that matter are spread over several tiles.
    rows, weights, X = [0, 63, 64, 130, 199], np.full(200, 1e-14), np.zeros((200, 2), dtype)
    X[rows], weights[rows] = [[0, 1], [1, 0], [3, 1], [2, 4], [5, 5]], [1, 2, 1, 3, 0.5]
    squared, w = cdist(X[rows], X[rows], "sqeuclidean"), weights[rows]
    expected = np.zeros((5, 5, 5))
    for a, b in np.ndindex(5, 5):
        third = w * np.minimum(squared[a], squared[b])
        expected[a, b] = w[a] / w.sum() * w[b] * squared[a, b] / (w @ squared[a]) * third / third.sum()
    observed = np.zeros_like(expected)
    for _ in range(3000):
        observed[
            tuple(
                np.searchsorted(
                    rows, fm.kmeans_plusplus(X, 3, trials=1, sample_weight=weights, rng=rng).indices
                )
            )
        ] += 1
    assert not observed[expected == 0].any()
    assert chisquare(observed[expected > 0], 3000 * expected[expected > 0]).pvalue > 1e-3


@pytest.mark.parametrize("trials", [1, 2, 3, 6])
@pytest.mark.parametrize(("n", "d"), [(130, 1), (20_000, 5), (3000, 40)])
def test_equals_the_definition_given_the_same_uniform_numbers(n, d, trials, dtype):
    X, rng = np.round(blobs(n, d, 9)[0] * 8).astype(dtype), np.random.default_rng(5)
    chosen = [int(rng.random() * n)]
    while len(chosen) < 12:
        closest = cdist(X, X[chosen], "sqeuclidean").min(axis=1)
        drawn = closest.cumsum().searchsorted(rng.random(trials) * closest.sum(), side="right")
        chosen.append(drawn[np.minimum(cdist(X[drawn], X, "sqeuclidean"), closest).sum(axis=1).argmin()])
    seeds = fm.kmeans_plusplus(X, 12, trials=trials, rng=5)
    np.testing.assert_array_equal(seeds.indices, chosen)
    np.testing.assert_array_equal(seeds.centers, X[chosen], strict=True)


@pytest.mark.slow
def test_pooled_seeds_are_as_good_as_greedy_kmeans_plusplus_on_letters(dtype):
    X = read_data("letter.csv.gz", usecols=range(16)).astype(dtype)

    def inertia(seeds):
        return fm.kmeans(X, 300, init=seeds, max_iter=20, tol=0).inertia

    pooled = [inertia(X[pooled_seeds(X, None, 300, seed, np.random.default_rng(seed))]) for seed in range(4)]
    assert np.mean(pooled) < 1.003 * np.mean([inertia(fm.kmeans_plusplus(X, 300, rng=s)) for s in range(4)])


@pytest.mark.parametrize("seed", range(3))
def test_pooled_seeds_find_rare_far_clusters(seed, dtype):
    """Five rows in 400,000 each, at distances that span orders of magnitude."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400_000, 20))
    rare = rng.choice(len(X), (6, 5), replace=False)
    X[rare, np.arange(6)[:, None]] += 300 * 5.0 ** np.arange(6)[:, None]
    assert seeds_by_pools(X, 40)
    labels = fm.kmeans(X.astype(dtype), 40, max_iter=1, tol=0, rng=seed).labels
    assert np.bincount(labels)[labels[rare]].tolist() == [[5] * 5] * 6


def test_pooled_seeds_cover_separate_clusters_and_stop_at_the_distinct_rows(dtype, rng):
    X, labels = blobs(30_000, 6, 150, dtype, spread=3000)
    assert len(set(labels[pooled_seeds(X, None, 150, 0, rng)])) == 150
    repeated = X[:70][rng.integers(70, size=20_000)]
    seeds = pooled_seeds(repeated, rng.random(20_000), 100, 0, rng)
    assert len(seeds) == len(np.unique(repeated[seeds], axis=0)) == 70


def test_pooled_seeds_follow_the_weights(rng):
    X = rng.random((20_000, 2))
    seeds = pooled_seeds(X, np.where(X[:, 0] < 0.5, 1e6, 1), 50, int(X[:, 0].argmin()), rng)
    assert (X[seeds, 0] < 0.5).all()
