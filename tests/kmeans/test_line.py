"""The exact k-means of one column."""

import itertools

import numpy as np
import pandas as pd
import pytest

import fastmix as fm

from ..support import assert_same, read_data
from .test_variants import assert_consistent


def error_of(x, weights):
    x = x - x[0]
    return weights @ (x - np.average(x, weights=weights)) ** 2


def least_error(x, weights, k):
    """By the plain table of every run, each summed about its own first value."""
    order, n = x.argsort(), len(x)
    x, weights, runs = x[order].astype(np.float64), weights[order], np.full((n + 1, n + 1), np.inf)
    for start in range(n):
        w, offsets = weights[start:], x[start:] - x[start]
        runs[start, start + 1 :] = (w * offsets**2).cumsum() - (w * offsets).cumsum() ** 2 / w.cumsum()
    best = runs[0]
    for _ in range(k - 1):
        best = (best[:, None] + runs).min(axis=0)
    return best[n]


def error_of_labels(x, weights, labels):
    return sum(error_of(x[labels == c].astype(np.float64), weights[labels == c]) for c in np.unique(labels))


KINDS = {
    "normal": lambda n, rng: rng.normal(size=n),
    "rounded": lambda n, rng: rng.exponential(20, n).round(),
    "heavy": lambda n, rng: rng.standard_cauchy(n) ** 3,
    "timestamps": lambda n, rng: 1.7e9 + rng.random(n),
    "far groups": lambda n, rng: rng.normal(size=n) + 1e10 * rng.integers(3, size=n),
    "fill values": lambda n, rng: np.r_[rng.normal(size=n - 2), -1e30, 9.97e36],
    "tiny": lambda n, rng: rng.normal(size=n) * 1e-130,
    "huge": lambda n, rng: rng.normal(size=n) * 1e138,
}


def test_equals_brute_force(dtype):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, 11)
        x, weights, k = np.sort(rng.normal(size=n)).astype(dtype), rng.uniform(0.1, 5, n), rng.integers(n) + 1
        partitions = (
            np.searchsorted(cuts, range(n), "right") for cuts in itertools.combinations(range(1, n), k - 1)
        )
        expected = min(partitions, key=lambda labels: error_of_labels(x, weights, labels))
        np.testing.assert_array_equal(fm.kmeans_1d(x, k, sample_weight=weights).labels, expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weighing", ["equal", "uneven"])
@pytest.mark.parametrize(("n", "k"), [(130, 7), (777, 12), (500, 61)])
def test_equals_the_plain_dynamic_programme(kind, weighing, n, k, rng, monkeypatch):
    monkeypatch.setattr("fastmix._kmeans.line._ENDS_A_CALL", 64)
    x, weights = KINDS[kind](n, rng), np.ones(n) if weighing == "equal" else 10 ** rng.uniform(-4, 4, n)
    fit = fm.kmeans_1d(x, k, sample_weight=weights)
    assert (np.diff(fit.centers[:, 0]) > 0).all() and fit.counts.all()
    assert error_of_labels(x, weights, fit.labels) == pytest.approx(
        least_error(x, weights, k), rel=1e-8, abs=0
    )


def test_fill_values_leave_the_other_clusters_as_they_were():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, weights = np.r_[rng.normal(size=90), -3e20, -1e30, 9.97e36], 10 ** rng.uniform(-4, 4, 93)
        plain, filled = (
            fm.kmeans_1d(x[:90], 5, sample_weight=weights[:90]),
            fm.kmeans_1d(x, 8, sample_weight=weights),
        )
        np.testing.assert_array_equal(filled.labels[:90] - 2, plain.labels)


@pytest.mark.parametrize("k", [2, 9, 40])
def test_equals_ckwrap_on_many_values(k, dtype, rng):
    ckwrap = pytest.importorskip("ckwrap")
    x, fits = rng.lognormal(size=150_000).astype(dtype), []
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.kmeans_1d(x, k))
    assert_same(*fits)
    assert_consistent(fits[0], x[:, None], k)
    assert fits[0].inertia == pytest.approx(ckwrap.ckmeans(x.astype(np.float64), k).withinss.sum(), rel=1e-7)


def test_no_restart_of_lloyd_does_better_on_old_faithful():
    for column, k in itertools.product(read_data("faithful.csv").T, (2, 5, 11)):
        found = fm.kmeans_1d(column, k).inertia
        assert found == pytest.approx(least_error(column, np.ones(len(column)), k))
        assert found <= fm.kmeans(column, k, n_init=20, rng=0).inertia * (1 + 1e-12)


def test_it_keeps_the_conventions(tmp_path):
    frame, steps = pd.DataFrame({"age": [40, 1, 2, 90, 41, 1000]}), []
    fit = fm.kmeans_1d(frame, 3, sample_weight=[1, 1, 3, 1, 1, 0], progress=steps.append)
    assert (fit.centers[:, 0].tolist(), fit.labels.tolist()) == ([1.75, 40.5, 90], [1, 0, 0, 2, 1, 2])
    assert fit.feature_names == ("age",) and fit.converged and fm.predict(fit, [3]).tolist() == [0]
    assert [step.objective for step in steps] == pytest.approx([fit.inertia] * 2)
    fm.save(tmp_path / "fit", fit)
    assert_same(fm.load(tmp_path / "fit"), fit)
    stopped = fm.kmeans_1d(frame, 4, progress=lambda step: True)
    assert (len(stopped.centers), stopped.converged) == (2, False)
    with pytest.warns(fm.ConvergenceWarning, match="distinct"):
        assert fm.kmeans_1d([5, 5, 7], 3).centers[:, 0].tolist() == [5, 7, 7]


@pytest.mark.parametrize(
    ("x", "k", "fault"),
    [(np.eye(3), 2, "one column"), ([1, np.nan], 1, "NaN at row 1"), ([], 1, "empty"), ([1, 2], 3, "k")],
)
def test_bad_input_is_refused(x, k, fault):
    with pytest.raises(ValueError, match=fault):
        fm.kmeans_1d(x, k)


def test_it_says_when_its_sums_have_too_few_digits(rng):
    x, weights = np.r_[rng.normal(size=50), rng.normal(size=50) + 1e10], np.ones(100)
    assert fm.kmeans_1d(x, 5, sample_weight=weights).converged
    weights[[0, 99]] = 1e14
    with pytest.warns(fm.ConvergenceWarning, match="may miss the optimum"):
        fm.kmeans_1d(x, 5, sample_weight=weights)
