import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import binom

import fastmix as fm

from ..support import read_data


def random_model(k, d, trials, rng):
    return fm.BernoulliModel(rng.dirichlet(np.full(k, 5)), rng.uniform(0.1, 0.9, (k, d)), trials)


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(
    ("n", "d", "k", "trials"),
    [
        (50, 1, 2, 1),
        (9001, 7, 3, 1),
        (3000, 33, 17, 1),
        (6000, 70, 10, 1),
        (700, 64, 35, 1),
        (2000, 9, 6, 12),
        (300, 290, 15, 1),
    ],
)
def test_a_step_equals_the_definition(dtype, rng, n, d, k, trials, gaps):
    model, weights = random_model(k, d, trials, rng), rng.random(n)
    X = np.where(rng.random((n, d)) < gaps, np.nan, fm.sample(model, n, rng=rng).points).astype(dtype)
    joint = np.log(model.weights) + np.nansum(binom.logpmf(X[:, None], trials, model.probs), axis=2)
    density = logsumexp(joint, axis=1)
    resp, tolerance = np.exp(joint - density[:, None]), 1e-4 if dtype == np.float32 else 1e-11
    options = {"missing": "marginalize"}
    np.testing.assert_allclose(fm.responsibilities(model, X, **options), resp, atol=tolerance)
    np.testing.assert_allclose(
        fm.log_density(model, X, **options), density, rtol=tolerance / 10, atol=tolerance
    )
    np.testing.assert_allclose(
        fm.impute(model, X), np.where(np.isnan(X), resp @ model.probs * trials, X), atol=10 * tolerance
    )
    assert fm.lower_bound(model, X, resp, **options) == pytest.approx(density.sum(), rel=tolerance)

    shares = resp.T * weights
    fit = fm.bernoulli_mixture(X, k, init=model, max_iter=1, tol=0, sample_weight=weights, **options)
    halves = (
        fm.e_step(model, X[rows], sample_weight=weights[rows], **options)
        for rows in np.split(np.arange(n), [20])
    )
    for updated in (fit.model, fm.m_step(sum(halves))):
        np.testing.assert_allclose(updated.weights, shares.sum(axis=1) / weights.sum(), atol=tolerance)
        np.testing.assert_allclose(
            updated.probs, shares @ np.nan_to_num(X) / (shares @ ~np.isnan(X) * trials), atol=tolerance
        )
    assert fit.history[0] == pytest.approx(weights @ density, rel=tolerance)
    np.testing.assert_array_equal(fit.labels, fm.predict(fit, X, **options))


@pytest.mark.parametrize(
    ("name", "k", "published"),
    [
        ("carcinoma", 2, -317.2568),
        ("carcinoma", 3, -293.705),
        ("carcinoma", 4, -289.2858),
        ("values", 1, -543.6498),
        ("values", 2, -504.4677),
        ("values", 3, -503.3011),
    ],
)
def test_published_latent_class_models(name, k, published):
    fit = fm.bernoulli_mixture(
        read_data(f"{name}.csv"), k, n_init=10, rng=0, tol=1e-9, accelerate=True, max_iter=5000
    )
    assert fit.log_likelihood == pytest.approx(published, abs=2e-4)
    if (name, k) == ("carcinoma", 3):
        assert (fit.aic, fit.bic) == pytest.approx((633.41, 697.1357), abs=1e-3)
        np.testing.assert_allclose(np.sort(fit.model.weights), [0.1817, 0.3736, 0.4447], atol=2e-4)


@pytest.mark.parametrize("init", ["kmeans", "k-means++", "random", "range"])
@pytest.mark.parametrize("accelerate", [False, True])
def test_every_start_recovers_a_binomial_mixture(init, accelerate, dtype):
    truth = fm.BernoulliModel([0.3, 0.7], [[0.1, 0.2, 0.5], [0.7, 0.9, 0.4]], 6)
    fit = fm.bernoulli_mixture(
        fm.sample(truth, 5000, rng=0).points.astype(dtype),
        2,
        trials=6,
        init=init,
        accelerate=accelerate,
        rng=0,
    )
    np.testing.assert_allclose(fit.model.probs[fit.model.weights.argsort()], truth.probs, atol=0.02)
    assert np.diff(fit.history).min() > -1e-8


def test_constant_columns_and_unseen_values_give_no_nan(dtype, rng):
    X = np.c_[rng.integers(2, size=(200, 3)), np.zeros(200), np.ones(200)].astype(dtype)
    fit, unseen = fm.bernoulli_mixture(X, 2, rng=0, tol=1e-4), np.array([[0, 1, 0, 1, 0]], dtype)
    np.testing.assert_allclose(fit.model.probs[:, 3:], [[0, 1]] * 2, atol=1e-6)
    assert fm.responsibilities(fit, unseen).sum() == pytest.approx(1)
    assert fm.outlier_score(fit, X).max() < fm.outlier_score(fit, unseen)[0] < np.inf


def test_an_emptied_component_is_put_back_to_work():
    X = np.repeat([[0] * 6, [1] * 6], 20, axis=0)
    with pytest.warns(fm.ConvergenceWarning, match="emptied"):
        fit = fm.bernoulli_mixture(X, 2, init=fm.BernoulliModel([1, 0], np.full((2, 6), 0.5)))
    assert fit.repaired == (1,) and fit.log_likelihood == pytest.approx(40 * np.log(0.5))


def test_priors_and_fixed_parameters():
    X, start = [[1, 0], [1, 0], [1, 1]], fm.BernoulliModel([0.5, 0.5], [[0.9, 0.1], [0.2, 0.6]])
    np.testing.assert_allclose(fm.bernoulli_mixture(X, 1, prior="auto").model.probs, [[4 / 5, 2 / 5]])
    np.testing.assert_allclose(
        fm.bernoulli_mixture(X, 1, prior=fm.BernoulliPrior(alpha=1, beta=4)).model.probs, [[3 / 6, 1 / 6]]
    )
    counts = fm.responsibilities(start, X).sum(axis=0)
    model = fm.bernoulli_mixture(
        X, 2, init=start, fixed="probs", prior=fm.BernoulliPrior(3), max_iter=1, tol=0
    ).model
    np.testing.assert_allclose(model.weights, (counts + 2) / 7)
    np.testing.assert_array_equal(model.probs, start.probs)
    assert fm.bernoulli_mixture(X, 2, init=start, fixed=["weights"], tol=1e-3).model.weights.tolist() == [
        0.5,
        0.5,
    ]


@pytest.mark.parametrize("value", [2, -1, 0.5])
def test_values_outside_the_trials_are_located(value, dtype):
    X = np.zeros((300_000, 3), dtype)
    X[250_001, 1] = value
    for call in (
        lambda: fm.bernoulli_mixture(X, 2),
        lambda: fm.predict(fm.BernoulliModel([1], [[0.5] * 3]), X),
    ):
        with pytest.raises(ValueError, match=f"has {value} at row 250001, column 1"):
            call()


def test_bad_models_are_refused():
    with pytest.raises(ValueError, match="between 0 and 1"):
        fm.BernoulliModel([1], [1.5])
    with pytest.raises(ValueError, match="trials=3"):
        fm.bernoulli_mixture([0, 1], 1, trials=2, init=fm.BernoulliModel([1], [0.5], 3))
