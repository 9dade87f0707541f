"""`em`, online EM and acceleration."""

import dataclasses

import numpy as np
import pytest

import fastmix as fm

from ..support import blobs
from .reference import COVARIANCES, assert_parameters, parameters, start_for

TOSSES = np.array([1, 1, 0, 1, 0, 0, 1, 0, 1, 1])


def coin_terms(params):
    a, b, c = params
    return a * np.where(TOSSES, b, 1 - b), (1 - a) * np.where(TOSSES, c, 1 - c)


def coin_e_step(params):
    by_b, by_c = coin_terms(params)
    return by_b / (by_b + by_c), np.log(by_b + by_c).sum()


def coin_m_step(was_b):
    return was_b.mean(), np.average(TOSSES, weights=was_b), np.average(TOSSES, weights=1 - was_b)


def coin_q(params, was_b):
    return (np.log(coin_terms(params)) * [was_b, 1 - was_b]).sum()


@pytest.mark.parametrize(
    ("start", "end"), [((0.5, 0.5, 0.5), (0.5, 0.6, 0.6)), ((0.4, 0.6, 0.7), (0.4064, 0.5368, 0.6432))]
)
def test_three_coins(start, end):
    for options in ({}, {"stop": "params"}, {"stop": "q", "q": coin_q}):
        result = fm.em(coin_e_step, coin_m_step, start, **options)
        assert result.params == pytest.approx(end, abs=5e-5) and (result.converged, result.n_iter) == (
            True,
            2,
        )
    model = fm.bernoulli_mixture(TOSSES, 2, init=fm.BernoulliModel([start[0], 1 - start[0]], start[1:])).model
    assert (model.weights[0], *model.probs[:, 0]) == pytest.approx(end, abs=5e-5)


def test_generalised_em_and_ecm_reach_the_maximum():
    def halfway(was_b, params):
        return (np.array(params) + coin_m_step(was_b)) / 2

    def only(i):
        return lambda was_b, params: np.where(np.arange(3) == i, coin_m_step(was_b), params)

    slow, conditional = (
        fm.em(coin_e_step, m, (0.4, 0.1, 0.2)) for m in (halfway, [only(0), only(1), only(2)])
    )
    for result in (slow, conditional):
        assert result.log_likelihood == pytest.approx(6 * np.log(0.6) + 4 * np.log(0.4))
        assert np.diff(result.history).min() > -1e-12
    assert slow.n_iter > conditional.n_iter


def test_the_public_steps_plug_in():
    X = blobs(500, 2, 3)[0]
    start = start_for(X, 3, "full")
    result = fm.em(lambda model: fm.e_step(model, X), fm.m_step, start, stop="params", tol=1e-5)
    assert_parameters(
        result.params, parameters(fm.gmm(X, 3, init=start, max_iter=result.n_iter, tol=0).model), 1e-10
    )


def test_faulty_steps_are_reported():
    with pytest.warns(fm.ConvergenceWarning, match="fell .* in update 1"):
        fm.em(coin_e_step, lambda _: (0.5, 0.1, 0.1), (0.5, 0.6, 0.6))
    with pytest.raises(TypeError, match="e_step must return"):
        fm.em(lambda params: TOSSES, coin_m_step, None)
    with pytest.raises(ValueError, match="NaN"):
        fm.em(lambda params: (None, np.nan), coin_m_step, None)
    with pytest.raises(ValueError, match="together"):
        fm.em(coin_e_step, coin_m_step, None, stop="q")


@pytest.mark.parametrize("family", [*COVARIANCES, "bernoulli"])
def test_online_em_comes_within_half_a_percent_of_batch(family, dtype, rng):
    if family == "bernoulli":
        X = fm.sample(fm.BernoulliModel([0.2, 0.3, 0.5], rng.random((3, 12))), 30_000, rng=rng).points.astype(
            dtype
        )
        state = fm.BernoulliModel(np.full(3, 1 / 3), rng.uniform(0.3, 0.7, (3, 12)))
        batch = fm.bernoulli_mixture(X, 3, init=state)
    else:
        X = blobs(30_000, 3, 3, dtype)[0]
        batch = fm.gmm(X, 3, init=(state := start_for(X, 3, family)))
    for piece in [X[:1], *np.split(X, 100), X[:0], X[:1]]:
        state = fm.online_em_step(state, piece)
    assert fm.log_density(state, X).sum() == pytest.approx(batch.log_likelihood, rel=0.005)
    assert state.n_iter == 102 and state.stats.counts.sum() == pytest.approx(1)


def test_online_em_with_full_memory_averages_its_batches(rng):
    X, state = rng.normal(size=(90, 2)), start_for(np.zeros((1, 2)), 1, "full")
    for piece in np.split(X, [30, 40]):
        state = fm.online_em_step(state, piece, decay=1)
    np.testing.assert_allclose(state.model.means[0], X.sum(axis=0) / 120)  # The start counts as 30 rows.


@pytest.mark.parametrize("weight", [None, 0.01])
def test_online_em_counts_the_rows_of_the_fit_that_it_starts_from(weight, rng):
    X = fm.sample(fm.GaussianModel([0.5, 0.3, 0.2], [0, 9, 18], [1, 1, 1]), 50_000, rng=rng).points
    weights = None if weight is None else np.full(len(X), weight)
    fit = fm.gmm(X, 3, sample_weight=weights, rng=0)
    state = fm.online_em_step(fit, X[:1], sample_weight=None if weight is None else weights[:1])
    assert state.weight == pytest.approx(50_001 * (weight or 1))
    np.testing.assert_allclose(state.model.weights, fit.model.weights, atol=0.002)
    from_an_old_file = dataclasses.replace(fit, total_weight=None)
    assert fm.online_em_step(from_an_old_file, X[:1]).weight == 50_001


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_acceleration_saves_passes_on_overlapping_components(covariance):
    X, labels = blobs(4000, 2, 3, spread=2.5, seed=3)
    plain, quick = (
        fm.gmm(X, 3, covariance=covariance, init=labels, tol=1e-10, max_iter=9000, accelerate=a)
        for a in (False, True)
    )
    assert quick.n_passes < plain.n_passes / 2
    assert quick.log_likelihood > plain.log_likelihood - 1e-3
