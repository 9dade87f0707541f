"""Sentinels, far groups, gaps, constant columns and extreme numbers, in every family."""

import gc
import math
import time
import warnings
import weakref
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import load_iris

import fastmix as fm
from fastmix.estimators import BayesianGaussianMixture, GaussianMixture

from ..support import read_data, same_partition
from .kinds import clusters

HALVES = np.arange(2000) // 1000


def normal(n, d):
    return np.random.default_rng(0).normal(size=(n, d))


def groups(gap):
    return normal(2000, 3) + gap * HALVES[:, None]


def quietly(fit, *args, **options):
    with warnings.catch_warnings(action="ignore", category=fm.ConvergenceWarning):
        return fit(*args, **options)


def never_falls(history, rounding=1e-6):
    return (np.diff(history) >= -rounding * (1 + np.abs(history[1:]))).all()


@pytest.mark.parametrize("covariance", ["full", "diag", "spherical", "VEV"])
@pytest.mark.parametrize("sentinel", [1e6, 999999999, -9999])
@pytest.mark.parametrize("cells", [slice(None), 1], ids=["row", "cell"])
def test_a_stray_row_is_set_apart_and_reported(covariance, sentinel, cells, dtype):
    X, truth = groups(8).astype(dtype), HALVES.copy()
    X[5, cells], truth[5] = sentinel, 2
    for seed in range(3):
        with pytest.warns(fm.ConvergenceWarning, match="stray rows"):
            fit = fm.gmm(X, 3, covariance=covariance, rng=seed)
        assert same_partition(fit.labels, truth)
        assert fit.strays == fit.repaired == (fit.labels[5],)
        assert never_falls(fit.history)
        assert "stray" in str(fit)


def test_a_stray_gains_nothing_in_bic_from_its_floor():
    X = groups(8)
    X[5] = 1e6
    fit = quietly(fm.gmm, X, 3, rng=0)
    others = fm.gmm(np.delete(X, 5, axis=0), 2, rng=0)
    # It is scored as a row at the centre of a unit Gaussian, with a weight of one in 2000.
    own = stats.norm.logpdf(0) * 3 + math.log(1 / 2000) - 1
    assert fit.bic == pytest.approx(-2 * (others.log_likelihood + own) + 29 * math.log(2000), abs=1)
    assert fit.log_likelihood > others.log_likelihood + own + 10


@pytest.mark.parametrize("covariance", ["tied", "full"])
def test_a_vast_row_among_gaps(covariance, rng):
    X = groups(8)
    X[rng.random(X.shape) < 0.1] = np.nan
    X[5] = 1e12, np.nan, 1e12
    fit = quietly(fm.gmm, X, 3, covariance=covariance, missing="marginalize", rng=0)
    assert never_falls(fit.history)
    seen = ~np.isnan(X).all(axis=1)
    assert same_partition(fit.labels[seen], np.where(np.arange(2000) == 5, 2, HALVES)[seen])


def test_the_estimator_sets_a_stray_apart():
    X = groups(8)
    X[5] = 1e6
    fitted = quietly(GaussianMixture(3, random_state=0).fit, X)
    assert sorted(np.bincount(fitted.predict(X))) == [1, 999, 1000]
    assert len(fitted.result_.strays) == 1


@pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical", "VVE"])
@pytest.mark.parametrize(("fit", "gap"), [(fm.gmm, 2e10), (fm.student_mixture, 1e7)])
def test_far_groups_keep_their_own_scales(fit, gap, covariance):
    if fit is fm.student_mixture and covariance == "VVE":
        covariance = "full"
    found = fit(groups(gap), 2, covariance=covariance, rng=0)
    assert same_partition(found.labels, HALVES)
    for label in range(2):
        drawn = fm.sample(found, 4000, rng=0)
        np.testing.assert_allclose(drawn.points[drawn.labels == label].std(axis=0), 1, atol=0.15)


def test_a_collapse_among_gaps_is_reported():
    X = load_iris().data.copy()
    X[np.random.default_rng(1).random((150, 4)) < 0.3] = np.nan
    found = fm.select_gmm(X, range(1, 4), covariances="full", missing="marginalize", rng=0)
    assert len(found.model.weights) == 2


def test_clusters_that_lie_far_apart_are_not_merged():
    X, truth = normal(200, 20), np.arange(200) % 2
    X += 8 * truth[:, None]
    assert same_partition(fm.bayesian_gmm(X, 2, rng=0).labels, truth)
    assert same_partition(BayesianGaussianMixture(n_components=2, random_state=0).fit_predict(X), truth)
    assert same_partition(fm.bayesian_gmm(X, 5, rng=0).labels, truth)


@pytest.mark.parametrize("seed", range(5))
def test_rare_high_counts_get_their_own_rates(seed):
    counts = np.repeat(
        [0, 1, 2, 3, 4, 17, 20, 23, 55, 60, 65], [3000, 1500, 400, 80, 20, 25, 25, 25, 8, 9, 8]
    )
    rates = np.sort(fm.poisson_mixture(counts, 3, rng=seed).model.rates.ravel())
    np.testing.assert_allclose(rates, [0.524, 20, 60], rtol=0.01)


@pytest.mark.parametrize("fit", [fm.bernoulli_mixture, fm.categorical_mixture])
def test_the_published_optimum_of_carcinoma_from_every_seed(fit):
    X = read_data("carcinoma.csv")
    assert [fit(X, 4, rng=seed).log_likelihood for seed in range(10)] == pytest.approx(
        [-289.2858] * 10, abs=0.05
    )


@pytest.mark.parametrize("k", [1, 2])
def test_a_student_component_on_repeated_values(k):
    X = np.r_[np.zeros((240, 1)), normal(160, 1)]
    with pytest.warns(fm.ConvergenceWarning, match="prior='auto'"):
        assert fm.student_mixture(X, k, rng=0).repaired
    mended = fm.student_mixture(X, k, prior="auto", rng=0)
    assert not mended.repaired
    assert mended.model.scales.min() > 1e-6


def test_means_that_a_start_estimated_count_as_parameters():
    X = read_data("faithful.csv")
    free, fixed = fm.gmm(X, 2, rng=0), fm.gmm(X, 2, fixed="means", rng=0)
    assert fixed.bic == pytest.approx(free.bic, abs=0.5)


@pytest.mark.parametrize("fit", [fm.bernoulli_mixture, fm.categorical_mixture])
def test_a_model_that_is_not_identified_says_so(fit):
    X = read_data("values.csv")
    assert "19 parameters" in fit(X, 4, rng=0).notes[0]
    assert "15 degrees of freedom" in " ".join(str(fit(X, 4, rng=0)).split())
    assert fit(X, 3, rng=0).notes == ()


def test_impute_keeps_categories_that_the_model_never_saw():
    model = fm.CategoricalModel([1], [[[0.2, 0.8]], [[0.9, 0.1]]], feature_names=["a", "b"])
    assert fm.impute(model, [[7, 1], [9, np.nan], [np.nan, 5]]).tolist() == [[7, 1], [9, 0], [1, 5]]
    frame = pd.DataFrame({"b": ["new", None], "a": [None, 3]})
    assert fm.impute(model, frame).tolist() == [["new", 1], [0, 3]]


@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize(
    "fit",
    [
        fm.gmm,
        fm.student_mixture,
        fm.bayesian_gmm,
        fm.poisson_mixture,
        fm.categorical_mixture,
        lambda X, k, rng: fm.bernoulli_mixture(X, k, trials=100, rng=rng),
        lambda X, k, rng: fm.gmm(X, k, refine=True, rng=rng),
        lambda X, k, rng: fm.select_gmm(X, [1, k], covariances=["EEE", "VVV"], rng=rng),
    ],
)
def test_a_fit_frees_its_rows_on_return(fit, n, rng):
    def rows():
        return rng.poisson(np.where(rng.random((n, 1)) < 0.5, [10, 40], 25)).astype(float)

    fit(rows(), 2, rng=0)  # The compiler leaves cycles of its own.
    gc.collect()
    gc.disable()
    try:
        X = rows()
        alive = weakref.ref(X)
        kept = fit(X, 2, rng=0)
        del X
        assert kept
        for _ in range(500):  # A worker that was too late to help holds the job until it wakes.
            time.sleep(0.01 * (alive() is not None))
        assert alive() is None
    finally:
        gc.enable()


def exact_poisson(count, rate):
    """By Stirling's series, in 50 digits."""
    with localcontext(prec=50):
        x, rate = Decimal(int(count)), Decimal(rate)
        log_factorial = x * x.ln() - x + (2 * Decimal(math.pi) * x).ln() / 2 + 1 / (12 * x)
        return float(x * rate.ln() - rate - log_factorial)


@pytest.mark.parametrize("gap", [False, True])
def test_vast_poisson_counts_keep_their_digits(gap, rng):
    model = fm.PoissonModel([0.3, 0.7], [[9e9, 2], [9.0002e9, 0.5]])
    X = fm.sample(model, 50, rng=0).points
    X[3, 1] = np.nan if gap else 0
    large = np.array([[exact_poisson(x, rate) for rate in model.rates[:, 0]] for x in X[:, 0]])
    joint = np.log(model.weights) + large + np.nan_to_num(stats.poisson.logpmf(X[:, 1:], model.rates[:, 1]))
    densities = np.logaddexp.reduce(joint, axis=1)
    np.testing.assert_allclose(fm.log_density(model, X, missing="marginalize"), densities, atol=1e-9, rtol=0)
    found, resp = fm.e_step(model, X, missing="marginalize"), np.exp(joint - densities[:, None])
    assert found.log_likelihood == pytest.approx(densities.sum(), abs=1e-8)
    np.testing.assert_allclose(found.events, resp.T @ np.nan_to_num(X), rtol=1e-9)
    np.testing.assert_allclose(found.exposures, resp.T @ (X == X), rtol=1e-9)


def test_a_few_rows_of_very_many_trials():
    model, X = fm.BernoulliModel([1], [0.5], trials=2**22), np.array([2**21, 2**21 + 999, 0])
    np.testing.assert_allclose(
        fm.log_density(model, X), stats.binom.logpmf(X, 2**22, 0.5), atol=1e-7, rtol=1e-12
    )


@pytest.mark.parametrize("fit", [fm.gmm, fm.student_mixture, fm.bayesian_gmm])
@pytest.mark.parametrize("light", [slice(0, None, 2), slice(1, None), slice(1000, None)])
def test_weights_too_small_to_matter(fit, light):
    X, weights = groups(8), np.ones(2000)
    weights[light] = 1e-310
    found = quietly(fit, X, 2, sample_weight=weights, rng=0)
    heavy = X[weights == 1]
    assert np.isfinite(found.history).all()
    np.testing.assert_allclose(found.model.weights @ found.model.means, heavy.mean(axis=0), atol=0.1)


@pytest.mark.parametrize("covariance", ["full", "tied", "diag"])
@pytest.mark.parametrize("heavy", [slice(None), slice(0, None, 100)])
def test_vast_weights_on_rows_far_from_zero(covariance, heavy):
    X, weights = groups(8) + 1.7e12, np.ones(2000)
    weights[heavy] = 1e14
    fit = fm.gmm(X, 2, covariance=covariance, sample_weight=weights, rng=0)
    near = fm.gmm(X - 1.7e12, 2, covariance=covariance, sample_weight=weights, init=fit.labels)
    np.testing.assert_allclose(fit.model.covariances, near.model.covariances, atol=0.01)


def test_one_vast_weight_on_a_row_far_from_zero():
    X, weights = groups(8) + 1.7e12, np.ones(2000)
    weights[7] = 1e14
    fit = quietly(fm.gmm, X, 2, sample_weight=weights, rng=0)
    assert fit.model.covariances.max() < 50


FORMS = ["full", "tied", "diag", "spherical", "EII", "VEI", "EVI", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV"]


def dirty_problem(rng):
    """Clusters in odd units, perhaps rounded, with a few gross outliers and repeated rows."""
    k, d = rng.integers(2, 5), rng.integers(1, 5)
    X, _ = clusters(rng, rng.integers(8, 120, k), rng.normal(0, rng.choice([2, 6, 1e5]), (k, d)))
    X = X.round() if rng.random() < 0.3 else X
    X[rng.integers(len(X), size=rng.choice([0, 0, 20]))] = X[0]
    for _ in range(rng.choice([0, 1, 3])):
        X[rng.integers(len(X)), rng.integers(d) if rng.random() < 0.5 else ...] = rng.choice([-999, 1e6, 1e9])
    return X * 10.0 ** rng.integers(-3, 4, d), k + rng.integers(2)


def with_gaps(X, rng):
    gaps = rng.random(X.shape) < rng.choice([0, 0, 0.1, 0.3])
    return np.where(gaps, np.nan, X)


def singular_components(matrices, X):
    """Those that are a million times thinner than the gaps between the rows' values, in some direction."""
    steps = [np.median(np.diff(np.unique(column[column == column]))) for column in X.T]
    return set(np.flatnonzero(np.linalg.eigvalsh(matrices / np.outer(steps, steps))[:, 0] < 1e-12).tolist())


@pytest.mark.parametrize("seed", [*range(78), 190, 208, 336, 546])
def test_a_gaussian_likelihood_never_falls_and_singular_components_are_reported(seed):
    rng = np.random.default_rng(seed)
    X, k = dirty_problem(rng)
    X, init = with_gaps(X, rng), rng.choice(["auto", "auto", "random", "k-means++"])
    fit = quietly(fm.gmm, X, k, covariance=FORMS[seed % 13], missing="marginalize", init=init, rng=seed)
    assert never_falls(fit.history)
    assert singular_components(fit.model.full_covariances, X) <= set(fit.repaired)


@pytest.mark.parametrize("seed", range(24))
def test_the_same_holds_for_student_and_variational_fits(seed):
    X, k = dirty_problem(np.random.default_rng(seed))
    student = quietly(fm.student_mixture, X, k, covariance=FORMS[seed % 4], rng=seed)
    assert never_falls(student.history)
    assert singular_components(student.model._as_gaussian.full_covariances, X) <= set(student.repaired)
    # A sentinel in every cell of a row leaves the default prior's covariance only a few digits.
    assert never_falls(quietly(fm.bayesian_gmm, X, k, covariance=FORMS[seed % 4], rng=seed).history, 1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_discrete_likelihood_never_falls(seed):
    rng = np.random.default_rng(seed)
    rates = rng.gamma(1, 4, (3, rng.integers(1, 6)))
    counts = rng.poisson(rates[rng.integers(3, size=300)]).astype(float)
    counts[rng.integers(300, size=seed % 3), 0] = 99_999
    counts = with_gaps(counts, rng)
    options = {"missing": "marginalize", "refine": seed % 2 == 1, "rng": seed}
    for fit, X in [
        (fm.poisson_mixture, counts),
        (fm.categorical_mixture, counts),
        (fm.bernoulli_mixture, np.sign(counts // 3)),
    ]:
        assert never_falls(quietly(fit, X, 2 + seed % 4, **options).history)
