"""Sketches, and bounds on groups of centres or tiles of rows, save work, and change no label."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

import fastmix as fm
from fastmix._kmeans.nearest.plan import track
from fastmix._plans.paths import Shortcut

from ..density import test_hdbscan
from ..support import assert_same, flat_rows
from .test_lloyd import awkward, nearest

PRUNING = [Shortcut.SCREEN, Shortcut.SKETCHES, Shortcut.GROUP_BOUNDS]


@pytest.mark.parametrize("kind", ["ties", "duplicates", "offset", "apart", "tiny"])
@pytest.mark.parametrize(("n", "d", "k"), [(1500, 27, 140), (1100, 70, 67), (1300, 5, 600)])
def test_pruned_equals_plain(kind, n, d, k, dtype, rng, switch):
    X = awkward(kind, n, d, dtype, rng)
    start = rng.permutation(np.unique(X, axis=0))[:k]
    plain = fm.kmeans(X, len(start), init=start, max_iter=8, tol=0)
    switch(force=PRUNING)
    pruned = fm.kmeans(X, len(start), init=start, max_iter=8, tol=0)
    assert_same(pruned, plain)
    np.testing.assert_array_equal(pruned.labels, nearest(X, pruned.centers))
    np.testing.assert_array_equal(fm.assign(X, np.r_[start, start]).labels, nearest(X, start))


def test_bounds_survive_jumps_and_overruled_labels(dtype, rng, switch):
    switch(force=PRUNING)
    X = flat_rows(2000, 80, dtype, rng)
    tracker, shares = track(X, X[:300], moves=9), []
    for _ in range(9):
        centers = tracker.centers + rng.normal(scale=0.02, size=(300, 80)).astype(dtype)
        centers[rng.integers(300)] = X[rng.integers(2000)]
        tracker.relabel(rng.integers(2000, size=20), 7)
        tracker.move_to(centers)
        np.testing.assert_array_equal(tracker.labels, nearest(X, centers))
        shares.append(tracker.share_screened)
    assert max(shares) < 0.7


@pytest.mark.slow
def test_a_large_fit_prunes_by_itself_and_equals_scikit_learn(rng, switch):
    X = flat_rows(20_000, 200, np.float64, rng)
    taken = switch()
    peer, fits = KMeans(512, init=X[:512], n_init=1, tol=0, max_iter=8).fit(X), []
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.kmeans(X, 512, init=X[:512], tol=0, max_iter=8))
    np.testing.assert_array_equal(fits[0].labels, peer.labels_)
    assert_same(*fits)
    assert taken.issuperset(PRUNING)


@pytest.mark.parametrize("kind", ["plain", "rounded", "copies", "outliers", "far"])
@pytest.mark.parametrize("d", [2, 9])
def test_tiles_keep_every_label_true_while_the_centres_wander(kind, d, dtype, switch, rng):
    taken = switch(force=[Shortcut.BOUNDS, Shortcut.TILE_BOUNDS], forbid=[Shortcut.SCREEN])
    X = test_hdbscan.awkward(kind, 9001, d, rng).astype(dtype)
    centers = X[:70].copy()
    tracker, width = track(X, centers, 30), np.median(fm.assign(X, centers).distances) or 1
    for move in range(30):
        if move == 9:
            tracker.relabel(np.arange(0, len(X), 3), 5)
        if move == 20:
            switch(forbid=[Shortcut.TILE_BOUNDS])  # Each row's own bounds take over.
        centers = centers + (
            rng.normal(size=centers.shape) * width * rng.choice([0, 0.02, 0.2], (70, 1))
        ).astype(dtype)
        tracker.move_to(centers)
        np.testing.assert_array_equal(tracker.labels, cdist(X, centers, "sqeuclidean").argmin(axis=1))
    assert Shortcut.TILE_BOUNDS in taken


def test_tiles_are_taken_only_where_they_rule_centres_out(switch, rng):
    taken = switch()
    fm.kmeans(rng.random((9000, 40)), 128, max_iter=4, tol=0, rng=0)
    assert Shortcut.TILE_BOUNDS not in taken
    fm.kmeans(rng.random((30_000, 3)) @ rng.normal(size=(3, 12)), 128, max_iter=4, tol=0, rng=0)
    assert Shortcut.TILE_BOUNDS in taken
