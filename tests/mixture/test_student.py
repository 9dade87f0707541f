"""Student mixtures against SciPy's density, and ECM by its definition."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import digamma, logsumexp
from scipy.stats import kstest, multivariate_t, t

import fastmix as fm
from fastmix._mixture import special
from fastmix._plans.paths import Method, switched

from ..support import blobs
from .reference import COVARIANCES, restrict, start_for
from .test_structures import assert_structure


def bells_of(model):
    return fm.GaussianModel(model.weights, model.means, model.scales, model.covariance)


def log_joint(model, X):
    parts = zip(model.means, bells_of(model).full_covariances, model.dofs, strict=True)
    return np.log(model.weights) + np.column_stack([multivariate_t(*part).logpdf(X) for part in parts])


def ecm_update(model, X, weights):
    joint, d = log_joint(model, X), X.shape[1]
    resp = np.exp(joint - logsumexp(joint, axis=1, keepdims=True)) * weights[:, None]
    means, matrices, dofs = [], [], []
    for shares, mean, scale, dof in zip(
        resp.T, model.means, bells_of(model).full_covariances, model.dofs, strict=True
    ):
        trusts = (dof + d) / (dof + np.einsum("ia,ab,ib->i", X - mean, np.linalg.inv(scale), X - mean))
        means.append(np.average(X, axis=0, weights=shares * trusts))
        matrices.append((X - means[-1]).T * (shares * trusts) @ (X - means[-1]) / shares.sum())
        rest = (
            1
            + np.average(np.log(trusts) - trusts, weights=shares)
            + digamma((dof + d) / 2)
            - np.log((dof + d) / 2)
        )
        dofs.append(brentq(lambda v, rest=rest: np.log(v / 2) - digamma(v / 2) + rest, 0.01, 1e4, xtol=1e-13))
    counts = resp.sum(axis=0)
    return (
        counts / counts.sum(),
        means,
        restrict(np.array(matrices), counts, model.covariance),
        np.clip(dofs, 1, 200),
    )


@pytest.mark.no_kernels
def test_digamma_is_scipys():
    x = np.geomspace(1e-9, 1e9, 500)
    np.testing.assert_allclose(special.digamma(x), digamma(x), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(("n", "d", "k"), [(170, 1, 2), (12_000, 3, 7), (900, 19, 3)])
def test_an_update_meets_the_definition(covariance, n, d, k, dtype, rng):
    X = (blobs(n, d, k)[0] + rng.standard_t(2, (n, d))).astype(dtype)
    exact, weights, gaussian = X.astype(np.float64), 5 * rng.random(n), start_for(X, k, covariance)
    start = fm.StudentModel(
        gaussian.weights, gaussian.means, 3 * gaussian.covariances, np.geomspace(1.5, 150, k), covariance
    )
    np.testing.assert_allclose(
        fm.log_density(start, X), logsumexp(log_joint(start, exact), axis=1), rtol=1e-11
    )
    with switched(force=[Method.FLOAT32_PASSES]):
        fit = fm.student_mixture(X, k, init=start, sample_weight=weights, max_iter=1, tol=0)
    rtol, atol = (1e-3, 1e-6) if dtype == np.float32 else (1e-8, 1e-10)
    found = fit.model.weights, fit.model.means, fit.model.scales, fit.model.dofs
    for value, expected in zip(found, ecm_update(start, exact, weights), strict=True):
        np.testing.assert_allclose(value, expected, rtol, atol)
    np.testing.assert_array_equal(fit.labels, log_joint(fit.model, exact).argmax(axis=1))
    assert fit.log_likelihood == pytest.approx(weights @ logsumexp(log_joint(fit.model, exact), axis=1))


def test_it_finds_the_degrees_of_freedom_of_its_own_samples():
    truth = fm.StudentModel([0.4, 0.6], [[0, 0], [30, 0]], [[[1, 0.5], [0.5, 2]], np.eye(2)], [2.5, 8])
    drawn = fm.sample(truth, 30_000, rng=0)
    assert kstest(drawn.points[drawn.labels == 0, 0], t(2.5).cdf).pvalue > 0.01
    fit = fm.student_mixture(drawn.points, 2, rng=0)
    np.testing.assert_allclose(np.sort(fit.model.dofs), truth.dofs, rtol=0.1)
    assert (
        fit.log_likelihood > fm.log_density(truth, drawn.points).sum() and np.diff(fit.history).min() > -1e-7
    )
    fixed = fm.student_mixture(drawn.points, 2, dof=[4, 5], init=fit)
    assert fixed.model.dofs.tolist() == fm.m_step(fm.e_step(fixed, drawn.points)).dofs.tolist() == [4, 5]
    assert (fixed.model.n_parameters, fit.model.n_parameters) == (11, 13)


@pytest.mark.parametrize(
    ("n", "d", "k", "reach"), [(600, 2, 3, 100), (20_000, 5, 4, 1e5), (3000, 10, 8, 100)]
)
@pytest.mark.parametrize("clumped", [False, True])
@pytest.mark.parametrize("dof", ["estimate", 4])
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_it_recovers_clusters_among_outliers_that_break_a_gaussian_fit(
    n, d, k, reach, clumped, dof, dtype, rng
):
    (X, labels), clean = blobs(n, d, k, dtype, spread=12), slice(n // 20, None)
    X[: n // 20] = reach * rng.uniform(0.5 if clumped and k < 5 else -1, 1, (n // 20, d))
    student, gaussian = fm.student_mixture(X, k, dof=dof, rng=0), fm.gmm(X, k, rng=0)
    assert fm.adjusted_rand(student.labels[clean], labels[clean]) > (0.85 if clumped and dof == 4 else 0.95)
    assert fm.adjusted_rand(gaussian.labels[clean], labels[clean]) < 1 - 0.9 / k


@pytest.mark.parametrize(
    "column", [lambda X: np.full(len(X), 7), lambda X: X.sum(axis=1)], ids=["constant", "sum"]
)
def test_a_flat_column_changes_nothing(column, rng):
    X, labels = blobs(900, 2, 2, spread=20)
    X += rng.standard_t(3, X.shape)
    plain, padded = (
        fm.student_mixture(rows, 2, init=labels, max_iter=30, tol=0) for rows in (X, np.c_[X, column(X)])
    )
    np.testing.assert_allclose(padded.model.dofs, plain.model.dofs, rtol=1e-5)
    np.testing.assert_allclose(padded.model.scales[:, :2, :2], plain.model.scales, rtol=1e-4)
    assert np.diff(padded.history).min() > -1e-3


@pytest.mark.parametrize("sentinel", [-9999, 999_999_999, 1e30])
def test_rows_of_a_sentinel_value_move_no_mean(sentinel):
    X, labels = blobs(2000, 3, 3, spread=20)
    truth = np.array([X[labels == c].mean(axis=0) for c in range(3)])
    X[:5] = sentinel
    fit = fm.student_mixture(X, 3, dof=4, rng=0)
    assert fm.pairwise_distances(truth, fit.model.means).min(axis=1).max() < 0.15
    assert np.linalg.eigvalsh(fit.model.scales).max() < 1.5


def test_a_small_far_cluster_gets_a_component_that_the_others_can_spare(rng):
    X = np.r_[rng.normal(size=(950, 2)), 5 * rng.normal(size=(50, 2)) + 100]
    assert fm.adjusted_rand(fm.student_mixture(X, 2, rng=0).labels, np.arange(1000) < 950) == 1


@pytest.mark.parametrize("name", ["EII", "VEI", "EVE", "VEV"])
def test_scales_can_have_mclusts_structures(name, rng):
    X = blobs(500, 3, 3)[0] + rng.standard_t(2, (500, 3)) * [1, 2, 3]
    fit = fm.student_mixture(X, 3, covariance=name, rng=0)
    assert_structure(bells_of(fit.model), name)
    assert np.diff(fit.history).min() > -1e-8


def test_what_it_cannot_honour_is_refused_by_name():
    X = blobs(30, 2, 2)[0]
    for options, cause in [
        ({"missing": "marginalize"}, "cannot honour missing"),
        ({"dof": 0}, "dof must be"),
        ({"dof": [1, 2, 3]}, "dof must be"),
        ({"dof": "auto"}, "dof, if"),
        ({"dof": [3, 4], "refine": True}, "dof cannot differ"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            fm.student_mixture(X, 2, **options)
    with pytest.raises(ValueError, match="Student mixture cannot honour missing"):
        fm.impute(fm.student_mixture(X, 1), X)
