"""Every quicker way to make an E-step gives the definition's answer."""

import warnings

import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

import fastmix as fm
from fastmix._mixture.gaussian.kernels.gaussian_pass import Grouping
from fastmix._mixture.gaussian.passes import dense as passes
from fastmix._mixture.gaussian.passes import plan
from fastmix._mixture.kernels.posteriors import Outputs
from fastmix._mixture.rows import Rows
from fastmix._mixture.source import LocalSource
from fastmix._plans.paths import Method, switched
from fastmix._runtime.pool import LONGEST_RANGE

from ..support import assert_same, blobs, read_data
from .reference import COVARIANCES, assert_parameters, em_update, log_joint, parameters, posterior

each_covariance = pytest.mark.parametrize("covariance", COVARIANCES)


@pytest.fixture(autouse=True)
def products_at_any_size(switch):
    switch(force=[Method.PRODUCTS])


def tolerance_for(dtype):
    return 2e-4 if dtype == np.float32 else 1e-10


def model_of(X, labels, covariance):
    return fm.gmm(X, labels.max() + 1, covariance=covariance, init=labels, max_iter=0).model


def touching_pairs(n, d, k, dtype):
    """Components that overlap in pairs. The pairs lie far apart, but only in the last three columns."""
    X, labels = blobs(n, d, k, spread=2)
    X[:, -3:] += np.random.default_rng(1).normal(scale=25, size=(k, 3))[labels // 2]
    return X.astype(dtype), labels


@each_covariance
@pytest.mark.parametrize(("n", "d", "k"), [(5003, 22, 40), (9001, 7, 90)])
def test_grouped_rows_skip_only_negligible_pairs(covariance, dtype, n, d, k):
    X, labels = touching_pairs(n, d, k, dtype)
    model, e_step = model_of(X, labels, covariance), plan.EStep(LocalSource(Rows(X)))
    e_step.begin_climb()
    with switched(force=[Method.GROUPED_ROWS], forbid=[Method.POOLED_SCATTER]):
        e_step(model)
    outputs = Outputs(np.empty(n, np.int32), np.empty(n), np.empty((n, k), dtype), log_joint=True)
    stats = plan.expect(model, Rows(X), outputs, e_step.grouping)
    (resp, density), skipped = posterior(model, X), np.isinf(outputs.table)
    if covariance in ("diag", "spherical") and d > 8:  # Only these have their columns reordered.
        assert skipped.mean() > 0.6
    assert (resp / model.weights)[skipped].max(initial=0) < np.finfo(dtype).eps
    tolerance = tolerance_for(dtype)
    np.testing.assert_allclose(outputs.log_densities, density, rtol=tolerance)
    assert resp[np.arange(n), outputs.labels] == pytest.approx(resp.max(axis=1), abs=tolerance)
    assert_parameters(fm.m_step(stats, reg_covar=0), em_update(model, X), tolerance)


def test_full_components_are_given_up_after_their_first_columns(dtype):
    X, labels = touching_pairs(5003, 22, 40, dtype)
    X = X[:, ::-1].copy()
    model, order = model_of(X, labels, "full"), labels.argsort().astype(np.int32)
    outputs = Outputs(table=np.empty((5003, 40), dtype), log_joint=True)
    plan.expect(model, Rows(X), outputs, Grouping(order, labels[order].astype(np.int32)))
    skipped = np.isinf(outputs.table)
    assert skipped.mean() > 0.6
    assert (posterior(model, X)[0] / model.weights)[skipped].max() < np.finfo(dtype).eps


@each_covariance
def test_any_grouping_gives_the_same_statistics(covariance, dtype, rng):
    X, labels = touching_pairs(3000, 13, 10, dtype)
    model, weights = model_of(X, labels, covariance), rng.random(len(X)) * 50
    order = np.argsort(labels).astype(np.int32)
    grouping = Grouping(order, rng.integers(10, size=len(X), dtype=np.int32))
    stats = plan.expect(model, Rows(X, weights), Outputs(), grouping)
    assert_same(stats, fm.e_step(model, X, sample_weight=weights), rtol=tolerance_for(dtype))


@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_a_grouped_fit_has_the_same_bits_on_any_threads(covariance, dtype, switch, rng):
    X, labels = touching_pairs(20_000, 30, 48, dtype)
    taken, fits = switch(), []
    options = {"init": labels, "max_iter": 9, "tol": 0, "sample_weight": rng.random(len(X))}
    for threads in (1, 2, 5):
        with fm.config(threads=threads):
            fits.append(fm.gmm(X, 48, covariance=covariance, **options))
    assert Method.GROUPED_ROWS in taken
    assert_same(fits[0], fits[1])
    assert_same(fits[0], fits[2])
    np.testing.assert_array_equal(fits[0].labels, fm.predict(fits[0], X))


def test_overlapping_components_are_not_grouped(switch):
    X, labels = blobs(20_000, 16, 16, spread=3)
    taken = switch()
    fm.gmm(X, 16, init=labels, max_iter=1, tol=0)
    assert Method.GROUPED_ROWS not in taken


@pytest.mark.parametrize("covariance", ["full", "tied", "diag"])
def test_handwritten_digits_give_scikit_learns_fit(covariance):
    table = read_data("pendigits_train.csv.gz")
    X, k, shared = table[:, :-1], 30, {"reg_covar": 1 / 12, "max_iter": 10, "tol": 0}
    labels = fm.kmeans(X, k, rng=0).labels
    start = fm.gmm(X, k, covariance=covariance, init=labels, **shared | {"max_iter": 0}).model
    precisions = 1 / start.covariances if covariance == "diag" else np.linalg.inv(start.covariances)
    given = {"weights_init": start.weights, "means_init": start.means, "precisions_init": precisions}
    with warnings.catch_warnings(action="ignore"):
        peer = GaussianMixture(k, covariance_type=covariance, init_params="random", **given, **shared).fit(X)
        fit = fm.gmm(X, k, init=start, **shared)
    assert_parameters(fit.model, (peer.weights_, peer.means_, peer.covariances_), 1e-7)
    assert fit.log_likelihood == pytest.approx(peer.score(X) * len(X), rel=1e-12)


@pytest.mark.parametrize(("spread", "is_pooled"), [(1.5, True), (1e4, False)])
def test_a_tied_fit_equals_the_definition(spread, is_pooled, dtype, switch, rng):
    X, labels = blobs(12_001, 19, 9, spread=spread)
    X, copies = (X + 100).astype(dtype), rng.integers(1, 4, size=len(X))
    start, taken = model_of(X, labels, "tied"), switch()
    fit = fm.gmm(X, 9, init=start, reg_covar=0, max_iter=1, tol=0, sample_weight=copies)
    assert (Method.POOLED_SCATTER in taken) == is_pooled
    repeated, tolerance = X.repeat(copies, axis=0), tolerance_for(dtype)
    assert_parameters(fit.model, em_update(start, repeated), tolerance)
    assert fit.history[0] == pytest.approx(posterior(start, repeated)[1].sum(), rel=tolerance / 100)


@pytest.mark.parametrize("covariance", ["tied", "full"])
def test_a_broad_start_on_tight_clusters_loses_no_digits(covariance, rng):
    """The start passes the guards, and only the sums show how much has cancelled."""
    means, labels = rng.normal(size=(8, 6)) * 7, rng.integers(8, size=40_000)
    X = means[labels] + rng.normal(scale=1e-6, size=(len(labels), 6))
    unit = np.eye(6) if covariance == "tied" else np.tile(np.eye(6), (8, 1, 1))
    start = fm.GaussianModel(np.full(8, 1 / 8), means, unit, covariance)
    fit = fm.gmm(X, 8, init=start, reg_covar=0, max_iter=1, tol=0)
    np.testing.assert_allclose(fit.model.covariances, em_update(start, X)[2], rtol=1e-6, atol=1e-19)


@pytest.mark.parametrize(("d", "k"), [(1, 6), (2, 7), (5, 9), (9, 13), (16, 37), (3, 70)])
def test_products_give_the_definitions_step(d, k, dtype, switch):
    X, labels = blobs(9001, d, k, spread=0.8)
    X = (X + 50).astype(dtype)
    model, taken = model_of(X, labels, "full"), switch()
    stats, tolerance = fm.e_step(model, X), tolerance_for(dtype)
    assert Method.PRODUCTS in taken
    assert stats.log_likelihood == pytest.approx(posterior(model, X)[1].sum(), rel=tolerance / 100)
    assert_parameters(fm.m_step(stats, reg_covar=0), em_update(model, X), tolerance)


@pytest.mark.parametrize("hazard", ["far apart", "correlated"])
def test_products_are_not_used_where_digits_would_cancel(hazard):
    X, labels = blobs(9001, 3, 8, spread=1e5 if hazard == "far apart" else 1)
    if hazard == "correlated":
        X[:, 2] = X[:, 1] + 1e-4 * X[:, 2]
    model = model_of(X, labels, "full")
    assert fm.e_step(model, X).log_likelihood == pytest.approx(fm.log_density(model, X).sum(), rel=1e-13)


@each_covariance
@pytest.mark.parametrize("unit", [1, 1e-100])
@pytest.mark.slow
def test_many_patterns_and_long_ones_equal_the_definition(covariance, unit, rng):
    X, labels = blobs(701, 21, 11, spread=3)
    X = X @ (np.eye(21) + rng.normal(size=(21, 21)) / 8)
    model = model_of(X, labels, covariance)
    X[:200][rng.random((200, 21)) < 0.3] = X[200:550, 5:17] = X[550:600, 3] = np.nan
    weights, means, covariances = parameters(model)
    start = fm.GaussianModel(weights, means * unit, covariances * unit**2, covariance)
    fit = fm.gmm(X * unit, 11, init=start, missing="marginalize", reg_covar=0, max_iter=1, tol=0)
    expected = np.logaddexp.reduce(log_joint(model, X), axis=1).sum() - np.isfinite(X).sum() * np.log(unit)
    assert fit.history[0] == pytest.approx(expected, rel=1e-12)
    weights, means, covariances = parameters(fit.model)
    found = fm.GaussianModel(weights, means / unit, covariances / unit**2, covariance)
    assert_parameters(found, em_update(model, X), 1e-9)


def test_costly_patterns_get_short_ranges(rng):
    """A few rows hold nearly all the work, and Ctrl-C waits for a range."""
    X = blobs(6000, 80, 8)[0]
    X[:600][rng.random((600, 80)) < 0.7] = np.nan
    sizes = [
        part.stop - part.start for part in passes._ranges(Rows(X, None, "marginalize"), 8, diagonal=False)
    ]
    assert sum(sizes) == len(X)
    assert sizes[-1] * 8 * 56**3 * 0.1 < LONGEST_RANGE < sizes[0] * 8 * 56**3 * 0.1


@pytest.mark.parametrize("covariance", ["full", "diag"])
@pytest.mark.parametrize("d", range(1, 15))
def test_every_number_of_columns_gives_the_definitions_step(d, covariance, dtype, rng):
    """Each of the first four has code of its own, and the others fall into groups of three in three ways."""
    X, labels = blobs(1301, d, 3, spread=1)
    X, copies = (X @ (np.eye(d) + rng.normal(size=(d, d)) / 4) + 20).astype(dtype), rng.integers(1, 4, len(X))
    model, tolerance = model_of(X, labels, covariance), tolerance_for(dtype)
    with switched(forbid=[Method.PRODUCTS]):
        weighted, repeated = fm.e_step(model, X, sample_weight=copies), X.repeat(copies, axis=0)
        for stats in (weighted, fm.e_step(model, repeated)):
            assert stats.log_likelihood == pytest.approx(
                posterior(model, repeated)[1].sum(), rel=tolerance / 100
            )
            assert_parameters(fm.m_step(stats, reg_covar=0), em_update(model, repeated), tolerance)


def test_a_product_of_large_masses_does_not_overflow(dtype, switch, rng):
    """It would where vectors are narrow, since a block then has many of them."""
    switch(forbid=[Method.PRODUCTS])
    X, k = rng.normal(size=(4096, 1)).astype(dtype), 38
    crowd, one = (fm.GaussianModel(np.full(n, 1 / n), np.zeros(n), np.ones(n)) for n in (k, 1))
    assert fm.e_step(crowd, X).log_likelihood == pytest.approx(posterior(one, X)[1].sum(), rel=1e-5)


@pytest.mark.parametrize(("d", "k"), [(96, 6), (131, 13), (200, 7)])
def test_wide_diagonal_components_give_the_definitions_step(d, k, dtype, switch, rng):
    X, labels = blobs(1501, d, k, spread=3)
    X[:, 0] += 24 * (labels % 2)  # Too far for sums about one origin.
    X, copies = (X + 30).astype(dtype), rng.integers(1, 4, len(X))
    model, taken = model_of(X, labels, "diag"), switch()
    stats, repeated = fm.e_step(model, X, sample_weight=copies), X.repeat(copies, axis=0)
    assert Method.WIDE_DIAGONAL in taken
    assert stats.log_likelihood == pytest.approx(
        posterior(model, repeated)[1].sum(), rel=tolerance_for(dtype) / 100
    )
    assert_parameters(fm.m_step(stats, reg_covar=0), em_update(model, repeated), tolerance_for(dtype))


@pytest.mark.parametrize("d", [11, 12, 13, 24, 25, 44, 61, 131, 170])
def test_factors_past_every_panel_and_tile(d, rng):
    X = rng.normal(size=(3 * d + 300, d)) @ (np.eye(d) + rng.normal(size=(d, d)) / np.sqrt(4 * d))
    model = fm.GaussianModel([1], [X.mean(axis=0)], [np.cov(X.T)])
    expected = np.linalg.inv(np.linalg.cholesky(np.cov(X.T)))
    np.testing.assert_allclose(model._factors.whitenings[0], expected, rtol=1e-8, atol=1e-11)
    assert_parameters(fm.m_step(fm.e_step(model, X), reg_covar=0), em_update(model, X), 1e-10)
