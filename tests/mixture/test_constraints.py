"""Fixed parameters, priors and missing cells."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import dirichlet, invwishart, multivariate_normal

import fastmix as fm

from ..support import blobs
from .reference import (
    COVARIANCES,
    assert_parameters,
    completed,
    em_update,
    parameters,
    posterior,
    restrict,
    start_for,
)

each_covariance = pytest.mark.parametrize("covariance", COVARIANCES)


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X).astype(X.dtype)


def unpack(vector, covariance):
    """Unconstrained numbers as a model of two components in two dimensions."""
    factors = np.zeros((2, 2, 2))
    factors[:, [0, 1], [0, 1]], factors[:, 1, 0] = np.exp(vector[5:9].reshape(2, 2)), vector[9:]
    weight = 1 / (1 + np.exp(-vector[0]))
    matrices = restrict(factors @ factors.swapaxes(1, 2), [1, 1], covariance)
    return fm.GaussianModel([weight, 1 - weight], vector[1:5].reshape(2, 2), matrices, covariance)


def optimum(objective, covariance):
    """Where a general optimiser gets from unit covariances at (0, 0) and (4, 4)."""
    found = minimize(
        lambda v: -objective(unpack(v, covariance)),
        np.r_[0, 0, 0, 4, 4, np.zeros(6)],
        method="L-BFGS-B",
        tol=1e-13,
        bounds=[(-2, 6)] * 5 + [(-2, 2)] * 6,
    )
    return unpack(found.x, covariance), -found.fun


@pytest.fixture
def two_clusters(rng):
    return rng.normal(size=(80, 2)) @ [[1, 0.6], [0, 0.8]] + 4 * (np.arange(80)[:, None] % 2)


@each_covariance
@pytest.mark.parametrize(
    "fixed", [("weights",), ("means",), ("covariances",), ("weights", "means", "covariances")]
)
def test_fixed_parameters_stay_and_the_rest_are_maximised(covariance, fixed, dtype):
    X = blobs(900, 3, 3, dtype)[0]
    start = start_for(X, 3, covariance)
    expected = dict(zip(["weights", "means", "covariances"], em_update(start, X), strict=True))
    if "means" in fixed:
        resp, offsets = posterior(start, X)[0], X[:, None] - start.means
        matrices = np.einsum("ic,ica,icb->cab", resp / resp.sum(axis=0), offsets, offsets)
        expected["covariances"] = restrict(matrices, resp.sum(axis=0), covariance)
    fit = fm.gmm(X, 3, init=start, fixed=fixed, reg_covar=0, max_iter=1, tol=0)
    assert_parameters(fit.model, (expected | {name: getattr(start, name) for name in fixed}).values(), 1e-4)
    accelerated = fm.gmm(X, 3, init=start, fixed=fixed, accelerate=True)
    for name in fixed:
        np.testing.assert_array_equal(getattr(accelerated.model, name), getattr(start, name))
    assert fit.aic / 2 + fit.log_likelihood < start.n_parameters - 1


@each_covariance
def test_map_estimation_reaches_the_posterior_mode(covariance, two_clusters):
    prior = fm.GaussianPrior(concentration=9, mean=[1, 2], shrinkage=3, dof=7, scale=[[8, 1], [1, 5]])

    def log_posterior(model):
        matrices = model.full_covariances
        spread = sum(
            invwishart(7, prior.scale).logpdf(m) for m in matrices[: 1 if covariance == "tied" else 2]
        )
        location = sum(
            multivariate_normal(prior.mean, m / 3).logpdf(mean)
            for mean, m in zip(model.means, matrices, strict=True)
        )
        return (
            posterior(model, two_clusters)[1].sum()
            + dirichlet([9, 9]).logpdf(model.weights)
            + spread
            + location
        )

    start = start_for(np.array([[0, 0], [4, 4]]), 2, covariance)
    fit = fm.gmm(two_clusters, 2, init=start, prior=prior, reg_covar=0, tol=1e-13)
    assert_parameters(fit.model, parameters(optimum(log_posterior, covariance)[0]), 1e-3)
    assert fit.history[-1] - fit.history[0] == pytest.approx(log_posterior(fit.model) - log_posterior(start))
    assert np.diff(fit.history).min() > -1e-10


@each_covariance
@pytest.mark.parametrize(("n", "d", "k", "share"), [(900, 2, 2, 0.3), (2500, 9, 3, 0.1), (300, 21, 2, 0.3)])
def test_a_step_with_missing_cells_equals_the_definition(covariance, dtype, n, d, k, share):
    whole, labels = blobs(n, d, k)
    whole = (whole @ np.triu(np.full((d, d), 0.3) + 0.7 * np.eye(d))).astype(dtype)
    X = with_gaps(whole, share)
    model = fm.gmm(whole, k, covariance=covariance, init=labels, max_iter=0).model
    X[5] = np.nan
    tolerance = 3e-4 if dtype == np.float32 else 1e-9
    resp, density = posterior(model, X)
    np.testing.assert_allclose(fm.responsibilities(model, X, missing="marginalize"), resp, atol=tolerance)
    np.testing.assert_allclose(-fm.outlier_score(model, X, missing="marginalize"), density, atol=tolerance)
    fit = fm.gmm(X, k, init=model, missing="marginalize", reg_covar=0, max_iter=1, tol=0)
    assert_parameters(fit.model, em_update(model, X), tolerance)
    np.testing.assert_array_equal(fit.labels, fm.predict(fit, X, missing="marginalize"))
    means = [
        [completed(*part, row)[0] for part in zip(model.means, model.full_covariances, strict=True)]
        for row in X[:60]
    ]
    filled = fm.impute(model, X)
    np.testing.assert_allclose(filled[:60], np.einsum("ic,ica->ia", resp[:60], means), atol=10 * tolerance)
    np.testing.assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])


@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_missing_cells_reach_the_optimisers_maximum(covariance, two_clusters):
    X = with_gaps(two_clusters, 0.2)
    model, maximum = optimum(lambda m: posterior(m, X)[1].sum(), covariance)
    fit = fm.gmm(
        X,
        2,
        init=start_for(np.array([[0, 0], [4, 4]]), 2, covariance),
        missing="marginalize",
        reg_covar=0,
        tol=1e-13,
    )
    assert fit.log_likelihood == pytest.approx(maximum, abs=1e-6)
    assert_parameters(fit.model, parameters(model), 1e-3)


@pytest.mark.parametrize("init", ["kmeans", "k-means++", "random", "range"])
def test_every_start_copes_with_missing_cells_and_a_constant_column(init, two_clusters):
    X = with_gaps(np.c_[two_clusters, np.zeros(80)], 0.1)
    fit = fm.gmm(X, 2, init=init, missing="marginalize", n_init=4, rng=0)
    assert fm.adjusted_rand(fit.labels, np.arange(80) % 2) > 0.8


def test_a_column_with_no_value_is_refused():
    with pytest.raises(ValueError, match="column 1 of X has no observed"):
        fm.gmm([[0, np.nan], [1, np.nan]], 1, missing="marginalize")


@pytest.mark.parametrize("name", ["VVE", "EVE"])
def test_axes_that_are_turned_in_many_calls_end_where_one_call_leaves_them(name, rng, monkeypatch):
    X = rng.normal(size=(300, 6)) @ rng.normal(size=(6, 6))
    stats = fm.sufficient_stats(X, rng.dirichlet([0.2] * 3, 300), covariance=name)
    at_once = fm.m_step(stats)
    monkeypatch.setattr("fastmix._mixture.gaussian.constraints._WORK_A_CALL", 1)
    np.testing.assert_allclose(fm.m_step(stats).covariances, at_once.covariances, atol=1e-5)
