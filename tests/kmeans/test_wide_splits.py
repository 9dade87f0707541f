"""Bisecting k-means with many branches."""

import numpy as np
import pytest

import fastmix as fm
from fastmix._plans.paths import Method

from ..support import assert_same, blobs, flat_rows
from .test_variants import assert_consistent


@pytest.mark.parametrize("sketches", [False, True])
@pytest.mark.parametrize("branches", [3, 12])
def test_wide_splits_come_near_flat_kmeans(branches, sketches, dtype, rng, switch):
    X, steps, fits = flat_rows(6000, 70, dtype, rng), [], []
    flat = fm.kmeans(X, 144, rng=0).inertia
    if sketches:
        switch(force=[Method.SKETCHED_SPLITS])
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.bisecting_kmeans(X, 144, branches=branches, rng=0, progress=steps.append))
    assert_same(*fits)
    assert_consistent(fits[0], X, 144)
    assert flat < fits[0].inertia < steps[-1].objective < 1.25 * flat


def test_wide_splits_give_clusters_to_error_and_not_to_rows(rng):
    X = np.r_[rng.normal(0, 1e-3, 5000), rng.normal(1e4, 1e-3, 5000), rng.normal(-1e4, 100, 300)]
    assert (fm.bisecting_kmeans(X, 20, branches=3, rng=0).centers < -5000).sum() == 18
    with pytest.raises(ValueError, match="branches"):
        fm.bisecting_kmeans(X, 20, branches=1)


@pytest.mark.parametrize("k", [12, 100])
def test_gross_outliers_do_not_starve_wide_splits(k, dtype):
    X = blobs(60_000, 5, 30, dtype)[0]
    X[[7, 20_001, 20_002, 45_678], [0, 1, 1, 2]] = 1e9, 1e6, 1e6, -1e4
    flat = fm.kmeans(X, k, rng=0).inertia
    assert max(fm.bisecting_kmeans(X, k, branches=10, rng=seed).inertia for seed in range(3)) < 1.15 * flat


def test_a_callable_start_is_never_given_to_sketches(dtype, rng, switch):
    """Its centres are as wide as the rows."""
    X, taken = flat_rows(1500, 130, dtype, rng), switch(force=[Method.SKETCHED_SPLITS])
    fit = fm.bisecting_kmeans(X, 100, branches=10, init=lambda rows, parts: X[rows[:parts]])
    assert_consistent(fit, X, 100)
    assert Method.SKETCHED_SPLITS not in taken
