"""Floors, collapses, the default prior, and what selection makes of them."""

import warnings

import numpy as np
import pytest
from scipy.stats import ortho_group
from sklearn.datasets import load_iris

import fastmix as fm
from fastmix.estimators import GaussianMixture

from ..support import blobs, nba, same_partition
from .kinds import clusters
from .reference import COVARIANCES

SIX_POINTS = np.array([[0, 0], [0, 1], [0, 2], [10, 10], [11, 12], [12, 11.0]])
EIGHTH_TURN = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
each_size = pytest.mark.parametrize("n", [500, 70_000], ids=["in the kernel", "in Python"])


def start_and_end(n, rng, durations=(60,)):
    """Times over 30 days. The duration has a deviation of 10."""
    start = rng.uniform(0, 30 * 86400, n)
    return np.c_[start, start + rng.choice(durations, n) + 10 * rng.normal(size=n)]


def deviations_of_duration(model):
    duration = np.r_[-1, 1, np.zeros(model.n_features - 2)]
    return np.sqrt(model.full_covariances @ duration @ duration)


def blobs_and_a_flag(rng):
    X, labels = clusters(rng, [300, 300], [[0, 0], [8, 0]])
    return np.c_[X, rng.random(600) < 0.05], labels


@each_size
@pytest.mark.parametrize("covariance", ["full", "tied"])
@pytest.mark.parametrize("options", [{}, {"prior": "auto"}, {"reg_covar": 1e-6}], ids=str)
def test_the_floor_leaves_a_thin_direction_alone(n, covariance, options, dtype, rng):
    X = start_and_end(n, rng).astype(dtype)
    fit = fm.gmm(X, 1, covariance=covariance, **options)
    assert deviations_of_duration(fit.model) == pytest.approx(np.diff(X.astype(float)).std(), rel=1e-3)


def test_the_steps_leave_it_alone_too(dtype, rng):
    X = start_and_end(3000, rng).astype(dtype)
    model = fm.m_step(fm.sufficient_stats(X, np.ones((3000, 1))))
    wide = fm.GaussianModel([1], model.means, [1e12 * np.eye(2)])
    for found in (model, fm.m_step(fm.e_step(wide, X)), fm.online_em_step(model, X).model):
        assert deviations_of_duration(found) == pytest.approx(10, rel=0.03)
    np.testing.assert_allclose(fm.log_density(model, X), fm.log_density(model, X.astype(float)), rtol=1e-12)
    assert fm.responsibilities(model, X).dtype == dtype


def test_clusters_that_differ_only_in_a_thin_direction(dtype, rng):
    X = start_and_end(900, rng, durations=(60, 200)).astype(dtype)
    fit = fm.gmm(X, 2, rng=0)
    assert same_partition(fit.labels, np.diff(X).ravel() > 130)
    assert deviations_of_duration(fit.model) == pytest.approx([10, 10], rel=0.1)


@each_size
@pytest.mark.parametrize("covariance", COVARIANCES[:3])
def test_columns_that_add_nothing_change_nothing(n, covariance, dtype):
    X = blobs(n, 2, 3, spread=4, seed=3)[0].astype(dtype)
    redundant = [np.full(n, 7), np.zeros(n)] + [2 * X[:, 0], X[:, 0] - X[:, 1]] * (covariance != "diag")
    options = {"covariance": covariance, "init": np.arange(n) % 3, "max_iter": 30, "tol": 0}
    plain, padded = (
        fm.gmm(data, 3, **options) for data in (X, np.column_stack([X, *redundant]).astype(dtype))
    )
    assert padded.repaired == ()
    np.testing.assert_allclose(padded.model.means[:, :2], plain.model.means, atol=1e-3)
    assert np.ptp(padded.history - plain.history) < 1e-4 * n


def test_clusters_far_apart_on_a_diagonal_are_not_dependent_columns(rng):
    X = rng.normal(size=(600, 2)) + 1e9 * (np.arange(600)[:, None] % 2)
    np.testing.assert_allclose(fm.gmm(X, 2, rng=0).model.covariances, [np.eye(2)] * 2, atol=0.2)


@pytest.mark.parametrize("reg_covar", ["auto", 0, 1e-6])
@pytest.mark.parametrize(
    ("turn", "covariance", "where"),
    [
        (np.eye(2), "full", "in column 0"),
        (np.eye(2), "diag", "in column 0"),
        (EIGHTH_TURN, "full", "columns 0 and 1"),
    ],
)
def test_a_collapse_in_one_direction_is_reported(turn, covariance, where, reg_covar):
    for seed in range(5):
        with pytest.warns(fm.ConvergenceWarning, match=f"no spread.* {where}.*prior='auto'"):
            fit = fm.gmm(SIX_POINTS @ turn, 2, covariance=covariance, reg_covar=reg_covar, rng=seed)
        assert fit.repaired == (fit.labels[0],) and same_partition(fit.labels, [0, 0, 0, 1, 1, 1])
    assert fm.gmm(SIX_POINTS @ turn, 2, covariance=covariance, prior="auto", rng=0).repaired == ()


def test_a_collapse_is_one_under_any_linear_map(dtype):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        d, flat = 2 + seed % 4, bool(seed % 3)
        scales = np.r_[np.ones(d - 1), 0 if flat else 0.01]
        X, labels = clusters(rng, [150, 80], [np.zeros(d), np.full(d, 9)], [1, scales])
        X = X @ ortho_group.rvs(d, random_state=rng) * 10 ** rng.uniform(-4, 4, d)
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = fm.gmm(X.astype(dtype), 2, init=labels)
        assert (fit.repaired, len(caught)) == (((1,), 1) if flat else ((), 0))


@pytest.mark.parametrize("turn", [np.eye(2), EIGHTH_TURN], ids=["plain", "turned"])
def test_players_who_never_made_a_three_pointer(turn):
    X = nba("fg.", "x3p.")
    with pytest.warns(fm.ConvergenceWarning, match="component 1 has no spread"):
        assert fm.gmm(X @ turn, 2, init=(X[:, 1] == 0).astype(int)).repaired == (1,)


@each_size
@pytest.mark.parametrize("covariance", COVARIANCES[:3])
def test_a_flag_that_every_component_is_constant_in(n, covariance, dtype, rng):
    X = np.c_[rng.normal(size=(n, 2)), np.arange(n) % 20 == 0].astype(dtype)
    with pytest.warns(fm.ConvergenceWarning, match="in column 2.*drop or jitter"):
        assert fm.gmm(X, 2, covariance=covariance, init=X[:, 2].astype(int)).repaired == (0, 1)


@pytest.mark.parametrize(
    ("rows", "thinness", "collapsed"), [(6, 1e-3, True), (6, 0.3, False), (40, 1e-3, False)]
)
def test_a_few_rows_near_a_plane_are_chance_and_many_are_not(rows, thinness, collapsed, rng):
    X, labels = clusters(rng, [200, rows], [[0, 0, 0], [5, 5, 5]], [1, [1, 1, thinness]])
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert fm.gmm(X, 2, init=labels).repaired == (1,) * collapsed
    assert ["too few rows" in str(warning.message) for warning in caught] == [True] * collapsed


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize(("k", "covariance"), [(1, "full"), (1, "tied"), (3, "tied")])
def test_fewer_rows_than_columns(k, covariance, repeats, rng):
    with pytest.warns(fm.ConvergenceWarning, match="too few rows"):
        fit = fm.gmm(rng.normal(size=(20, 30)).repeat(repeats, axis=0), k, covariance=covariance, rng=0)
    assert fit.repaired == tuple(range(k))


def with_a_fringe_row():
    """It is far enough out to get a component now and then, and too near to be a stray."""
    X, labels = blobs(300, 2, 2, spread=12)
    return np.r_[X, [X[labels == 0].mean(axis=0) + np.array([0, -8])]]


def test_the_estimators_restarts_pass_a_collapse_over():
    X = with_a_fringe_row()
    options = {"init_params": "k-means++", "weights_init": np.full(3, 1 / 3), "random_state": 4}
    with pytest.warns(fm.ConvergenceWarning, match="collapsed"):
        GaussianMixture(3, **options).fit(X)
    assert GaussianMixture(3, n_init=12, **options).fit(X).result_.repaired == ()


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {}), (2, {"n_init": 3}), (3, {"refine": True})])
@pytest.mark.slow
def test_iris_has_two_full_components(seed, options, dtype):
    best = fm.select_gmm(load_iris().data.astype(dtype), range(1, 10), rng=seed, **options).best
    assert (len(best.model.weights), best.model.covariance) == (2, "full")
    assert best.bic == pytest.approx(574.02, abs=0.01)


@pytest.mark.parametrize("init", ["auto", "k-means++"])
def test_a_collapsed_fit_never_wins_the_selection(init, rng):
    for X in (blobs_and_a_flag(rng)[0], rng.poisson(3, (500, 2))):
        found = fm.select_gmm(X, range(1, 7), init=init, rng=0)
        assert found.best.repaired == () and found.best.model._variances.min() > 1e-3
    table = fm.select_gmm(X % 2, [1, 4], init=init, rng=0).table
    assert table["repaired"][table["bic"].argmin()] and not table["repaired"].all()


def test_if_all_collapse_the_selection_says_why():
    with pytest.warns(fm.ConvergenceWarning, match="no spread in column 0"):
        fm.select_gmm(SIX_POINTS, [2], covariances=["full", "diag"], rng=0)


@pytest.mark.slow
def test_three_round_groups_of_many_columns(dtype, rng):
    X = clusters(rng, [20] * 3, rng.normal(size=(3, 100)))[0].astype(dtype)
    best = fm.select_gmm(X, range(1, 6), rng=0).best
    assert (len(best.model.weights), best.model.covariance) == (3, "spherical")


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(("d", "weight"), [(100, 1), (20, 1), (20, 1e-6)])
def test_the_default_prior_is_worth_one_row(covariance, d, weight, rng):
    X, labels = clusters(rng, [120, 120], [np.zeros(d), np.full(d, 3)], [1, 2])
    options = {"covariance": covariance, "init": labels, "sample_weight": np.full(240, weight)}
    with warnings.catch_warnings(action="ignore"):
        plain = fm.gmm(X, 2, **options).model.full_covariances
    pulled = fm.gmm(X, 2, prior="auto", **options)
    typical = plain.mean(axis=0)
    rows = 240 if covariance == "tied" else 120
    np.testing.assert_allclose(
        pulled.model.full_covariances, (rows * plain + typical) / (rows + 1), atol=1e-8
    )
    again = fm.gmm(X, 2, prior=pulled.prior, **options)
    np.testing.assert_array_equal(again.model.covariances, pulled.model.covariances)


def test_a_prior_given_only_its_dof_pulls_towards_the_typical_covariance(rng):
    X = rng.normal(size=(50, 20))
    pulled = fm.gmm(X, 1, covariance="diag", prior=fm.GaussianPrior(dof=90))
    np.testing.assert_allclose(pulled.model.covariances[0], X.var(axis=0))
    with pytest.raises(ValueError, match="dof or strength"):
        fm.GaussianPrior(dof=30, strength=2)


def test_the_default_prior_never_lowers_its_objective(rng):
    X = blobs(200, 3, 3, spread=3)[0]
    for prior in ("auto", fm.GaussianPrior(strength=5, shrinkage=2)):
        fit = fm.gmm(X, 4, init="random", prior=prior, tol=0, max_iter=200, rng=rng)
        assert np.diff(fit.history).min() > -1e-9


def test_weights_that_are_shares_count_as_the_rows(rng):
    X = clusters(rng, [200, 200], [[0, 0], [9, 0]])[0]
    plain, shared = (
        fm.select_gmm(X, range(1, 7), sample_weight=w, rng=0) for w in (None, np.full(400, 1 / 400))
    )
    assert len(shared.best.model.weights) == 2
    assert (shared.best.bic, shared.best.aic) == pytest.approx((plain.best.bic, plain.best.aic))
    halves = fm.gmm(X, 1, sample_weight=np.full(400, 0.5))
    assert halves.bic == pytest.approx(5 * np.log(200) - 2 * halves.log_likelihood)


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_rows_with_no_value_are_no_evidence(covariance, rng):
    X = clusters(rng, [25, 25], [[0, 0], [9, 0]])[0]
    padded = np.r_[X, np.full((500, 2), np.nan)]
    plain, fit = (
        fm.gmm(data, 2, covariance=covariance, missing="marginalize", rng=0) for data in (X, padded)
    )
    assert fit.bic == pytest.approx(plain.bic, abs=0.01)


@pytest.mark.parametrize(("covariance", "spread"), [("full", 18), ("tied", 6), ("diag", 9), ("spherical", 3)])
def test_fixed_parameters_count_unless_a_model_gave_them(covariance, spread):
    X, counts = blobs(300, 3, 3)[0], {"weights": 2, "means": 9, "covariances": spread}
    for fixed in [(), *counts]:
        estimated = fm.gmm(X, 3, covariance=covariance, fixed=fixed, rng=0)
        assert estimated.aic + 2 * estimated.log_likelihood == pytest.approx(2 * sum(counts.values()))
        fit = fm.gmm(X, 3, init=estimated, fixed=fixed)
        free = sum(count for name, count in counts.items() if name != fixed)
        assert fit.bic + 2 * fit.log_likelihood == pytest.approx(free * np.log(300))
        assert fit.aic + 2 * fit.log_likelihood == pytest.approx(2 * free)


def test_restarts_pass_a_collapse_over():
    X = with_a_fringe_row()
    rng = np.random.default_rng(0)
    with pytest.warns(fm.ConvergenceWarning, match="collapsed"):
        singles = [fm.gmm(X, 3, init="k-means++", rng=rng) for _ in range(12)]
    best = fm.gmm(X, 3, init="k-means++", n_init=12, rng=0)
    assert max(singles, key=lambda fit: fit.log_likelihood).repaired and not best.repaired


def test_constant_and_dependent_columns_get_their_stated_variances(rng):
    a, b = rng.normal(size=(2, 500))
    covariance = fm.gmm(np.c_[a, b, a + b, np.full(500, 5.0)], 1).model.covariances[0]
    given_the_earlier = np.linalg.cholesky(covariance).diagonal() ** 2
    np.testing.assert_allclose(given_the_earlier[2:], [1e-8 * (a + b).var(), 1e-6 * 25], rtol=1e-4)
