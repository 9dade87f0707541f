"""Categorical and Poisson mixtures against their definitions, and poLCA's published fits."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.special import logsumexp
from scipy.stats import poisson

import fastmix as fm

from ..support import assert_same, data_path

GAPS = {"missing": "marginalize"}
SHAPES = pytest.mark.parametrize(("n", "d", "k"), [(9, 1, 2), (700, 23, 3), (40_000, 5, 19)])


def classes(d, k, rng):
    return fm.CategoricalModel(
        rng.dirichlet(np.full(k, 5)), [rng.dirichlet(np.ones(2 + j % 5), k) for j in range(d)]
    )


def rates(d, k, rng):
    return fm.PoissonModel(
        rng.dirichlet(np.full(k, 5)), rng.gamma(2, 1, (k, d)) * np.geomspace(1, 3000, d) ** rng.random(d)
    )


def rows_of(model, n, share_missing, dtype, rng):
    X = fm.sample(model, n, rng=rng).points.astype(dtype)
    X[1:][rng.random(X[1:].shape) < share_missing] = np.nan
    return X


def posterior(model, X):
    X, joint = X.astype(np.float64), np.log(model.weights)
    for j, column in enumerate(X.T):
        cells = np.nan_to_num(column).astype(int)
        terms = (
            poisson.logpmf(cells[:, None], model.rates[:, j])
            if hasattr(model, "rates")
            else np.log(model.probs[j].T[cells])
        )
        joint = joint + np.where(np.isnan(column)[:, None], 0, terms)
    densities = logsumexp(joint, axis=1)
    return np.exp(joint - densities[:, None]), densities


@SHAPES
@pytest.mark.parametrize("share_missing", [0, 0.2])
@pytest.mark.parametrize("family", [classes, rates])
def test_an_update_meets_the_definition(family, n, d, k, share_missing, dtype, rng):
    model, weights = family(d, k, rng), 7 * rng.random(n)
    X = rows_of(model, n, share_missing, dtype, rng)
    resp, densities = posterior(model, X)
    np.testing.assert_allclose(fm.responsibilities(model, X, **GAPS), resp, atol=1e-10)
    np.testing.assert_allclose(fm.log_density(model, X, **GAPS), densities, rtol=1e-10, atol=1e-10)
    assert fm.lower_bound(model, X, resp, **GAPS) == pytest.approx(densities.sum())
    stats = fm.e_step(model, X, sample_weight=weights, **GAPS)
    found, shares = fm.m_step(stats), resp.T * weights
    assert stats.log_likelihood == pytest.approx(weights @ densities)
    np.testing.assert_allclose(found.weights, shares.sum(axis=1) / weights.sum(), rtol=1e-9)
    seen, filled = shares @ ~np.isnan(X), fm.impute(model, X)
    if family is rates:
        np.testing.assert_allclose(found.rates, shares @ np.nan_to_num(X) / seen, rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(filled, np.where(np.isnan(X), resp @ model.rates, X), rtol=1e-8)
    for j, table in enumerate(getattr(found, "probs", ())):
        np.testing.assert_allclose(
            table, shares @ (X[:, [j]] == np.arange(table.shape[1])) / seen[:, [j]], atol=1e-10
        )
        np.testing.assert_array_equal(
            filled[:, j], np.where(np.isnan(X[:, j]), (resp @ model.probs[j]).argmax(axis=1), X[:, j])
        )


@pytest.mark.parametrize(
    ("name", "columns", "k", "published"),
    [
        ("polca/cheating", 4, 2, -440.0271),
        *(("polca/gss82", 4, k, value) for k, value in [(2, -2783.268), (3, -2754.545), (4, -2746.621)]),
        *(("polca/election", 12, k, value) for k, value in [(1, -18647.31), (2, -17344.92), (3, -16714.66)]),
        ("carcinoma", 7, 4, -289.2858),
    ],
)
def test_the_defaults_reach_polcas_fits(name, columns, k, published):
    answers = pd.read_csv(data_path(f"{name}.csv")).iloc[:, :columns].dropna()
    fit = fm.categorical_mixture(answers, k, rng=0)
    assert fit.log_likelihood == pytest.approx(published, abs=0.01)
    assert fit.model.n_parameters == k - 1 + k * (answers.nunique() - 1).sum()


@pytest.mark.parametrize(("family", "fit"), [(classes, fm.categorical_mixture), (rates, fm.poisson_mixture)])
@pytest.mark.parametrize("init", ["auto", "kmeans", "k-means++", "random", "range", "labels"])
def test_every_start_climbs_and_the_default_beats_the_truth(family, fit, init, dtype, rng):
    truth = family(8, 4, rng)
    X = rows_of(truth, 9000, 0.1, dtype, rng)
    found = fit(X, 4, init=np.arange(9000) % 4 if init == "labels" else init, rng=0, max_iter=5000, **GAPS)
    assert np.diff(found.history).min() > -1e-6
    assert found.log_likelihood == pytest.approx(posterior(found.model, X)[1].sum())
    assert init != "auto" or found.log_likelihood > posterior(truth, X)[1].sum()


@pytest.mark.parametrize(
    ("family", "fit", "name"),
    [(classes, fm.categorical_mixture, "probs"), (rates, fm.poisson_mixture, "rates")],
)
def test_fixed_parts_stay_and_an_empty_component_is_refilled(family, fit, name, rng):
    start = family(8, 3, rng)
    X = rows_of(start, 2000, 0, float, rng)
    assert_same(getattr(fit(X, 3, init=start, fixed=name).model, name), getattr(start, name))
    assert_same(fit(X, 3, init=start, fixed="weights").model.weights, start.weights)
    with pytest.warns(fm.ConvergenceWarning, match=r"components \[2\] emptied"):
        refilled = fit(X, 3, init=type(start)([0.5, 0.5, 0], getattr(start, name)))
    assert refilled.log_likelihood > fit(X, 2, rng=0).log_likelihood + 1


def test_text_flags_and_codes_are_alike_in_every_kind_of_table(rng):
    codes = rows_of(classes(3, 2, rng), 300, 0.1, float, rng)
    expected = fm.categorical_mixture(codes, 2, rng=0, **GAPS)
    frame = pd.DataFrame(codes, columns=["flag", "word", "code"])
    frame = frame.assign(
        flag=frame.flag.astype("boolean"),
        word=frame.word.map(dict(enumerate("abc"))),
        code=1e6 * frame.code - 5,
    )
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    for table in (cells, frame.astype({"word": "category"}), pl.from_pandas(frame), pa.table(frame), frame):
        fit = fm.categorical_mixture(table, 2, rng=0, **GAPS)
        assert_same((fit.labels, fit.model.probs), (expected.labels, expected.model.probs))
    assert fit.model.categories == ((False, True), ("a", "b", "c"), (-5, 999_995, 1_999_995, 2_999_995))
    drawn = fm.sample(fit, 500, rng=0).points
    assert (
        set(drawn[:, 1]) == set(fm.impute(fit, frame)[:, 1]) == set("abc")
        and fm.log_density(fit, drawn).min() > -15
    )
    with pytest.raises(ValueError, match=r"NaN at row \d+, column '\w+'; pass missing"):
        fm.categorical_mixture(frame, 2)


def test_what_was_never_seen_has_a_low_density():
    fit = fm.categorical_mixture([["a", 1], ["b", 2], ["a", 1], ["a", 1]], 2, rng=0)
    usual, unseen, worse = fm.log_density(fit, [["a", 1], ["z", 1], ["z", 9]])
    assert np.isfinite(worse) and usual - 30 > unseen > worse + 30
    assert fm.predict(fit, [["z", 2]])[0] == fit.labels[1]
    assert fm.categorical_mixture([["a", 1], ["b", 2], ["c", 2]], 2, init=fit).model.categories[0] == (
        "a",
        "b",
        "c",
    )
    assert -200 < fm.log_density(fm.poisson_mixture([0, 0, 0], 1), [3])[0] < -100


def test_large_counts_keep_their_digits():
    counts = np.array([1023, 1024, 1025, 1e6, 1e9])
    found = [fm.log_density(fm.PoissonModel([1], [count + 9]), [count])[0] for count in counts]
    np.testing.assert_allclose(found, poisson.logpmf(counts, counts + 9), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: fm.categorical_mixture([[1, 2], [1, 2.5]], 1),
            r"or text, but has 2\.5 at row 1, column 1",
        ),
        (
            lambda: fm.categorical_mixture([[1, None], [2, None]], 1, **GAPS),
            "column 1 of X has no observed value",
        ),
        (lambda: fm.categorical_mixture([[1, 2], [1]], 1), "rectangular"),
        (lambda: fm.categorical_mixture(np.array([2**60, 2**60 + 1]), 1), r"below 2\*\*53"),
        (lambda: fm.poisson_mixture([1, -1], 1), "whole numbers from 0"),
        (lambda: fm.poisson_mixture([1, 0.5], 1), "whole numbers from 0"),
        (lambda: fm.poisson_mixture([1, 2], 1, fixed="probs"), "fixed must be one of"),
        (lambda: fm.PoissonModel([1], [-1]), "rates must lie"),
        (lambda: fm.CategoricalModel([1], [[[0.5, 0.6]]]), "must sum to 1"),
        (lambda: fm.CategoricalModel([1], [[[0.5, 0.5]]], [["a", "a"]]), "distinct values"),
        (lambda: fm.m_step(fm.e_step(fm.PoissonModel([1], [1]), [1]), reg_covar=1), "reg_covar applies only"),
    ],
)
def test_bad_input_is_refused_with_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
