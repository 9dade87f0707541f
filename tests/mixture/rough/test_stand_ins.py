"""A default fit finds its start on cells or in float32, and ends with exact steps."""

import itertools

import numpy as np
import pytest

import fastmix as fm
from fastmix._mixture.driver import Point
from fastmix._mixture.family import Schedule
from fastmix._mixture.gaussian.em import GaussianEM, spec_for
from fastmix._mixture.gaussian.structures import STRUCTURES
from fastmix._mixture.rough.cells import cells_of
from fastmix._mixture.rows import Rows
from fastmix._mixture.source import LocalSource
from fastmix._plans.paths import Method, switched
from fastmix._runtime.progress import Reporter

from ...support import assert_same, blobs, read_data
from ..kinds import clusters
from ..reference import COVARIANCES, posterior

ROUGH = {Method.CELLS, Method.FLOAT32_START, Method.APPROACH}
SPOILERS = {
    "plain": lambda X, rng: X,
    "sorted": lambda X, rng: X[X[:, 0].argsort()],
    "rounded": lambda X, rng: X.round(),
    "odd units": lambda X, rng: X * 10.0 ** rng.integers(-6, 7, X.shape[1]) + 1e3,
    "far groups": lambda X, rng: X + 1e5 * (np.arange(len(X)) % 2)[:, None],
    "outliers": lambda X, rng: X + 1e9 * (rng.random(X.shape) < 1e-4),
    "constant": lambda X, rng: np.c_[X[:, 1:], np.full(len(X), 0.1)],
    "dependent": lambda X, rng: np.c_[X[:, :-1], 2 * X[:, 0]],
}


def cells(X, weights=None, count=256):
    rows = Rows(X, weights)
    return cells_of(rows, count, LocalSource(rows).columns.spreads)


def shortfall(fit, X, family=fm.gmm):
    """What more steps would gain, for each row."""
    further = family(X.astype(float), len(fit.model.weights), init=fit, tol=0, max_iter=30, accelerate=True)
    return (further.history[-1] - further.history[0]) / len(X)


@pytest.mark.parametrize("kind", SPOILERS)
@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_cells_keep_the_weight_mean_and_scatter(kind, d, dtype, rng):
    X = SPOILERS[kind](blobs(30_001, d, 4)[0], rng).astype(dtype)
    weights = 7 * rng.random(len(X)) if d % 2 else None
    points, masses = cells(X, weights)
    assert (len(points) < len(X) / 3 or (kind, d) == ("rounded", 4)) and masses.min() > 0
    assert masses.sum() == pytest.approx(len(X) if weights is None else weights.sum(), rel=1e-12)
    offsets, exact = points - X[0], X.astype(float) - X[0]
    deviations = np.sqrt((exact**2).mean(axis=0)) + 1e-300
    for power in (
        lambda Z: Z / deviations,
        lambda Z: (Z / deviations)[:, None] * (Z / deviations)[:, :, None],
    ):
        found, wanted = np.average(power(offsets), 0, masses), np.average(power(exact), 0, weights)
        np.testing.assert_allclose(found, wanted, atol=1e-7)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_cells_give_nearly_the_likelihood_of_narrow_and_far_components(d, rng):
    means = np.outer([0, 1, 3, 1e6], np.ones(d))
    X, labels = clusters(rng, [60_000, 3000, 30_000, 30], means, [1, 1e-3, 1, 1])
    model, (points, masses) = fm.gmm(X, 4, init=labels).model, cells(X, count=1024)
    assert masses @ posterior(model, points)[1] == pytest.approx(
        posterior(model, X)[1].sum(), abs=5e-3 * len(X)
    )
    np.testing.assert_allclose(masses @ posterior(model, points)[0], len(X) * model.weights, rtol=0.01)


def test_no_cell_spans_a_gap_or_hides_an_outlier(rng):
    X = np.r_[rng.random((25_000, 2)), rng.random((25_003, 2)) + 50, [[0.5, 20], [-9, 0.5]]]
    points, masses = cells(rng.permutation(X))
    is_lone = np.minimum(abs(points - 0.5).max(axis=1), abs(points - 50.5).max(axis=1)) > 0.7
    assert sorted(points[is_lone].tolist()) == [[-9, 0.5], [0.5, 20]] and masses[is_lone].tolist() == [1, 1]


@pytest.mark.parametrize("family", [fm.gmm, fm.student_mixture, fm.bayesian_gmm])
@pytest.mark.parametrize(("d", "path"), [(1, Method.CELLS), (2, Method.CELLS), (7, Method.FLOAT32_START)])
def test_a_default_fit_ends_exactly_and_at_the_top(family, d, path, dtype, switch):
    X, labels = clusters(
        np.random.default_rng(0), [30_000, 20_000, 15_000], np.outer([0, 3, 7], np.eye(d)[0])
    )
    X, taken = X.astype(dtype), switch()
    fit = family(X, 3, rng=0)
    assert taken & ROUGH == {Method.APPROACH, path} - (
        {Method.FLOAT32_START} if dtype == np.float32 else set()
    )
    assert fit.converged and 1 <= fit.n_iter < 6
    exact = family(X.astype(float), 3, init=fit, max_iter=0)
    assert fit.history[-1] == pytest.approx(exact.history[0], rel=1e-6 if dtype == np.float32 else 1e-13)
    assert (fit.labels != exact.labels).sum() <= (2 if dtype == np.float32 else 0)
    assert shortfall(fit, X, family) < 1e-4
    assert fit.history[-1] > family(X, 3, init=labels).history[-1] - 1e-4 * len(X)


@pytest.mark.parametrize("kind", SPOILERS)
@pytest.mark.parametrize("d", [2, 7])
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
@pytest.mark.slow
def test_awkward_rows_fit_as_well_as_without_stand_ins(kind, d, rng):
    X = SPOILERS[kind](blobs(60_000, d, 4, spread=9)[0], rng)
    k = 4 + (kind == "outliers") * d + (kind == "far groups") * 4
    fit = fm.gmm(X, k, rng=0)
    with switched(forbid=ROUGH):
        plain = fm.gmm(X, k, rng=0)
    assert len(fit._failed) <= len(plain._failed)
    assert fit._failed or fit.bic < plain.bic + 2e-3 * len(X)


@pytest.mark.parametrize("covariance", ["full", "diag"])
@pytest.mark.parametrize("tol", [None, 1e-4])
def test_a_stray_row_keeps_its_component_through_float32(covariance, tol, switch):
    """Rounding would move the row by far more than the width of its component."""
    X, taken = blobs(120_000, 8, 4, spread=9)[0], switch()
    X[77] += 300.123456789
    with pytest.warns(fm.ConvergenceWarning, match="stray rows"):
        fit = fm.gmm(X, 5, covariance=covariance, tol=tol, rng=0)
    assert Method.FLOAT32_START in taken and fit.repaired == fit.strays == (fit.labels[77],)
    np.testing.assert_allclose(fit.model.means[fit.labels[77]], X[77], rtol=1e-14)


@pytest.mark.parametrize("count", [1, 30, 4999, 5000])
def test_the_strangest_rows_are_not_rounded(count):
    X, model = blobs(5000, 3, 1, spread=0)[0], fm.GaussianModel([1], [[0, 0, 0]], [np.eye(3)])
    found = LocalSource(Rows(X).demoted()).strangest(model, count).X
    np.testing.assert_array_equal(found, X[np.sort(np.argsort(-(X**2).sum(axis=1))[:count])])


def test_rows_far_from_the_origin_are_not_rounded(switch):
    X, taken = blobs(60_000, 7, 3)[0] + 1e9, switch()
    assert shortfall(fm.gmm(X, 3, rng=0), X) < 1e-4 and Method.FLOAT32_START not in taken


def test_a_given_start_or_tolerance_keeps_the_exact_steps(switch):
    (X, labels), taken = blobs(60_000, 2, 4, spread=3), switch()
    fm.gmm(X, 4, init=labels)
    assert not taken & ROUGH
    fit = fm.gmm(X, 4, tol=1e-5, rng=0)
    assert Method.APPROACH not in taken and fit.n_passes == fit.n_iter + 1
    assert_same(fit.model, fm.gmm(X, 4, init=fm.gmm(X, 4, max_iter=0, rng=0), tol=1e-5).model)


@pytest.mark.parametrize(("n", "d", "k"), [(5000, 2, 9), (80_000, 2, 5), (40_000, 9, 6)])
def test_neither_threads_nor_a_listener_change_a_bit(n, d, k, dtype, rng):
    X, weights = blobs(n, d, k, dtype, spread=4)[0], rng.random(n) if d == 2 else None
    fit = fm.gmm(X, k, sample_weight=weights, rng=0, progress=lambda step: None)
    for threads in (1, 3):
        with fm.config(threads=threads):
            assert_same(fm.gmm(X, k, sample_weight=weights, rng=0), fit)


def test_weights_that_are_shares_count_the_same_on_cells(switch):
    X, taken = blobs(50_000, 2, 3)[0], switch()
    counted, shared = (fm.gmm(X, 3, sample_weight=np.full(len(X), each), rng=0) for each in (1, 2.0**-20))
    assert Method.CELLS in taken and shared.bic == pytest.approx(counted.bic, rel=1e-9)


def test_a_selection_climbs_on_cells(switch):
    X, taken = (
        clusters(np.random.default_rng(0), [40_000, 30_000, 9000], [[0, 0], [4, 1], [1, 6]])[0],
        switch(),
    )
    found = fm.select_gmm(X, range(2, 5), covariances=["EII", "VVV"], rng=0)
    assert taken >= {Method.CELLS, Method.APPROACH}
    assert (found.model.covariance, len(found.model.weights)) == ("EII", 3)
    assert found.best.log_likelihood == pytest.approx(posterior(found.model, X)[1].sum(), rel=1e-12)


def test_birch_has_all_its_hundred_clusters(switch):
    table, taken = read_data("sipu/birch1.csv.gz"), switch()
    X, labels = table[:, :2].copy(), table[:, 2].astype(int) - 1
    assert fm.gmm(X, 100, rng=0).log_likelihood > fm.gmm(X, 100, init=labels).log_likelihood - 2e-3 * len(X)
    assert Method.CELLS in taken


def em_of(X, k, covariance):
    source = LocalSource(Rows(X))
    return GaussianEM(source, k, spec_for(source, STRUCTURES[covariance]))


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("in_kernel", [True, False])
def test_momentum_never_falls_and_saves_most_passes(covariance, in_kernel, switch):
    X = clusters(np.random.default_rng(0), [900, 700, 400], [[0, 0], [1.8, 0], [0.5, 1.8]])[0]
    start = fm.gmm(X, 3, covariance=covariance, init="range", max_iter=2, tol=0).model
    plain = fm.gmm(X, 3, init=start, max_iter=150, tol=0)
    switch(forbid=[Method.SMALL_EM] * (not in_kernel))
    em = em_of(X, 3, covariance)
    climbed = em.climb(em.begin(start), Schedule(50, 0.0, False, momentum=True), Reporter("EM", None))
    assert np.diff(climbed.history).min() > -1e-9 and em.passes < 75
    assert climbed.top.objective == pytest.approx(posterior(climbed.top.params, X)[1].sum(), rel=1e-12)
    assert climbed.top.objective > plain.log_likelihood - 1e-6


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_what_is_plainly_sound_has_no_collapse(covariance, dtype):
    verdicts = set()
    for seed, blur in itertools.product(range(6), 10.0 ** np.arange(-12, 1)):
        rng = np.random.default_rng(seed)
        X, labels = blobs(90, 3, 3, seed=seed, spread=30)
        X[labels == 0] = (
            3.3 + X[labels == 0] * (blur if seed % 2 else [1, 1, blur]) + blur * rng.normal(size=3)
        )
        model = fm.gmm(X.astype(dtype), 3, covariance=covariance, init=labels, max_iter=0).model
        em, stats = em_of(X.astype(dtype), 3, covariance), fm.e_step(model, X.astype(dtype))
        is_plain = em.is_plainly_sound(Point(model, (stats, labels), 0.0))
        verdicts.add((is_plain, bool(em.spec.test.collapses(model, stats, stats.counts))))
    assert (True, False) in verdicts and (True, True) not in verdicts
    assert covariance == "tied" or (False, True) in verdicts


def test_a_component_too_small_for_the_cells_climbs_on_the_rows(switch, rng):
    X, labels = clusters(rng, [60_000, 20_000, 25], [[0, 0, 0], [7, 0, 0], [0, 14, 0]])
    taken, fit = switch(), fm.gmm(X, 3, rng=0)
    assert Method.CELLS in taken
    with switched(forbid=[Method.APPROACH]):
        assert_same(fm.gmm(X, 3, rng=0), fit)
    assert fit.log_likelihood > fm.gmm(X, 3, init=labels).log_likelihood - 5
