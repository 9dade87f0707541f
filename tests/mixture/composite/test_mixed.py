import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from scipy.stats import poisson

import fastmix as fm

from ...support import assert_same, data_path
from .reference import gaussian_logs, gaussian_update

TRUE = fm.MixedModel(
    [0.5, 0.3, 0.2],
    ["gaussian", "categorical", "poisson", "gaussian", "categorical"],
    fm.GaussianModel([1, 0, 0], [[0, 1000], [3, 1000], [0, 1030]], [[[1, 5], [5, 100]]] * 3),
    fm.CategoricalModel(
        [1, 0, 0],
        [[[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]], [[0.9, 0.1], [0.5, 0.5], [0.2, 0.8]]],
        ["abc", [False, True]],
    ),
    fm.PoissonModel([1, 0, 0], [1, 3, 9]),
    ["x", "letter", "visits", "y", "flag"],
)


def table_of(n, gaps=0.0, dtype=np.float64):
    drawn, rng = fm.sample(TRUE, n, rng=0), np.random.default_rng(1)
    table = pd.DataFrame(drawn.points, columns=TRUE.feature_names).mask(rng.random((n, 5)) < gaps)
    return table.astype({"x": dtype, "y": dtype, "visits": dtype}), drawn.labels


def log_joints(model, table):
    numbers, visits = table[["x", "y"]].to_numpy(float), table[["visits"]].to_numpy(float)
    logs = np.log(model.weights) + gaussian_logs(model.means, model.covariances, numbers)
    logs += np.nan_to_num(poisson.logpmf(visits, model.rates.T))
    for name, probs, known in zip(("letter", "flag"), model.probs, model.categories, strict=True):
        for category, own in zip(known, probs.T, strict=True):
            logs[(table[name] == category).to_numpy()] += np.log(own)
    return logs


@pytest.mark.parametrize(("n", "gaps"), [(130, 0.3), (40_000, 0.01), (40_000, 0)])
def test_scores_and_an_update_follow_the_definition(n, gaps, dtype, rng):
    (table, _), weights = table_of(n, gaps, dtype), rng.uniform(0.5, 9, n)
    logs = log_joints(TRUE, table)
    assert_allclose(fm.log_density(TRUE, table), logsumexp(logs, axis=1), atol=1e-9)
    assert_allclose(fm.responsibilities(TRUE, table), softmax(logs, axis=1), atol=1e-12)
    fit = fm.mixed_mixture(table, 3, counts="visits", init=TRUE, max_iter=1, tol=0, sample_weight=weights)
    masses, model = softmax(logs, axis=1) * weights[:, None], fit.model
    means, covariances = gaussian_update(
        TRUE.means, TRUE.covariances, table[["x", "y"]].to_numpy(float), masses
    )
    assert_allclose(model.weights, masses.sum(axis=0) / weights.sum())
    assert_allclose(model.means, means, atol=1e-9)
    assert_allclose(model.covariances, covariances, rtol=1e-7)
    assert_allclose(model.rates[:, 0], table.visits.fillna(0) @ masses / (table.visits.notna() @ masses))
    assert_allclose(model.probs[0][:, 1], (table.letter == "b") @ masses / (table.letter.notna() @ masses))
    assert fit.log_likelihood == pytest.approx(weights @ logsumexp(log_joints(model, table), axis=1))
    assert (fit.labels == log_joints(model, table).argmax(axis=1)).all()
    halves = (fm.e_step(TRUE, table[half], sample_weight=weights[half]) for half in (slice(50), slice(50, n)))
    assert_same(fm.m_step(sum(halves)), model, rtol=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"covariance": "VEE", "prior": "auto"}, {"refine": True, "covariance": "diag"}]
)
def test_the_default_search_finds_the_components(options):
    table, labels = table_of(1500, 0.1)
    fit = fm.mixed_mixture(table, 3, counts="visits", rng=0, **options)
    informed = fm.mixed_mixture(table, 3, counts="visits", init=labels, **options)
    assert fit.log_likelihood > informed.log_likelihood - 0.5 and fm.adjusted_rand(fit.labels, labels) > 0.8
    assert np.diff(informed.history).min() > -1e-7


@pytest.mark.parametrize(("more", "expected"), [([], -5246.9864), (["island"], -5413.1761)])
def test_penguins(more, expected):
    penguins = pd.read_csv(data_path("penguins.csv")).dropna()
    table = penguins[[*penguins.columns[2:7], *more]]
    fit = fm.mixed_mixture(table, 3, init=penguins.species)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-3) and fit.model.n_parameters == 47 + 6 * len(
        more
    )
    assert fm.mixed_mixture(table, 3, rng=0).log_likelihood > expected


def test_a_table_of_one_kind_gets_that_familys_fit():
    table, _ = table_of(400)
    for columns, function in ((["x", "y"], fm.gmm), (["letter", "flag"], fm.categorical_mixture)):
        fit, alone = (each(table[columns], 2, rng=0) for each in (fm.mixed_mixture, function))
        assert fit.bic == pytest.approx(alone.bic, abs=0.05)


def test_frames_are_matched_by_name_in_any_library(tmp_path):
    table, _ = table_of(300, 0.1)
    fit = fm.mixed_mixture(table, 3, counts=[2], init="kmeans", rng=0)
    fm.save(tmp_path / "fit", fit)
    for again in (fm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        for frame in (
            table.iloc[:, ::-1],
            pl.from_pandas(table),
            pa.Table.from_pandas(table),
            table.to_numpy(),
        ):
            assert (fm.predict(again, frame) == fit.labels).all()
    assert (
        fit.model.poisson.feature_names == ("visits",) and "letter=b" in fit.summary().tables["probabilities"]
    )


def test_gaps_are_filled_from_the_other_cells():
    rows = [[None, "c", 12, 1030, None], [3, None, None, 1000, True], [0, "new", 1, 1000, False]]
    resp, filled = fm.responsibilities(TRUE, rows), fm.impute(TRUE, rows)
    assert filled[0, 0] == pytest.approx(resp[0] @ [1.5, 4.5, 0]) and filled[0, 4] is True
    assert filled[1, 2] == pytest.approx(resp[1] @ [1, 3, 9]) and filled[:, 1].tolist() == ["c", "b", "new"]


def test_columns_that_do_not_suit_their_family_are_pointed_out():
    table, _ = table_of(200)
    with pytest.warns(UserWarning, match="'name' has 200 categories in 200 rows"):
        fm.mixed_mixture(table.assign(name=[f"n{i}" for i in range(200)]), 1)
    with pytest.warns(UserWarning, match="'flag' has only two values"):
        fm.mixed_mixture(table.astype({"flag": int}), 1)
    assert fm.mixed_mixture(table.astype({"flag": int}), 1, categorical="flag").model.categories[1] == (0, 1)
    with pytest.warns(fm.ConvergenceWarning, match="no spread in column 'y'"):
        fm.mixed_mixture(table.assign(y=np.maximum(table.y, 1015)), 2, init=table.y > 1015)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": "x"}, "'x' of X must hold counts"),
        ({"counts": "letter"}, "'letter' of X must hold numbers"),
        ({"counts": "visit"}, "counts has 'visit'"),
        ({"counts": 2, "categorical": "visits"}, "in both"),
        ({"categorical": "x"}, "whole numbers"),
        ({"missing": "raise"}, "NaN"),
        ({"init": TRUE}, "init has columns of the kinds"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fm.mixed_mixture(table_of(50, 0.1)[0], 3, **options)
