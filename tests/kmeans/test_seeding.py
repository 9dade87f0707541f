import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare

import fastmix as fm

from ..support import blobs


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
