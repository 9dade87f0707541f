"""`select`, `likelihood_ratio_test` and `stability`, and the criteria of a fit."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.special import entr
from sklearn import cluster, metrics

import fastmix as fm
from fastmix._plans.paths import Method

from ..support import assert_same, blobs, read_data, turned


@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
@pytest.mark.parametrize("n", [70, 60_000])
@pytest.mark.parametrize(
    "function",
    [
        fm.gmm,
        functools.partial(fm.gmm, covariance="diag"),
        functools.partial(fm.gmm, covariance="tied"),
        fm.student_mixture,
        fm.bayesian_gmm,
        fm.poisson_mixture,
        fm.categorical_mixture,
        lambda X, k, **options: fm.bernoulli_mixture(X, k, trials=99, **options),
    ],
)
def test_every_fit_has_its_entropy_and_icl(function, n, dtype, rng):
    X, weights = (
        rng.poisson(rng.uniform(2, 9, (7, 6))[rng.integers(7, size=n)]).astype(dtype),
        rng.integers(4, size=n),
    )
    fit = function(X, 7, init="random", max_iter=2, tol=0, sample_weight=weights, rng=0)
    resp = fm.responsibilities(fit, X).astype(float)
    assert fit.entropy == pytest.approx(weights @ entr(resp).sum(axis=1), rel=1e-4, abs=1e-4)
    if function is not fm.bayesian_gmm:
        assert fit.icl - fit.bic == pytest.approx(-2 * weights @ np.log(resp.max(axis=1)), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("criterion", [None, "aic", "icl"])
def test_a_mixture_is_selected_by_its_own_criterion(criterion):
    X = fm.sample(fm.PoissonModel([0.5, 0.3, 0.2], [[1, 9], [9, 1], [20, 20]]), 500, rng=0).points
    found, name = (
        fm.select(fm.poisson_mixture, X, [2, 1, 3, 4], criterion=criterion, rng=0),
        criterion or "bic",
    )
    assert found.table[name].tolist() == [
        getattr(fm.poisson_mixture(X, k, rng=0), name) for k in (2, 1, 3, 4)
    ]
    assert found.k == len(found.model.weights) == found.table["k"][found.table[name].argmin()]


@pytest.mark.parametrize(
    ("function", "metric"), [(fm.kmeans, "euclidean"), (fm.kmeans, "cosine"), (fm.pam, "manhattan")]
)
def test_centres_are_selected_by_the_silhouette_of_their_metric(function, metric, tmp_path):
    X = 9 * np.eye(3, 5).repeat(100, axis=0) + np.random.default_rng(0).normal(size=(300, 5))
    found = fm.select(function, X, range(1, 6), metric=metric, rng=0)
    assert found.k == 3 and np.isnan(found.table["silhouette"][0])
    assert found.table["silhouette"][2] == pytest.approx(
        metrics.silhouette_score(X, found.labels, metric=metric)
    )
    fm.save(tmp_path / "found", found)
    assert (fm.predict(fm.load(tmp_path / "found"), X) == found.labels).all()
    assert found.summary().tables["candidates"]["k"][[0, -1]].tolist() == [3, 1]


def test_a_collapse_cannot_win_and_gives_no_warning(rng):
    found = fm.select(
        lambda X, k: fm.gmm(X, k, init=(X == 0.5) * (k - 1)), np.r_[rng.normal(size=200), [0.5] * 60], [1, 2]
    )
    assert (
        found.k == 1
        and found.table["collapsed"].tolist() == [False, True]
        and "Collapses decided" in found.notes[0]
    )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((fm.kmeans, [2]), {"criterion": "bic"}, "KMeansResult has no bic"),
        ((fm.bayesian_gmm, [2]), {}, "BayesianFit has no bic"),
        ((fm.kmeans, [1]), {}, "no fit has two clusters"),
        ((fm.kmeans, []), {}, "must not be empty"),
        ((fm.kmeans, [2]), {"sample_weight": np.ones(60)}, "sample_weight"),
        ((lambda X, k: X, [2]), {}, "must return a fastmix result"),
    ],
)
def test_select_refuses_what_it_cannot_judge(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fm.select(arguments[0], blobs(60, 2, 2)[0], arguments[1], **options)


def test_diabetes_has_three_components():
    X = read_data("mclust/diabetes_start.csv")[:, :3]
    first, second, third = (fm.likelihood_ratio_test(X, k, rng=0) for k in (1, 2, 3))
    assert first.p_value == second.p_value == 0.005 and third.p_value > 0.05
    # mclust stops at a poorer fit of two components, which moves some of the gain from one test to the next.
    assert first.statistic > 361.167 and first.statistic + second.statistic > 361.167 + 123.497


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*tables collapsed")
@pytest.mark.parametrize(("k", "d"), [(1, 1), (1, 3), (2, 2)])
def test_false_alarms_are_as_rare_as_the_level(k, d):
    null = fm.GaussianModel(np.full(k, 1 / k), 6 * np.eye(k, d), np.ones(k), "spherical")
    tests = (
        fm.likelihood_ratio_test(fm.sample(null, 100 * k, rng=seed).points, k, 19, rng=seed)
        for seed in range(200)
    )
    p_values = np.array([test.p_value for test in tests])
    assert 0.01 < np.mean(p_values <= 0.05) < 0.095 and 0.13 < np.mean(p_values <= 0.2) < 0.28


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"refine": True},
        {"covariance": "tied"},
        {"covariance": "VEI"},
        {"prior": "auto"},
        {"missing": "marginalize"},
    ],
)
def test_a_gap_in_the_last_column_is_found(options, dtype, rng):
    X = rng.normal(size=(200, 3)).astype(dtype)
    X[:100, 2] += 5
    X[::9, 0] += np.nan if "missing" in options else 0
    test = fm.likelihood_ratio_test(X, 1, 19, rng=0, **options)
    fits = [fm.gmm(X, k, rng=0, **options) for k in (1, 2)]
    assert test.p_value == 0.05 and test.statistic == pytest.approx(
        2 * (fits[1].log_likelihood - fits[0].log_likelihood), rel=0.02
    )


def test_batches_draw_the_same_law_as_single_climbs(switch):
    X, medians = blobs(150, 2, 2)[0], []
    for batched in (True, False):
        switch(**turned(Method.BATCHED_REFITS, batched))
        medians.append(np.median(fm.likelihood_ratio_test(X, 2, 299, rng=0).statistics))
    assert medians[0] == pytest.approx(medians[1], rel=0.12)


def test_a_likelihood_with_no_top_is_refused():
    with pytest.raises(ValueError, match="collapses with k=2"):
        fm.likelihood_ratio_test([0, 1] * 20, 2, rng=0)


def test_stability_is_the_mean_of_the_best_jaccard_indexes():
    X, seen = blobs(300, 2, 4, spread=4)[0], []

    def with_noise(rows):
        seen.append((rows, labels := fm.dbscan(X[rows], 0.5).labels))
        return labels

    found = fm.stability(with_noise, np.arange(300), 6, rng=0)
    whole, *resamples = ([set(rows[labels == c]) for c in range(labels.max() + 1)] for rows, labels in seen)
    for new, (rows, _), scores in zip(resamples, seen[1:], found.replicates, strict=True):
        drawn = [each & set(rows) for each in whole]
        expected = [max(len(a & b) / len(a | b) for b in new) if a else np.nan for a in drawn]
        assert scores == pytest.approx(expected, nan_ok=True) and 170 < len(set(rows)) == len(rows) < 210
    assert found.jaccard == pytest.approx(np.nanmean(found.replicates, axis=0))


@pytest.mark.parametrize(
    "container",
    [
        np.asarray,
        np.ndarray.tolist,
        sparse.coo_array,
        pd.DataFrame,
        pl.DataFrame,
        lambda X: pa.table(list(X.T), list("abcde")),
    ],
)
def test_a_real_cluster_is_stable_and_a_cut_is_not(container, rng):
    X = rng.normal(size=(400, 5)) + 30 * (np.arange(400) < 20)[:, None]
    found = fm.stability(functools.partial(fm.kmeans, k=3), container(X), 20, rng=0)
    assert found.jaccard[found.labels[0]] == 1 and np.sort(found.jaccard)[1] < 0.8
    with fm.config(threads=1):
        assert_same(fm.stability(functools.partial(fm.kmeans, k=3), container(X), 20, rng=0), found)


def test_stability_takes_an_estimator_that_keeps_its_fit():
    X = np.r_[:100, 900:1000][:, None]
    found = fm.stability(cluster.KMeans(2, random_state=0).fit, X, 8, rng=0)
    assert found.jaccard.tolist() == [1, 1] and len(found.labels) == 200
    with pytest.raises(ValueError, match="only noise"):
        fm.stability(lambda rows: fm.dbscan(rows, 1e-9), X)
