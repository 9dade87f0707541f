"""The rough climbs of diagonal components leave out small shares, and a fit's own steps do not."""

import numpy as np
import pytest

import fastmix as fm
from fastmix._mixture.gaussian.passes.plan import EStep
from fastmix._mixture.gaussian.passes.rostered import NEGLECTED
from fastmix._mixture.rows import Rows
from fastmix._mixture.source import LocalSource
from fastmix._plans.paths import Method, switched

from ...support import assert_same, blobs
from .test_stand_ins import SPOILERS


def log_joint(model, X):
    """The reference's is slow in many columns, and refuses variances of very unlike sizes."""
    variances = model.covariances.reshape(len(model.weights), -1) * np.ones(X.shape[1])
    terms = [
        (X - mean) ** 2 / v + np.log(2 * np.pi * v) for mean, v in zip(model.means, variances, strict=True)
    ]
    return np.log(model.weights) - np.sum(terms, axis=2).T / 2


def kept_pairs(model, X):
    joint = log_joint(model, X)
    return joint - joint.max(axis=1, keepdims=True) > np.log(NEGLECTED * model.weights)


def assert_sums_only(pairs, stats, model, X, weights, tolerance):
    """The E-step by its definition, among those pairs."""
    joint = np.where(pairs, log_joint(model, X), -np.inf)
    densities = np.logaddexp.reduce(joint, axis=1)
    shares = weights[:, None] * np.exp(joint - densities[:, None])
    assert stats.log_likelihood == pytest.approx(weights @ densities, rel=tolerance / 100)
    np.testing.assert_allclose(stats.counts, shares.sum(axis=0), rtol=tolerance)
    np.testing.assert_allclose(stats.means, shares.T @ X / stats.counts[:, None], atol=tolerance)


@pytest.mark.parametrize("covariance", ["diag", "spherical"])
@pytest.mark.parametrize(("n", "d", "k"), [(150, 3, 6), (9011, 51, 9), (2944, 128, 21)])
def test_rosters_lag_behind_the_model_for_one_round(covariance, n, d, k, dtype, switch, rng):
    X, labels = blobs(n, d, k, dtype, spread=3)
    weights = rng.random(n) + 0.5 if d % 2 else None
    old, new = (
        fm.gmm(X, k, covariance=covariance, init=each, max_iter=0).model
        for each in (labels, (labels + 1) % k)
    )
    switch(force=[Method.ROSTERS, Method.FLOAT32_PASSES])
    e_step, masses = EStep(LocalSource(Rows(X, weights))), np.ones(n) if weights is None else weights
    tolerance = 2e-3 if dtype == np.float32 else 1e-9
    with e_step.roughly(k, old._structure):
        stats, found = e_step(old)
        assert_sums_only(kept_pairs(old, X), stats, old, X, masses, tolerance)
        assert (found != log_joint(old, X).argmax(axis=1)).sum() <= (dtype == np.float32)
        lagging, *_, renewed = (e_step(new)[0] for _ in range(8))
    assert lagging.log_likelihood < renewed.log_likelihood - 1e-3 * n
    assert_sums_only(kept_pairs(new, X), renewed, new, X, masses, tolerance)
    assert_sums_only(True, e_step(old)[0], old, X, masses, tolerance)


@pytest.mark.parametrize("spread", [0, 9])
def test_rosters_are_dropped_where_most_pairs_matter(spread):
    X, labels = blobs(9000, 60, 8, spread=spread)
    model = fm.gmm(X, 8, covariance="diag", init=labels, max_iter=0).model
    e_step = EStep(LocalSource(Rows(X)))
    with e_step.roughly(8, model._structure):
        e_step(model)
        assert (e_step._rostered is None) == (spread == 0)


@pytest.mark.parametrize("kind", SPOILERS)
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_a_wide_default_fit_is_exact_and_as_good_as_with_every_share(kind, dtype, rng):
    X, k = SPOILERS[kind](blobs(12_000, 56, 7, spread=5)[0], rng).astype(dtype), 7
    with switched(force=[Method.ROSTERS]) as taken:
        fit = fm.gmm(X, k, covariance="diag", rng=0)
    with switched(forbid=[Method.ROSTERS]):
        plain = fm.gmm(X, k, covariance="diag", rng=0)
    assert Method.ROSTERS in taken and fit.bic < plain.bic + 2e-3 * len(X)
    exact = np.logaddexp.reduce(log_joint(fit.model, X), axis=1).sum()
    assert fit.log_likelihood == pytest.approx(exact, rel=1e-5 if dtype == np.float32 else 1e-12)


def test_threads_do_not_change_what_rosters_find(dtype, switch):
    X, taken, fits = blobs(20_000, 50, 8, dtype, spread=4)[0], switch(), []
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.gmm(X, 8, covariance="diag", rng=0))
    assert Method.ROSTERS in taken
    assert_same(*fits)


def test_a_given_start_keeps_no_rosters(switch):
    (X, labels), taken = blobs(12_000, 56, 7), switch()
    fm.gmm(X, 7, covariance="diag", init=labels)
    assert Method.ROSTERS not in taken
