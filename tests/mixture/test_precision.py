"""float32 rows stay in float32 where its digits will do, and give float64's answer where they will not."""

import numpy as np
import pytest

import fastmix as fm
from fastmix._mixture.rows import Rows
from fastmix._plans.paths import Method

from ..support import blobs


def with_thin_clusters(thinness, rng, n=30_000, d=9):
    """Two of the four are thin along a tilted direction."""
    X, labels = blobs(n, d, 4, spread=5)
    for c in (0, 2):
        direction, offsets = rng.normal(size=d), X[labels == c] - X[labels == c].mean(axis=0)
        direction /= np.linalg.norm(direction)
        X[labels == c] -= (1 - thinness) * np.outer(offsets @ direction, direction)
    return X.astype(np.float32), labels


def worst_variance_ratio(found, wanted):
    """In any direction of any component, less 1."""
    return np.abs(np.linalg.eigvals(np.linalg.solve(wanted, found)) - 1).max()


@pytest.fixture
def conversions(monkeypatch):
    """The numbers of rows that are converted, call by call."""
    counts, convert = [], Rows.piece

    def counted(rows, part, dtype):
        if dtype != rows.X.dtype:
            counts.append(len(rows.X[part]))
        return convert(rows, part, dtype)

    monkeypatch.setattr(Rows, "piece", counted)
    return counts


@pytest.mark.parametrize("family", [fm.gmm, fm.student_mixture])
@pytest.mark.parametrize("grouped", [False, True])
def test_thin_components_keep_their_digits_in_float32(family, grouped, switch, conversions, rng):
    X, labels = with_thin_clusters(1e-3, rng)
    options = {"max_iter": 4, "tol": 0, "sample_weight": 3 * rng.random(len(X))}
    options["init"] = family(X.astype(float), 4, init=labels, max_iter=0)
    wanted, taken = family(X.astype(float), 4, **options), switch(force=[Method.GROUPED_ROWS] * grouped)
    found = family(X, 4, **options)
    assert Method.THIN_SUMS in taken and sum(conversions) <= len(X)  # Only the entropy is in float64.
    matrices = [getattr(fit.model, "_as_gaussian", fit.model).covariances for fit in (found, wanted)]
    assert worst_variance_ratio(*matrices) < 1e-3
    np.testing.assert_allclose(found.model.means, wanted.model.means, atol=1e-4)
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood, abs=1e-4 * len(X))


def test_a_thin_component_far_from_its_rows_is_summed_again(switch, rng):
    X = with_thin_clusters(1e-3, rng, d=5)[0][:20_000] @ np.diag([1, 1, 1, 1, 1e-3]).astype(np.float32)
    X[:, 4] += X[:, 0]
    far = fm.GaussianModel([1], [X.mean(axis=0) + 90 * np.eye(5)[1]], [np.cov(X.T)])
    taken, found, wanted = switch(), fm.e_step(far, X), fm.e_step(far, X.astype(float))
    assert Method.THIN_SUMS in taken
    np.testing.assert_allclose(found.means, wanted.means, atol=1e-5)
    assert worst_variance_ratio(found.scatter, wanted.scatter) < 1e-3


@pytest.mark.parametrize("family", [fm.gmm, fm.student_mixture, fm.bayesian_gmm])
def test_rows_that_need_float64_are_converted_once(family, conversions, rng):
    X, labels = with_thin_clusters(1e-5, rng)
    X[:, -1] = X[:, 0] + 1e-5 * rng.normal(size=len(X))
    options = {"init": fm.gmm(X.astype(float), 4, init=labels, max_iter=0), "max_iter": 12, "tol": 0}
    found, wanted = family(X, 4, **options), family(X.astype(float), 4, **options)
    assert sum(conversions) <= 4 * len(X)  # Also for the entropy, and a variational prior and start.
    np.testing.assert_allclose(found.model.means, wanted.model.means, atol=1e-7)


def test_too_many_rows_to_copy_are_converted_in_pieces(monkeypatch, conversions, rng):
    monkeypatch.setattr("fastmix._mixture.rows._MOST_COPIED_VALUES", 1000)
    monkeypatch.setattr("fastmix._mixture.rows._VALUES_A_PIECE", 63_000)
    X, labels = with_thin_clusters(1e-5, rng)
    found, wanted = (fm.gmm(rows, 4, init=labels, max_iter=3, tol=0) for rows in (X, X.astype(float)))
    assert max(conversions) == 7000
    assert worst_variance_ratio(found.model.covariances, wanted.model.covariances) < 1e-4
    np.testing.assert_array_equal(found.labels, wanted.labels)


@pytest.mark.parametrize(("spread", "is_promoted"), [(8, False), (24, True)])
def test_a_tied_fit_pools_its_scatter_in_one_precision_or_the_other(spread, is_promoted, switch, conversions):
    X, labels = blobs(40_000, 16, 8, np.float32, spread=spread)
    options = {"covariance": "tied", "init": labels, "max_iter": 3, "tol": 0}
    wanted, taken = fm.gmm(X.astype(float), 8, **options), switch()
    found = fm.gmm(X, 8, **options)
    assert Method.POOLED_SCATTER in taken and bool(conversions) == is_promoted
    assert worst_variance_ratio(found.model.covariances, wanted.model.covariances) < 1e-4
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood, abs=2e-5 * len(X))


@pytest.mark.parametrize(("dof", "outlier"), [(1e7, 0), (4, 1e14), (4, 1e-2)])
def test_student_fits_leave_float32_where_it_would_fail(dof, outlier):
    X, labels = blobs(60_000, 5, 3, np.float32)
    X /= np.float32(1e6)
    start = fm.gmm(X, 3, init=labels, max_iter=0)
    X[7] += outlier
    found, wanted = (
        fm.student_mixture(rows, 3, dof=dof, init=start, max_iter=0) for rows in (X, X.astype(float))
    )
    assert found.log_likelihood == pytest.approx(
        wanted.log_likelihood, rel=1e-6 if 0 < outlier < 1 else 1e-12
    )


@pytest.mark.parametrize("covariance", ["full", "diag", "tied"])
def test_a_mean_between_two_float32_values_is_not_rounded(covariance):
    X, labels = blobs(60_000, 5, 3)
    X = (X * [1, 1, 1, 1, 6e-4] + 1000).astype(np.float32)
    options = {"covariance": covariance, "init": labels, "max_iter": 2, "tol": 0}
    fit, exact = (fm.gmm(rows, 3, **options) for rows in (X, X.astype(float)))
    assert fit.log_likelihood == pytest.approx(exact.log_likelihood, rel=1e-9)
    np.testing.assert_allclose(fm.log_density(fit, X), fm.log_density(exact, X.astype(float)), atol=1e-5)
