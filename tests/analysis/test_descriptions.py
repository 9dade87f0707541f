"""`profile`, and the distributions that follow from a model."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fastmix as fm

from ..mixture.composite.test_mixed import TRUE, table_of
from ..support import assert_same, blobs, read_data


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_a_profile_is_what_pandas_groups(container, rng):
    (table, labels), weights = table_of(500, 0.2), rng.integers(3, size=500)
    labels[::10] = -1
    found = fm.profile(
        container(table), labels, sample_weight=weights, cluster_names={0: "p", 1: "q", 2: "r"}
    )
    assert found.clusters == ("p", "q", "r", "noise")
    copies, groups = table.iloc[np.arange(500).repeat(weights)], labels.repeat(weights) % 4
    for title, column in (
        ("y", copies.y),
        ("letter=b", (copies.letter == "b").where(copies.letter.notna()).astype(float)),
    ):
        j = found.features.index(title)
        assert_allclose(found.values[:, j], column.groupby(groups).mean())
        assert_allclose(
            found.contrasts[:, j], (column.groupby(groups).mean() - column.mean()) / column.std(ddof=0)
        )
        assert found.summary().table[title][-1] == pytest.approx(column.mean())
    assert found.sizes.tolist() == np.bincount(groups).tolist()


def test_a_profile_takes_awkward_columns(tmp_path):
    table = pd.DataFrame(
        {
            "day": pd.to_datetime(["2020-01-01", "2020-01-03", None, None]),
            "level": pd.Categorical(["low", "high", "low", None], ["low", "high"], ordered=True),
            "code": [7, 7, 9, np.nan],
            "name": list("abcc"),
            "same": [0.1] * 4,
            "blank": [np.nan] * 4,
        }
    )
    found = fm.profile(table, ["x", "x", "y", "y"], categorical="code", max_categories=2)
    assert found.features == (
        "day",
        "level=low",
        "level=high",
        "code=7",
        "code=9",
        "name=a",
        "name=c",
        "same",
        "blank",
    )
    assert found.contrasts[:, -2].tolist() == [0, 0] and "only the 2 commonest" in found.notes[0]
    assert "2020-01-02" in str(found.summary()) and np.isnan(found.values[1, 0])
    fm.save(tmp_path / "found", found)
    assert_same(fm.load(tmp_path / "found"), found)
    with pytest.raises(ValueError, match=r"labels must have shape \(4,\)"):
        fm.profile(table, [0, 1])


@pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical", "EVV", "EEI"])
def test_a_joint_density_is_a_marginal_times_a_conditional(covariance, dtype):
    frame = pd.DataFrame(
        blobs(300, 4, 3, dtype, spread=2)[0] @ np.triu(np.ones((4, 4))), columns=list("abcd")
    )
    fit, row = fm.gmm(frame, 3, covariance=covariance, init="kmeans", rng=0), frame.iloc[[5]]
    some, rest = fm.marginal(fit, ["d", "b"]), fm.conditional(fit, {"d": row.d.item(), 1: row.b.item()})
    assert (some.feature_names, rest.feature_names) == (("d", "b"), ("a", "c"))
    assert_allclose(some.full_covariances, fit.model.full_covariances[:, [3, 1]][:, :, [3, 1]])
    assert_allclose(fm.log_density(some, row) + fm.log_density(rest, row), fm.log_density(fit, row))
    assert_allclose(rest.weights @ rest.means, fm.impute(fit, row.assign(a=np.nan, c=np.nan))[0, [0, 2]])


@pytest.mark.parametrize(
    "given", [["letter"], ["y", "visits"], ["x", "y", "flag"], ["flag", "letter", "visits"]]
)
def test_so_is_that_of_a_mixed_table(given):
    row = table_of(1)[0]
    parts = fm.marginal(TRUE, given), fm.conditional(TRUE, row[given].iloc[0])
    assert_allclose(sum(fm.log_density(part, row) for part in parts), fm.log_density(TRUE, row))


def test_acidity_has_mclusts_cdf_and_quantiles():
    fit = fm.gmm(read_data("acidity.csv"), 2, covariance="E", tol=1e-12, rng=0)
    assert_allclose(fm.cdf(fit, [4, 5, 6, 7]), [0.1215950, 0.5785918, 0.7096300, 0.9782736], atol=1e-6)
    assert_allclose(fm.quantile(fit, [0.025, 0.5, 0.975]), [3.615749, 4.737407, 6.969272], atol=1e-5)


def test_quantiles_keep_their_digits_in_the_tails():
    p = np.array([[0, 1e-300, 1e-20], [0.5, 1 - 1e-15, 1]])
    assert_allclose(
        fm.quantile(fm.GaussianModel([1], [3e-9], [4e-18]), p), norm(3e-9, 2e-9).ppf(p), rtol=1e-12
    )
    x = fm.quantile(TRUE, p, column="y")
    assert_allclose(fm.cdf(TRUE, x, column="y"), p, rtol=1e-10)
    assert fm.cdf(TRUE, 1000, column=3) == pytest.approx(0.4 + 0.2 * norm.cdf(-3)) and isinstance(
        fm.quantile(TRUE, 0.5, column=0), float
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fm.marginal(TRUE, ["x", "z"]), "columns has 'z'"),
        (lambda: fm.marginal(TRUE, ["x", 0]), "a column twice"),
        (lambda: fm.marginal(TRUE, []), "must not be empty"),
        (lambda: fm.conditional(TRUE.gaussian, {"x": 0, "y": 0}), "every column"),
        (lambda: fm.conditional(TRUE, {"x": np.nan}), "no value for 'x'"),
        (lambda: fm.conditional(fm.StudentModel([1], [[0, 0]], [np.eye(2)], 3), {0: 1}), "StudentModel"),
        (lambda: fm.cdf(TRUE, 0), "choose one with column="),
        (lambda: fm.cdf(TRUE, 0, column="letter"), "Gaussians alone"),
        (lambda: fm.cdf(TRUE, np.nan, column="x"), "x has NaN"),
        (lambda: fm.quantile(TRUE, 95, column="x"), "between 0 and 1, but has 95"),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
