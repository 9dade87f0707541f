"""Variational mixtures against scikit-learn, and against the exact evidence of one component."""

import numpy as np
import pytest
from scipy.special import multigammaln
from sklearn.mixture import BayesianGaussianMixture

import fastmix as fm

from ..support import blobs
from .reference import COVARIANCES, assert_parameters, parameters, posterior

each_covariance = pytest.mark.parametrize("covariance", COVARIANCES)
WEIGHT_PRIORS = {"dirichlet_process": "dirichlet_process", "dirichlet": "dirichlet_distribution"}


def scikit_learns(X, labels, k, **options):
    class FromLabels(BayesianGaussianMixture):
        def _initialize_parameters(self, X, *_, **__):
            self._initialize(X, np.eye(k)[labels])

    return FromLabels(n_components=k, tol=0, **options).fit(X.astype(np.float64))


@each_covariance
@pytest.mark.parametrize("weight_prior", WEIGHT_PRIORS)
@pytest.mark.parametrize(
    ("n", "d", "k", "is_default"), [(90, 1, 3, True), (700, 4, 7, False), (9000, 17, 12, True)]
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_equals_scikit_learn(covariance, weight_prior, n, d, k, is_default, dtype, rng):
    X, labels = blobs(n, d, k, dtype)
    labels[: n // 3] = rng.integers(k, size=n // 3)
    ours, theirs = {}, {"reg_covar": 0}
    if not is_default:
        scale = {"diag": np.arange(1.0, d + 1), "spherical": 2.0}.get(covariance, np.eye(d) + 0.5)
        ours = {
            "concentration": 3,
            "prior": fm.GaussianPrior(mean=np.ones(d), shrinkage=0.1, dof=9, scale=scale),
            "reg_covar": 0.01,
        }
        theirs = {"weight_concentration_prior": 3, "mean_prior": np.ones(d), "mean_precision_prior": 0.1}
        theirs |= {"degrees_of_freedom_prior": 9, "covariance_prior": scale, "reg_covar": 0.01}
    fit = fm.bayesian_gmm(
        X, k, covariance=covariance, weight_prior=weight_prior, init=labels, max_iter=6, tol=0, **ours
    )
    peer = scikit_learns(
        X,
        labels,
        k,
        covariance_type=covariance,
        weight_concentration_prior_type=WEIGHT_PRIORS[weight_prior],
        max_iter=6,
        **theirs,
    )
    tolerance = 2e-4 if dtype == np.float32 else 1e-9
    assert_parameters(fit.model, (peer.weights_, peer.means_, peer.covariances_), tolerance)
    np.testing.assert_allclose(
        fm.responsibilities(fit, X), peer.predict_proba(X.astype(float)), atol=10 * tolerance
    )
    np.testing.assert_array_equal(fit.labels, fm.predict(fit, X))
    np.testing.assert_allclose(fm.log_density(fit, X), posterior(fit.model, X)[1], rtol=tolerance)
    assert (np.diff(fit.history) > -tolerance * n).all()


@each_covariance
@pytest.mark.parametrize("weight_prior", WEIGHT_PRIORS)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_bound_is_scikit_learns_but_for_a_constant(covariance, weight_prior, rng):
    X, gaps = blobs(120, 2, 3, spread=14)[0], []
    for labels in (fm.kmeans(X, 3, rng=0).labels, np.arange(120) // 119):
        fit = fm.bayesian_gmm(
            X, 3, covariance=covariance, weight_prior=weight_prior, init=labels, tol=0, max_iter=300
        )
        peer = scikit_learns(
            X,
            labels,
            3,
            covariance_type=covariance,
            weight_concentration_prior_type=WEIGHT_PRIORS[weight_prior],
            max_iter=300,
            reg_covar=0,
        )
        gaps.append((fit.lower_bound - peer.lower_bound_, fit.lower_bound))
    assert gaps[0][0] == pytest.approx(gaps[1][0], abs=1e-6) and abs(gaps[0][1] - gaps[1][1]) > 0.1


def test_the_bound_of_one_component_is_its_evidence(rng):
    (n, d), X = (40, 3), rng.normal(size=(40, 3)) + 2
    prior = fm.GaussianPrior(mean=np.zeros(d), shrinkage=0.5, dof=5, scale=np.eye(d) + 0.3)
    mean = X.mean(axis=0)
    scale = prior.scale + (X - mean).T @ (X - mean) + 0.5 * n / (0.5 + n) * np.outer(mean, mean)
    evidence = (
        multigammaln((5 + n) / 2, d) - multigammaln(5 / 2, d) + d / 2 * np.log(0.5 / (0.5 + n) / np.pi**n)
    )
    evidence += 5 / 2 * np.linalg.slogdet(prior.scale)[1] - (5 + n) / 2 * np.linalg.slogdet(scale)[1]
    assert fm.bayesian_gmm(X, 1, weight_prior="dirichlet", prior=prior).lower_bound == pytest.approx(evidence)


@each_covariance
@pytest.mark.parametrize("weight_prior", WEIGHT_PRIORS)
@pytest.mark.parametrize("n", [600, 20_000])
def test_surplus_components_are_switched_off(covariance, weight_prior, n, dtype):
    X, labels = blobs(n, 3, 3, dtype, spread=14)
    fit = fm.bayesian_gmm(X * dtype(1e4), 9, covariance=covariance, weight_prior=weight_prior, rng=0)
    assert fit.n_clusters == np.count_nonzero(fit.model.weights > 0.01) == 3
    assert fm.adjusted_rand(fit.labels, labels) > 0.94


@each_covariance
def test_acceleration_never_lowers_the_bound(covariance):
    X = blobs(2000, 2, 3, spread=3)[0]
    options = {"covariance": covariance, "init": "k-means++", "tol": 0, "max_iter": 60, "rng": 0}
    quick, plain = (fm.bayesian_gmm(X, 6, accelerate=each, **options) for each in (True, False))
    assert np.diff(quick.history).min() > -1e-8 and quick.lower_bound > plain.lower_bound


def test_weights_count_rows_unless_they_are_shares(rng):
    (X, labels), counts = blobs(200, 2, 3), rng.integers(1, 4, 200)
    options = {"max_iter": 5, "tol": 0}
    repeated = fm.bayesian_gmm(X.repeat(counts, axis=0), 3, init=labels.repeat(counts), **options)
    weighted = fm.bayesian_gmm(X, 3, init=labels, sample_weight=counts, **options)
    assert_parameters(weighted.model, parameters(repeated.model), 1e-10)
    shares, plain = (
        fm.bayesian_gmm(X, 3, init=labels, sample_weight=w, **options) for w in (np.full(200, 0.005), None)
    )
    assert shares.lower_bound == pytest.approx(plain.lower_bound)


@pytest.mark.parametrize("covariance", COVARIANCES[:3])
def test_offsets_and_flat_columns_change_no_label(covariance):
    X, labels = blobs(600, 2, 2, spread=20)
    for rows in [X + 1.7e9, np.c_[X, np.full(600, 7)], np.c_[X, X.sum(axis=1)]][
        : 2 if covariance == "diag" else 3
    ]:
        fit = fm.bayesian_gmm(rows, 4, covariance=covariance, tol=0, max_iter=9, rng=0)
        assert fm.adjusted_rand(fit.labels, labels) > 0.98 and np.diff(fit.history).min() > -1e-3


def test_a_constant_column_counts_as_a_faint_noise(rng):
    X, labels = blobs(2000, 2, 2, spread=20)
    constant, noisy = (
        fm.bayesian_gmm(np.c_[X, 7 + spread * rng.normal(size=2000)], 2, init=labels) for spread in (0, 0.007)
    )
    assert constant.lower_bound == pytest.approx(noisy.lower_bound, abs=150)


def test_it_starts_other_fits_and_they_start_it():
    X = blobs(500, 2, 2, spread=12)[0]
    fit = fm.bayesian_gmm(X, 2, init=fm.gmm(X, 2, covariance="diag", rng=0))
    assert (
        fit.model.covariance == "diag" and type(fm.gmm(X, 2, init=fit, max_iter=0).model) is fm.GaussianModel
    )
    assert fm.bayesian_gmm(X, 2, init=fit, max_iter=0).lower_bound == pytest.approx(fit.lower_bound)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"missing": "marginalize"}, "cannot honour missing"),
        ({"covariance": "VEV"}, "cannot honour covariance='VEV'"),
        ({"prior": fm.GaussianPrior(strength=2)}, "cannot honour a prior's strength"),
        ({"prior": fm.GaussianPrior(dof=0.5)}, "dof must be"),
        ({"prior": fm.GaussianPrior(scale=-1)}, "positive definite"),
        ({"weight_prior": "flat"}, "weight_prior must be"),
        ({"concentration": 0}, "concentration must be"),
        ({"fixed": "means"}, "fixed"),
    ],
)
def test_options_that_it_cannot_honour_are_refused_by_name(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fm.bayesian_gmm(blobs(30, 2, 2)[0], 2, **options)


def test_online_em_refuses_it():
    X = blobs(30, 2, 2)[0]
    with pytest.raises(TypeError, match="online_em_step cannot go on from bayesian_gmm"):
        fm.online_em_step(fm.bayesian_gmm(X, 2), X)
