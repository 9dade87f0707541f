import itertools

import numpy as np
import pytest
from scipy import ndimage

import fastmix as fm


def brute_force(X, intervals, threshold):
    X = X.astype(np.float64)
    bins = np.minimum((X - X.min(axis=0)) / np.ptp(X, axis=0) * intervals, intervals - 1).astype(int)
    found = set()
    for size in range(1, X.shape[1] + 1):
        for dims in itertools.combinations(range(X.shape[1]), size):
            counts, cells = np.zeros([intervals] * size), tuple(bins[:, dims].T)
            np.add.at(counts, cells, 1)
            regions, count = ndimage.label(counts / len(X) > threshold)
            for r in range(1, count + 1):
                found.add(
                    (
                        dims,
                        frozenset(map(tuple, np.argwhere(regions == r))),
                        tuple(np.flatnonzero(regions[cells] == r)),
                    )
                )
    return found


@pytest.mark.parametrize(
    ("n", "d", "intervals", "threshold"),
    [(200, 1, 9, 0.1), (300, 4, 4, 0.02), (40, 3, 30, 0), (100, 5, 3, 0.05)],
)
def test_equals_brute_force(n, d, intervals, threshold, dtype, rng):
    X = rng.normal(size=(n, d)).astype(dtype)
    found = [
        (c.dims, frozenset(map(tuple, c.cells)), tuple(c.members))
        for c in fm.clique(X, intervals, threshold).clusters
    ]
    assert set(found) == brute_force(X, intervals, threshold) and len(found) == len(set(found)) > 0


def test_finds_a_cluster_planted_in_3_of_10_dimensions(rng):
    X = rng.uniform(0, 100, (5000, 10))
    X[:1000, [1, 4, 8]] = rng.uniform([21, 51, 71], [39, 59, 79], (1000, 3))
    (planted,) = (c for c in fm.clique(X, 10, 0.05).clusters if len(c.dims) >= 3)
    assert planted.dims == (1, 4, 8) and planted.members[999] == 999 and len(planted.members) < 1030
    np.testing.assert_allclose(planted.bounds, [[20, 40], [50, 60], [70, 80]], atol=0.2)
    assert max(len(c.dims) for c in fm.clique(X, 10, 0.05, max_dims=2).clusters) == 2


def test_only_occupied_cells_are_stored_and_explosions_are_refused(rng):
    assert fm.clique(rng.random((10, 12)), 10, 0.05).clusters[-1].cells.shape == (1, 12)
    with pytest.raises(ValueError, match="max_dims=3"):
        fm.clique(rng.random((10, 40)), 10, 0.05)


def test_constant_columns_are_left_out():
    assert [c.dims for c in fm.clique([[5, 0], [5, 0], [5, 1]], 2, 0.5).clusters] == [(1,)]
    with pytest.raises(ValueError, match="share"):
        fm.clique([0, 1], 2, 5)
