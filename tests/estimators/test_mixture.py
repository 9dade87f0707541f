"""The mixture estimators against scikit-learn's, from the same start."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn import mixture
from sklearn.datasets import load_iris

from fastmix import estimators

from ..support import blobs, same_partition

X, LABELS = blobs(600, 3, 3, spread=25)
IRIS = load_iris().data
each_covariance = pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical"])
PARAMETERS = ("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_")


def assert_close(ours, theirs, names, *arguments, rtol=1e-6):
    for name in names:
        got, expected = (getattr(each, name) for each in (ours, theirs))
        got, expected = (got(*arguments), expected(*arguments)) if callable(got) else (got, expected)
        np.testing.assert_allclose(got, expected, rtol=rtol, atol=1e-8, err_msg=name)


def on_iris(module, covariance, **options):
    start = mixture.GaussianMixture(
        3, covariance_type=covariance, init_params="random", tol=1, random_state=0
    )
    precisions = start.fit(IRIS).precisions_
    given = {"weights_init": [0.2, 0.3, 0.5], "means_init": IRIS[::50], "precisions_init": precisions}
    return module.GaussianMixture(3, covariance_type=covariance, **given, **options).fit(IRIS)


@each_covariance
def test_the_mixture_equals_scikit_learns(covariance):
    precisions = {
        "full": [2 * np.eye(3)] * 3,
        "tied": 2 * np.eye(3),
        "diag": np.full((3, 3), 2),
        "spherical": [2] * 3,
    }
    options = {
        "covariance_type": covariance,
        "weights_init": [0.2, 0.3, 0.5],
        "means_init": X[:3] / 9,
        "max_iter": 3,
        "tol": 0,
        "warm_start": True,
    }
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = (
            m.GaussianMixture(3, precisions_init=np.array(precisions[covariance], float), **options)
            .fit(X / 9)
            .fit(X / 9)
            for m in (estimators, mixture)
        )
    for name in ("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_", "n_iter_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-9)
    for name in ("predict", "predict_proba", "score_samples", "score", "bic", "aic"):
        np.testing.assert_allclose(
            getattr(ours, name)(X / 9), getattr(theirs, name)(X / 9), rtol=1e-6, atol=1e-9
        )
    assert ours.sample(7)[0].shape == (7, 3)


@pytest.mark.parametrize(
    "options",
    [
        {"means_init": X[[np.argmax(c == LABELS) for c in range(3)]]},
        {"init_params": "random", "tol": 0, "n_init": 5},
        {"init_params": "k-means++"},
    ],
)
def test_partial_and_random_starts(options):
    assert same_partition(estimators.GaussianMixture(3, random_state=0, **options).fit_predict(X), LABELS)


@each_covariance
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-6])
def test_it_stops_where_scikit_learn_does(covariance, tol):
    ours, theirs = (on_iris(module, covariance, tol=tol) for module in (estimators, mixture))
    assert (ours.n_iter_, ours.converged_) == (theirs.n_iter_, True) and len(
        ours.lower_bounds_
    ) == ours.n_iter_
    assert_close(ours, theirs, PARAMETERS)
    assert ours.lower_bound_ == pytest.approx(theirs.score(IRIS))
    assert ours._n_parameters() == theirs._n_parameters()
    assert_close(ours, theirs, ["_estimate_log_prob", "_estimate_weighted_log_prob"], IRIS)
    for got, expected in zip(
        ours._estimate_log_prob_resp(IRIS), theirs._estimate_log_prob_resp(IRIS), strict=True
    ):
        np.testing.assert_allclose(got, expected, rtol=1e-6, atol=1e-8)


@each_covariance
@pytest.mark.parametrize(
    ("name", "factor"), [("precisions_cholesky_", 0.5), ("precisions_", 0.25), ("covariances_", 4)]
)
@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_any_edited_form_of_the_covariances_is_followed(covariance, name, factor):
    ours, theirs = (on_iris(module, covariance) for module in (estimators, mixture))
    getattr(ours, name)[...] *= factor
    theirs.precisions_cholesky_ *= 0.5
    ours = pickle.loads(pickle.dumps(ours))
    assert_close(ours, theirs, ["score_samples", "predict_proba"], IRIS)
    for each in (ours, theirs):
        each.set_params(warm_start=True, max_iter=1, tol=0).fit(IRIS)
    assert_close(ours, theirs, PARAMETERS)


def test_a_mixture_that_is_set_by_hand():
    theirs, ours = on_iris(mixture, "full"), estimators.GaussianMixture(3)
    ours.weights_, ours.means_ = [0.33, 0.33, 0.33], theirs.means_
    with pytest.raises(ValueError, match="set by hand needs"):
        ours.predict(IRIS)
    ours.precisions_cholesky_, theirs.weights_ = np.linalg.cholesky(theirs.precisions_), np.full(3, 1 / 3)
    assert_close(ours, theirs, ["score_samples"], IRIS)
    ours.covariances_ = 2 * theirs.covariances_
    with pytest.warns(UserWarning, match="disagree"):
        assert_close(ours, theirs, ["score_samples"], IRIS)
    ours.weights_, ours.covariances_ = [0.3, 0.3, 0.3], theirs.covariances_
    with pytest.raises(ValueError, match="sum to 1"):
        ours.predict(IRIS)


@pytest.mark.parametrize("name", ["GaussianMixture", "BayesianGaussianMixture"])
def test_a_pickle_does_not_grow_with_the_rows(name):
    fits = [
        getattr(estimators, name)(n_components=3, random_state=0).fit(np.tile(X, (times, 1)))
        for times in (1, 50)
    ]
    small, large = (len(pickle.dumps(fit)) for fit in fits)
    assert large < small + 500 and len(fits[1].result_.labels) == 50 * len(X)


@each_covariance
@pytest.mark.parametrize("weight_prior", ["dirichlet_process", "dirichlet_distribution"])
@pytest.mark.parametrize("has_priors", [False, True])
def test_the_variational_posterior_is_scikit_learns(covariance, weight_prior, has_priors):
    """Both end at one fixed point, if scikit-learn starts from the same partition."""
    options = {"n_components": 3, "covariance_type": covariance, "tol": 1e-11, "max_iter": 5000}
    options["weight_concentration_prior_type"] = weight_prior
    if has_priors:
        scale = {
            "full": np.eye(3) + 0.2,
            "tied": np.eye(3) + 0.2,
            "diag": np.array([1.0, 2, 3]),
            "spherical": 2.0,
        }
        options |= {"weight_concentration_prior": 3.0, "mean_precision_prior": 0.1, "mean_prior": [1, 2, 3]}
        options |= {"degrees_of_freedom_prior": 7.0, "covariance_prior": scale[covariance]}
    rows = X / 3 + np.random.default_rng(1).normal(size=X.shape)
    ours = estimators.BayesianGaussianMixture(random_state=0, **options).fit(rows)

    class FromOurLabels(mixture.BayesianGaussianMixture):
        def _initialize_parameters(self, X, *_, **__):
            self._initialize(X, np.eye(3)[ours.result_.labels])

    theirs = FromOurLabels(**options).fit(rows)
    posterior = ["weight_concentration_", "mean_precision_", "degrees_of_freedom_"]
    priors = [f"{name}prior_" for name in (*posterior, "mean_", "covariance_")]
    assert_close(ours, theirs, [*PARAMETERS, *posterior, *priors], rtol=1e-4)
    np.testing.assert_allclose(ours.predict_proba(rows), theirs.predict_proba(rows), atol=1e-5)


def test_the_variational_score_is_a_density():
    fit = estimators.BayesianGaussianMixture(n_components=4, random_state=0).fit(IRIS)
    parts = zip(fit.weights_, fit.means_, fit.covariances_, strict=True)
    expected = sum(weight * multivariate_normal(mean, spread).pdf(IRIS) for weight, mean, spread in parts)
    np.testing.assert_allclose(fit.score_samples(IRIS), np.log(expected))
