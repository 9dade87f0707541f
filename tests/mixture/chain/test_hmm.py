import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr, logsumexp, softmax
from scipy.stats import poisson

import fastmix as fm
from fastmix._plans.paths import Method

from ...support import assert_same, read_data, turned
from ..composite.reference import gaussian_logs, gaussian_update, with_gaps

FAMILIES = ["gaussian", "poisson", "categorical"]


def model_of(family, k, rng, zeros=0.0):
    even, steps = (
        np.full(k, 1 / k),
        (rng.random((k, k)) + k * np.eye(k)) * ((rng.random((k, k)) >= zeros) | np.eye(k, dtype=bool)),
    )
    emissions = {
        "gaussian": fm.GaussianModel(
            even, rng.normal(0, 3, (k, 2)), rng.uniform(0.5, 2, (k, 1, 1)) * [[1, 0.5], [0.5, 1]]
        ),
        "poisson": fm.PoissonModel(even, rng.uniform(1, 15, (k, 2))),
        "categorical": fm.CategoricalModel(even, [rng.dirichlet([2] * 3, k), rng.dirichlet([2] * 2, k)]),
    }[family]
    return fm.HMMModel(rng.dirichlet([2] * k), steps / steps.sum(axis=1, keepdims=True), emissions)


def log_emissions(emissions, X):
    if isinstance(emissions, fm.GaussianModel):
        return gaussian_logs(emissions.means, emissions.full_covariances, X)
    if isinstance(emissions, fm.PoissonModel):
        return np.nansum(poisson.logpmf(X[:, None], emissions.rates), axis=2)
    codes = np.nan_to_num(X, nan=-1).astype(int)
    return sum(
        np.log(np.c_[table, np.ones(len(table))]).T[column]
        for table, column in zip(emissions.probs, codes.T, strict=True)
    )


@np.errstate(divide="ignore")
def every_path(model, X):
    """And the log of its joint density with the rows."""
    paths = np.array(list(itertools.product(range(len(model.initial)), repeat=len(X))))
    logs = np.log(model.initial)[paths[:, 0]] + np.log(model.transitions)[paths[:, :-1], paths[:, 1:]].sum(
        axis=1
    )
    return paths, logs + log_emissions(model.emissions, X)[np.arange(len(X)), paths].sum(axis=1)


@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize(
    ("k", "longest", "zeros"), [(1, 3, 0), (3, 7, 0), (4, 5, 0.5), (9, 3, 0), (17, 3, 0.3)]
)
@pytest.mark.parametrize("family", FAMILIES)
def test_everything_is_the_sum_over_all_paths(family, k, longest, zeros, scaled, switch, dtype, rng):
    switch(**turned(Method.SCALED_CHAIN, scaled))
    model, lengths = model_of(family, k, rng, zeros), [longest, 1, 2] * 12
    X = with_gaps(fm.sample(model, sum(lengths), rng=0).points.astype(dtype), 0.1 * (k < 9), rng)
    resp, best, totals, steps, doubt = [], [], [], np.zeros((k, k)), 0
    for rows in np.split(X.astype(float), np.cumsum(lengths)[:-1]):
        paths, logs = every_path(model, rows)
        shares = softmax(logs)
        resp += [np.bincount(states, shares, k) for states in paths.T]
        np.add.at(steps, (paths[:, :-1], paths[:, 1:]), shares[:, None])
        best, totals, doubt = (
            [*best, *paths[logs.argmax()]],
            [*totals, logsumexp(logs)],
            doubt - np.log(shares.max()),
        )
    options, resp, firsts = (
        {"missing": "marginalize", "lengths": lengths},
        np.array(resp),
        np.cumsum(lengths) - lengths,
    )
    assert_allclose(fm.responsibilities(model, X, **options), resp, atol=1e-11)
    assert_allclose(np.add.reduceat(fm.log_density(model, X, **options), firsts), totals, atol=1e-9)
    assert fm.predict(model, X, **options).tolist() == best
    start, fit = (fm.hmm(X, k, family=family, init=model, max_iter=n, tol=0, **options) for n in (0, 1))
    assert start.labels.tolist() == best and start.log_likelihood == pytest.approx(sum(totals))
    assert (start.entropy, start.icl - start.bic) == pytest.approx((entr(resp).sum(), 2 * doubt), abs=1e-8)
    assert_allclose(fit.model.initial, resp[firsts].mean(axis=0), atol=1e-11)
    assert_allclose(fit.model.transitions, steps / steps.sum(axis=1, keepdims=True), atol=1e-9)
    if family == "gaussian":
        means, _ = gaussian_update(model.emissions.means, model.emissions.covariances, X.astype(float), resp)
        assert_allclose(fit.model.emissions.means, means, atol=1e-8)
    if family == "poisson":
        assert_allclose(fit.model.emissions.rates, resp.T @ np.nan_to_num(X) / (resp.T @ ~np.isnan(X)))


@pytest.mark.parametrize("lengths", [None, [7] * 500 + [26_500]])
@pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical"])
def test_equals_hmmlearn_from_one_start(covariance, lengths, rng):
    peer = pytest.importorskip("hmmlearn.hmm").GaussianHMM(
        5, covariance, 0, n_iter=3, tol=-np.inf, init_params="", covars_prior=0, implementation="scaling"
    )
    X = fm.sample(model_of("gaussian", 5, rng), 30_000, rng=0).points
    start = fm.hmm(X, 5, covariance=covariance, init="random", max_iter=0, rng=0).model
    peer.startprob_, peer.transmat_, peer.means_ = start.initial, start.transitions, start.emissions.means
    peer.covars_ = start.emissions.covariances
    fit, _ = fm.hmm(X, 5, init=start, lengths=lengths, max_iter=3, tol=0), peer.fit(X, lengths)
    assert_allclose(fit.history[:3], peer.monitor_.history)
    assert_allclose(fit.model.transitions, peer.transmat_, atol=1e-9)
    assert_allclose(fit.model.emissions.means, peer.means_, atol=1e-9)
    assert (fit.labels == peer.predict(X, lengths)).all()


@pytest.mark.parametrize(
    ("k", "expected", "rates"), [(2, -341.8787, [15.421, 26.018]), (3, -328.5275, [13.134, 19.713, 29.710])]
)
def test_the_defaults_reach_the_published_fits_of_the_earthquakes(k, expected, rates):
    for seed in range(3):
        fit = fm.hmm(read_data("earthquakes.csv")[:, 1], k, family="poisson", rng=seed)
        assert fit.log_likelihood == pytest.approx(expected, abs=1e-3) and np.diff(fit.history).min() > -1e-9
        assert sorted(fit.model.emissions.rates[:, 0]) == pytest.approx(rates, abs=0.01)


@pytest.mark.parametrize("n", [3000, 20_000])
def test_the_default_finds_regimes_that_a_mixture_cannot(n):
    emissions = fm.GaussianModel([1, 0, 0], [0, 0.8, 1.6], [1, 1, 1])
    true = fm.HMMModel([1, 0, 0], 0.97 * np.eye(3) + 0.01, emissions)
    X = fm.sample(true, n, rng=0).points
    fit = fm.hmm(X, 3, covariance="E", rng=0)
    assert fit.log_likelihood > fm.log_density(true, X).sum()
    assert fit.bic == pytest.approx(-2 * fit.log_likelihood + 12 * np.log(n))


def test_a_path_that_underflows_both_ways_is_not_lost():
    model = fm.HMMModel([0.5, 0.5], np.eye(2), fm.GaussianModel([0.5, 0.5], [0, 10], [1, 1]))
    X = np.repeat([0.0, 10, 0], [20, 50, 20])
    assert (fm.responsibilities(model, X)[:, 1] == 1).all() and (fm.predict(model, X) == 1).all()
    assert fm.log_density(model, X).sum() == pytest.approx(np.log(0.5) - 45 * np.log(2 * np.pi) - 40 * 50)


@pytest.mark.parametrize("far", [100, 1e30])
def test_a_row_that_no_reachable_state_explains(far):
    emissions = fm.GaussianModel([1, 0, 0], [0, 5, far], [1, 1, 1])
    model = fm.HMMModel([1, 0, 0], [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], emissions)
    X = [0, far, 5, 5, far]
    assert fm.predict(model, X)[[0, 2, 3, 4]].tolist() == [0, 1, 1, 2]
    resp = fm.responsibilities(model, X)
    assert resp.sum(axis=1) == pytest.approx(1) and resp[1, 2] == 0 and resp[3, 1] > 0.99


@pytest.mark.parametrize("scaled", [True, False])
def test_a_million_steps_of_float32(scaled, switch, rng):
    """With equal rows of transitions it is a mixture. So many steps make several stretches."""
    switch(**turned(Method.SCALED_CHAIN, scaled))
    mixture = dataclasses.replace(model_of("gaussian", 12, rng).emissions, weights=rng.dirichlet([5] * 12))
    model = fm.HMMModel(mixture.weights, [mixture.weights] * 12, mixture)
    X = fm.sample(mixture, 1_000_000, rng=0).points.astype(np.float32)
    fit, plain = fm.hmm(X, 12, init=model, max_iter=0), fm.gmm(X.astype(float), 12, init=mixture, max_iter=0)
    assert (fit.log_likelihood, fit.entropy) == pytest.approx((plain.log_likelihood, plain.entropy), rel=1e-9)
    assert (fit.labels == plain.labels).all()


def test_zeros_stay_zero_and_are_not_counted():
    steps = np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]])
    true = fm.HMMModel([1, 0, 0], steps, fm.GaussianModel([1, 0, 0], [0, 2, 0], [1, 1, 1]))
    X = np.concatenate([fm.sample(true, 40, rng=seed).points for seed in range(100)])
    fit = fm.hmm(X, 3, init=true, lengths=[40] * 100)
    assert ((fit.model.transitions == 0) == (steps == 0)).all() and fit.model.initial.tolist() == [1, 0, 0]
    assert_allclose(fit.model.transitions, steps, atol=0.03)
    assert (
        fit.aic == pytest.approx(-2 * fit.log_likelihood + 2 * 8)
        and (np.diff(fit.labels.reshape(100, 40)) >= 0).all()
    )
    for name in ("transitions", "emissions"):
        held = fm.hmm(X, 3, init=true, lengths=[40] * 100, fixed=name)
        assert_same(getattr(held.model, name), getattr(true, name))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_state_that_cannot_be_reached_is_reported_and_does_no_harm(family, rng):
    true, three = model_of(family, 2, rng), model_of(family, 3, rng)
    X, start = (
        fm.sample(true, 2000, rng=0).points,
        fm.HMMModel([0.5, 0.5, 0], [[0.7, 0.3, 0], [0.3, 0.7, 0], [0, 0, 1]], three.emissions),
    )
    with pytest.warns(fm.ConvergenceWarning, match=r"\[2\] emptied"):
        fit = fm.hmm(X, 3, family=family, init=start)
    assert fit.repaired == (2,) and fit.converged and fit.log_likelihood > fm.log_density(true, X).sum()


def test_an_unvisited_state_is_put_to_work():
    true = fm.HMMModel([1, 0, 0], 0.85 * np.eye(3) + 0.05, fm.GaussianModel([1, 0, 0], [0, 9, 18], [1, 1, 1]))
    drawn, start = (
        fm.sample(true, 900, rng=0),
        dataclasses.replace(true, emissions=fm.GaussianModel([1, 0, 0], [0, 13, 1e4], [1, 9, 1])),
    )
    with pytest.warns(fm.ConvergenceWarning, match=r"\[2\] emptied"):
        assert fm.adjusted_rand(fm.hmm(drawn.points, 3, init=start).labels, drawn.labels) == 1


def test_a_frame_is_selected_saved_and_filled(tmp_path):
    true = fm.HMMModel(
        [1, 0], [[0.98, 0.02], [0.02, 0.98]], fm.GaussianModel([1, 0], [[0, 0], [5, 5]], [1, 1], "spherical")
    )
    frame = pd.DataFrame(fm.sample(true, 600, rng=0).points, columns=["a", "b"])
    found = fm.select(fm.hmm, frame, [1, 2, 3], prior="auto", rng=0)
    fm.save(tmp_path / "found", found)
    assert found.k == 2 and (fm.predict(fm.load(tmp_path / "found"), frame[["b", "a"]]) == found.labels).all()
    assert list(found.summary().tables["transitions"]) == ["state", "initial", "to 0", "to 1"]
    assert fm.impute(true, [[5, 5], [np.nan] * 2, [5, 5]] * 2, lengths=[6])[4] == pytest.approx(
        [5, 5], abs=0.01
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, m: fm.hmm(X, 2, sample_weight=np.ones(9)), "sample_weight has no meaning"),
        (lambda X, m: fm.hmm(X, 2, refine=True), "refine has no meaning"),
        (lambda X, m: fm.hmm(X, 2, length=[9]), "unexpected keyword argument 'length'"),
        (lambda X, m: fm.hmm(X, 2, family="poisson", covariance="diag"), "covariance is for Gaussian"),
        (lambda X, m: fm.hmm(X, 2, prior=fm.GaussianPrior(concentration=2)), "concentration has no meaning"),
        (lambda X, m: fm.hmm(X, 2, lengths=[4, 4]), "lengths sum to 8, but X has 9"),
        (lambda X, m: fm.hmm(X, 2, lengths=[10, -1]), "none negative"),
        (lambda X, m: fm.hmm(X, 2, init=m), "init must be a GaussianModel"),
        (lambda X, m: fm.predict(m.emissions, X, lengths=[9]), "lengths is for a hidden Markov model"),
        (lambda X, m: fm.e_step(m, X), "only hmm"),
        (lambda X, m: fm.bootstrap(fm.hmm(X, 2, family="poisson", init=m), X), "independent rows"),
        (lambda X, m: fm.HMMModel([1, 0], [[1, 1], [0, 1]], m.emissions), "each row of transitions"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(call, message, rng):
    model = model_of("poisson", 2, rng)
    with pytest.raises((TypeError, ValueError), match=message):
        call(fm.sample(model, 9, rng=0).points, model)
