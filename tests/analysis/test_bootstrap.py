import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import fastmix as fm
from fastmix._analysis.refits import Refitter
from fastmix._mixture.driver import Point
from fastmix._mixture.search.matching import best_matching
from fastmix._mixture.starts import Training
from fastmix._plans.paths import Method

from ..mixture.composite.test_mixed import table_of
from ..support import assert_same, blobs, read_data, turned

TRUE = fm.GaussianModel([0.6, 0.4], [[0, 0], [3, 1]], [np.eye(2), [[0.5, 0.2], [0.2, 1]]])


@pytest.mark.parametrize("batched", [True, False])
def test_the_jackknife_of_faithful_is_mclusts(batched, switch, dtype):
    switch(**turned(Method.BATCHED_REFITS, batched))
    X = read_data("faithful.csv").astype(dtype)
    errors = fm.bootstrap(fm.gmm(X, 2, init=X[:, 0] < 3), X, method="jackknife").standard_errors
    assert_allclose(errors.weights, 0.029148, rtol=0.005)
    assert_allclose(errors.means, [[0.031827, 0.460343], [0.028334, 0.599527]], rtol=0.025)


@pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical", "VEE"])
def test_the_replicates_of_the_jackknife_are_fits_without_each_row(covariance, rng):
    X, weights = fm.sample(TRUE, 150, rng=0).points, rng.integers(1, 4, 150)
    fit = fm.gmm(X, 2, covariance=covariance, sample_weight=weights, rng=0, tol=1e-12)
    found = fm.bootstrap(fit, X, method="jackknife", sample_weight=weights)
    for row in (0, 77, 149):
        alone = fm.gmm(X, 2, init=fit, sample_weight=weights - (np.arange(150) == row), tol=1e-12).model
        for name, stack in found.replicates.values.items():
            assert_allclose(stack[row], getattr(alone, name), atol=2e-3)
    copies = X.repeat(weights, axis=0)
    assert_allclose(
        found.standard_errors.means,
        fm.bootstrap(fit, copies, method="jackknife").standard_errors.means,
        rtol=1e-6,
    )


@pytest.mark.parametrize("method", ["resample", "jackknife"])
def test_intervals_cover_the_truth_as_often_as_they_should(method):
    hits = []
    for seed in range(100):
        X = fm.sample(TRUE, 400, rng=seed).points
        lower, upper = fm.bootstrap(fm.gmm(X, 2, init=TRUE), X, method=method, rng=seed).interval()
        inside = [
            (lower.values[name] < getattr(TRUE, name)) & (getattr(TRUE, name) < upper.values[name])
            for name in lower.values
        ]
        hits.append(np.concatenate([each.ravel() for each in inside]))
    assert 0.925 < np.mean(hits) < 0.975 and np.mean(hits, axis=0).min() > 0.87


@pytest.mark.parametrize(("n", "weight"), [(300, None), (300, 4), (300, 1e-3), (60_000, None)])
def test_the_error_of_a_mean_is_the_deviation_over_the_root_of_the_rows(n, weight, rng):
    X, weights = rng.exponential(size=(n, 1)), weight and np.full(n, weight)
    found = fm.bootstrap(fm.gmm(X, 1, sample_weight=weights), X, 300, sample_weight=weights, rng=0)
    assert found.standard_errors.means.item() == pytest.approx(
        X.std() / np.sqrt(n * max(weight or 1, 1)), rel=0.15
    )


def each_family():
    X, labels = blobs(400, 2, 2, spread=20)
    counts, known = (
        np.random.default_rng(0).poisson(2 + 30 * labels[:, None], (400, 3)),
        {"known": np.where(X[:, 0] % 1 < 0.2, labels, -1)},
    )
    gappy = np.where(np.arange(800).reshape(400, 2) % 7, X, np.nan)
    return {
        "student": (fm.student_mixture, X, {"covariance": "tied"}, {}),
        "noise": (fm.gmm, np.r_[X, 9 * X[:9]], {"noise": True, "prior": "auto"}, {}),
        "known": (fm.gmm, gappy, {"missing": "marginalize", **known}, known),
        "fixed": (fm.gmm, X, {"fixed": "means", "reg_covar": 1.0}, {"fixed": "means", "reg_covar": 1.0}),
        "poisson": (fm.poisson_mixture, counts, {}, {}),
        "bernoulli": (fm.bernoulli_mixture, counts, {"trials": 99, "prior": "auto"}, {}),
        "categorical": (fm.categorical_mixture, counts // 12, {}, {}),
        "mixed": (
            fm.mixed_mixture,
            pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "kind": counts[:, 0] > 9, "n": counts[:, 1]}),
            {"counts": "n"},
            {},
        ),
    }


@pytest.mark.parametrize("name", each_family())
def test_far_groups_of_any_family_have_binomial_weights(name, tmp_path):
    function, X, options, again = each_family()[name]
    fit = function(X, 2, rng=0, **options)
    found = fm.bootstrap(fit, X, 80, rng=0, **again)
    assert_allclose(found.standard_errors.weights, np.sqrt(0.25 / 400), rtol=0.25)
    table = found.summary().table
    assert table["estimate"][0] == fit.model.weights[0] and (table["2.5%"] <= table["97.5%"]).all()
    assert name != "fixed" or found.standard_errors.means.max() < 1e-12
    fm.save(tmp_path / "found", found)
    assert_same(fm.load(tmp_path / "found"), found)


def test_titles_name_the_columns_and_categories():
    table, labels = table_of(300)
    titles = (
        fm.bootstrap(fm.mixed_mixture(table, 3, counts="visits", init=labels), table, 3, rng=0)
        .summary()
        .table["parameter"]
    )
    assert {"means[2, y]", "covariances[0, y, x]", "probs[1, letter=c]", "rates[0, visits]"} <= set(titles)


def test_a_refit_whose_components_changed_places_is_matched():
    X, labels = blobs(300, 2, 4)
    fit, order = fm.gmm(X, 4, init=labels), np.array([2, 0, 3, 1])
    moved = fit.model._of_components(order)
    refitter = Refitter(fit, Training(X, 4, None, "raise", None), "auto", (), None)
    found = refitter._order_in(Point(moved, (None, fm.predict(moved, X)), 0))
    assert (refitter._estimates_of(moved, found).covariances == fit.model.covariances).all()


@pytest.mark.no_kernels
def test_the_matching_is_the_best(rng):
    for k in [*range(1, 9)] * 20:
        gains = rng.integers(5, size=(k, k)) + rng.random((k, k)) * rng.integers(2)
        columns = best_matching(gains)
        assert sorted(columns) == [*range(k)]
        assert gains[range(k), columns].sum() == pytest.approx(
            gains[linear_sum_assignment(gains, True)].sum()
        )


@pytest.mark.parametrize("batched", [True, False])
def test_collapses_are_counted_and_left_out(batched, switch, rng):
    switch(**turned(Method.BATCHED_REFITS, batched))
    X = np.r_[rng.normal(size=(100, 2)), rng.normal(size=(5, 2)) + 30]
    with pytest.warns(fm.ConvergenceWarning, match="refits collapsed"):
        found = fm.bootstrap(fm.gmm(X, 2, init=X[:, 0] > 15), X, rng=0)
    assert 30 < found.n_collapsed < 90 and len(found.replicates.means) == 200 - found.n_collapsed
    assert np.linalg.det(found.replicates.covariances).min() > 1e-9


@pytest.mark.parametrize("batched", [True, False])
def test_a_component_of_many_rows_that_falls_flat_counts_as_collapsed(batched, switch, rng):
    switch(**turned(Method.BATCHED_REFITS, batched))
    X = rng.normal(size=(300, 2)) + np.repeat([[0], [30]], 150, axis=0)
    X[150:, 1] = X[150:, 0]
    X[-1, 1] += 3  # The one row off that line, which a resample lacks with a chance of 1 / e.
    with pytest.warns(fm.ConvergenceWarning, match="refits collapsed"):
        found = fm.bootstrap(fm.gmm(X, 2, init=X[:, 0] > 15), X, rng=0)
    assert 50 < found.n_collapsed < 100 and np.linalg.det(found.replicates.covariances).min() > 1e-3


def test_threads_change_nothing_and_progress_can_stop_it():
    X, steps = fm.sample(TRUE, 300, rng=0).points, []
    fit = fm.gmm(X, 2, rng=0)
    with fm.config(threads=1):
        alone = fm.bootstrap(fit, X, 900, rng=0, progress=steps.append)
    assert_same(fm.bootstrap(fit, X, 900, rng=0), alone)
    assert steps[-1].iteration == 900
    with pytest.raises(fm.Cancelled):
        fm.bootstrap(fit, X, progress=lambda _: True)


def test_what_would_give_wrong_errors_is_refused():
    X = fm.sample(TRUE, 200, rng=0).points
    fit = fm.gmm(X, 2, rng=0)
    with pytest.raises(ValueError, match="give the rows, sample_weight and known"):
        fm.bootstrap(fit, X[1:])
    with pytest.raises(TypeError, match="must be a MixtureFit"):
        fm.bootstrap(fit.model, X)
    with pytest.raises(ValueError, match="whole weights"):
        fm.bootstrap(
            fm.gmm(X, 1, sample_weight=[1.5] * 200), X, method="jackknife", sample_weight=[1.5] * 200
        )
    with pytest.warns(fm.ConvergenceWarning, match="can still rise"):
        fm.bootstrap(fm.gmm(X, 2, init=fit, reg_covar=1.0), X, 5, rng=0)
    with pytest.warns(fm.ConvergenceWarning), pytest.raises(ValueError, match="were repaired"):
        fm.bootstrap(fm.gmm(np.r_[X, [[1e4, 0]]], 3, rng=0), X)
