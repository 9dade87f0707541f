"""k-means of each problem of a stack."""

import dataclasses
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import fastmix as fm
from fastmix._plans.paths import Method

from ..support import assert_same, blobs, read_data, turned
from .test_line import KINDS, error_of_labels, least_error


@pytest.fixture(params=["lanes", "one call", "driver"])
def column_route(request, switch, monkeypatch):
    switch(**turned(Method.COLUMNS_IN_LANES, request.param == "lanes"))
    if request.param == "driver":
        monkeypatch.setattr("fastmix._kmeans.line._ENDS_A_CALL", 32)


@pytest.fixture(params=[True, False], ids=["kernel", "driver"])
def lloyd_route(request, switch):
    switch(**turned(Method.WHOLE_KMEANS, request.param))


def some(fit, problems):
    return fm.KMeansStack(*(field[problems] for field in dataclasses.astuple(fit)))


def assert_consistent(fit, stack, weights=None):
    weights = np.broadcast_to(1.0 if weights is None else weights, stack.shape[:2])
    for p, (X, centers) in enumerate(zip(np.atleast_3d(stack), np.atleast_3d(fit.centers), strict=True)):
        squared = cdist(X, centers, "sqeuclidean")
        np.testing.assert_array_equal(fit.labels[p], squared.argmin(axis=1))
        np.testing.assert_allclose(fit.counts[p], np.bincount(fit.labels[p], weights[p], len(centers)))
        assert fit.inertia[p] == pytest.approx(weights[p] @ squared.min(axis=1), rel=1e-5, abs=1e-37)


def plain_lloyd(X, centers, weights, steps):
    for _ in range(steps):
        shares = np.eye(len(centers))[cdist(X, centers).argmin(axis=1)] * weights[:, None]
        centers = (shares.T @ X / shares.sum(axis=0)[:, None]).astype(X.dtype)
    return centers


@pytest.mark.parametrize("weighing", ["equal", "uneven"])
@pytest.mark.parametrize(("n", "k"), [(3, 1), (33, 4), (90, 17)])
def test_columns_get_the_optimum_of_the_plain_programme(n, k, weighing, column_route, rng):
    stack = np.array([draw(n, rng) for draw in KINDS.values() for _ in range(5)])
    weights = np.ones(stack.shape) if weighing == "equal" else 10 ** rng.uniform(-4, 4, stack.shape)
    fit = fm.kmeans_each(stack, k, sample_weight=None if weighing == "equal" else weights)
    assert fit.centers.shape == (len(stack), k) and (np.diff(fit.centers) >= 0).all() and fit.converged.all()
    for x, w, labels in zip(stack, weights, fit.labels, strict=True):
        assert error_of_labels(x, w, labels) == pytest.approx(least_error(x, w, k), rel=1e-8, abs=0)


@pytest.mark.parametrize(("n", "k"), [(16, 4), (128, 8), (7494, 5)])
def test_real_columns_equal_ckwrap(n, k, dtype):
    ckwrap = pytest.importorskip("ckwrap")
    stack = (
        read_data("pendigits_train.csv.gz")[:, :16]
        .T.ravel()[: min(16 * 7494, 900 * n) // n * n]
        .reshape(-1, n)
    )
    stack = stack[[len(set(x)) >= k for x in stack]]
    fit = fm.kmeans_each(stack.astype(dtype), k)
    assert fit.centers.dtype == dtype
    np.testing.assert_allclose(fit.inertia, [ckwrap.ckmeans(x, k).withinss.sum() for x in stack], 1e-6, 1e-6)
    assert_consistent(fit, stack)


@pytest.mark.parametrize(("n", "d", "k"), [(40, 2, 3), (700, 9, 13)])
def test_rows_follow_plain_lloyd_from_a_given_start(n, d, k, lloyd_route, dtype, rng):
    stack = blobs(30 * n, d, k, dtype, spread=2)[0].reshape(30, n, d)
    weights = rng.integers(3, size=(30, n)) + (np.arange(n) < k)
    fit = fm.kmeans_each(stack, k, init=stack[:, :k], max_iter=3, tol=0, sample_weight=weights)
    expected = [plain_lloyd(X, X[:k], w, 3) for X, w in zip(stack, weights, strict=True)]
    np.testing.assert_allclose(fit.centers, expected, atol=1e-5)
    assert_consistent(fit, stack, weights)


@pytest.mark.parametrize("far", [0, 1e4])
def test_they_stop_where_kmeans_does(far, dtype):
    stack = blobs(20 * 900, 3, 4, dtype, spread=1)[0].reshape(20, 900, 3)
    stack[:, 0] += far  # It inflates the variance, by which the tolerance is first set.
    fit = fm.kmeans_each(stack, 6, init=stack[:, :6], tol=1e-3)
    alone = [fm.kmeans(X, 6, init=X[:6], tol=1e-3) for X in stack]
    assert fit.n_iter.tolist() == [each.n_iter for each in alone] and fit.n_iter.min() > 1
    np.testing.assert_array_equal(fit.centers, [each.centers for each in alone])


def test_a_cluster_that_starts_empty_is_refilled(lloyd_route, dtype):
    stack = blobs(400, 2, 3, dtype)[0].reshape(4, 100, 2)
    start = stack[:, :3].copy()
    start[2, 1] = 1e6
    fit = fm.kmeans_each(stack, 3, init=start)
    assert fit.counts.all() and fit.converged.all() and (fit.n_iter > 0).all()
    np.testing.assert_array_equal(fit.centers[2], fm.kmeans(stack[2], 3, init=start[2]).centers)


@pytest.mark.parametrize("n", [300, 20_000])
def test_seeds_find_small_far_clusters(n, lloyd_route, dtype, rng):
    stack = rng.normal(size=(3, n, 4)).astype(dtype)
    for c in range(4):
        stack[:, 7 * c + 1 : 7 * c + 3, c] += 1e4
    fit = fm.kmeans_each(stack, 5, rng=0)
    assert np.sort(fit.counts).tolist() == [[2, 2, 2, 2, n - 8]] * 3


def test_a_product_quantiser_of_real_rows_is_as_good_as_a_loop(dtype):
    stack = read_data("letter.csv.gz", usecols=range(16)).astype(dtype).reshape(-1, 2, 8).swapaxes(0, 1)
    fit = fm.kmeans_each(stack, 128, max_iter=20, tol=0, rng=0)
    assert_consistent(fit, stack)
    assert fit.inertia.sum() < 1.02 * sum(fm.kmeans(X, 128, max_iter=20, tol=0, rng=0).inertia for X in stack)


@pytest.mark.parametrize("shape", [(1500, 40), (60, 600), (300, 90, 3), (5, 9000, 7)], ids=str)
def test_a_result_depends_on_neither_the_other_problems_nor_the_threads(shape, dtype, rng):
    stack, k = (
        (rng.normal(size=shape) * 3).round().astype(dtype),
        7 if len(shape) == 2 else shape[1] // 140 + 5,
    )
    with fm.config(threads=3):
        whole = fm.kmeans_each(stack, k, rng=1)
    order = rng.permutation(len(stack))[: len(stack) // 2]
    with fm.config(threads=1):
        assert_same(fm.kmeans_each(stack[order], k, rng=1), some(whole, order))
    assert_same(fm.kmeans_each(stack[-1:], k, rng=1), some(whole, slice(-1, None)))
    assert len(shape) == 2 or (fm.kmeans_each(stack, k, rng=2).labels != whole.labels).any()


def awkward_problems(d, dtype, rng):
    """Sound; constant; of two values; weightless; with weight on two rows; with tiny weights; tiny itself."""
    stack, weights = np.tile(rng.normal(size=(1, 50, d)), (7, 1, 1)).astype(dtype), np.ones((7, 50))
    stack[1], stack[2] = 5, stack[2, np.arange(50) % 2]
    weights[3], weights[4, 2:], weights[5] = 0, 0, 2.0**-1060
    stack[6] *= 2.0**-90
    return stack, weights


def assert_answers_are_defined(stack, weights):
    fit = fm.kmeans_each(stack, 4, sample_weight=weights, rng=0)
    assert_consistent(fit, stack, weights)
    assert np.count_nonzero(fit.counts, axis=1).tolist() == [4, 1, 2, 0, 2, 4, 4] and fit.converged.all()
    assert not fit.inertia[1:5].any() and (fit.centers[1] == 5).all()
    np.testing.assert_allclose(fit.centers[[3, 5]], fit.centers[[0, 0]], rtol=1e-6)
    assert (
        (stack[6] - fit.centers[6, fit.labels[6]]).astype(float) ** 2
    ).sum() * 2.0**180 < 1.3 * fit.inertia[0]
    assert "Some clusters have no weight in problems 1, 2, 3, 4." in fit.summary().notes


def test_awkward_columns_get_defined_answers(column_route, dtype, rng):
    assert_answers_are_defined(*awkward_problems(1, dtype, rng))


def test_awkward_rows_get_defined_answers(lloyd_route, dtype, rng):
    assert_answers_are_defined(*awkward_problems(3, dtype, rng))


@pytest.mark.parametrize("d", [1, 3])
def test_every_form_of_stack_gives_the_same_result(d, tmp_path, rng):
    stack = rng.integers(100, size=(6, 40, d)).astype(float)
    expected = fm.kmeans_each(stack, 3, rng=0)
    np.save(tmp_path / "stack.npy", stack.astype(np.uint8))
    for form in (
        stack.tolist(),
        np.asfortranarray(stack),
        stack.swapaxes(0, 1).copy().swapaxes(0, 1),
        stack.astype(">f8")[:, ::-1].copy()[:, ::-1],
        stack.astype(np.float16).repeat(2, axis=2)[..., ::2],
        np.load(tmp_path / "stack.npy", mmap_mode="r"),
    ):
        assert_same(fm.kmeans_each(form, 3, rng=0), expected)
    assert_same(
        fm.kmeans_each(stack, 3, dtype="float32", rng=0), fm.kmeans_each(stack.astype("f4"), 3, rng=0)
    )
    assert_same(fm.kmeans_each(pd.DataFrame(stack[..., 0]), 3), fm.kmeans_each(stack[..., 0], 3))
    weights = rng.random(40)
    assert_same(*(fm.kmeans_each(stack, 3, sample_weight=w, rng=0) for w in (weights, [weights] * 6)))


def test_a_view_is_not_copied_whole(rng):
    X = rng.normal(size=(2000, 4096)).astype(np.float32)
    stack = X.reshape(2000, 128, 32).swapaxes(0, 1)
    fm.predict(fm.kmeans_each(stack[:2], 2, max_iter=1, tol=0), stack[:2])  # Compilers take memory too.
    tracemalloc.start()
    try:
        with fm.config(threads=2):
            fm.predict(fm.kmeans_each(stack, 2, max_iter=1, tol=0), stack)
        assert tracemalloc.get_traced_memory()[1] < X.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(9, 700), (9, 700, 5), (2, 30_000, 5)], ids=str)
def test_predict_encodes_new_rows(shape, dtype, rng):
    fit, new = fm.kmeans_each(rng.normal(size=shape).astype(dtype)[:, :99], 20, rng=0), rng.normal(size=shape)
    distances = np.array([cdist(*pair) for pair in zip(*map(np.atleast_3d, (new, fit.centers)), strict=True)])
    np.testing.assert_array_equal(
        fm.predict(fit, new), distances.argmin(axis=2).astype(np.int32), strict=True
    )
    np.testing.assert_allclose(fm.outlier_score(fit, new), distances.min(axis=2))
    assert fm.predict(fit, new[:, :0]).shape == (len(new), 0)
    with pytest.raises(ValueError, match=rf"X must have shape \({len(new)}, rows"):
        fm.predict(fit, new[1:])


def test_it_says_which_problems_fell_short(rng):
    stack = np.r_[np.zeros((1, 200, 2)), rng.normal(size=(2, 200, 2))]
    with pytest.warns(fm.ConvergenceWarning, match="problems 1, 2 did not converge within max_iter=1"):
        fit = fm.kmeans_each(stack, 9, max_iter=1, rng=0)
    assert "3 problems, each with 9 clusters of 200 rows in 2 columns" in repr(fit)
    assert (fm.kmeans_each(stack, 9, init=fit, rng=0).inertia[1:] < fit.inertia[1:]).all()
    columns, weights = rng.normal(size=(2, 400)), np.ones(400)
    columns[1, 200:] += 1e10
    weights[[0, 399]] = 1e14
    with pytest.warns(fm.ConvergenceWarning, match="In problem 1, kmeans_each may miss the optimum"):
        fm.kmeans_each(columns, 5, sample_weight=weights)


def with_cell(value, fill=1.0):
    stack = np.full((900, 70, 2), fill, float)
    stack[801, 7, 1] = value
    return stack


@pytest.mark.parametrize(
    ("stack", "options", "fault"),
    [
        (with_cell(np.nan), {}, "problem 801 of stack has NaN at row 7, column 1"),
        (with_cell(np.inf)[..., 1], {}, "problem 801 of stack has infinity at row 7"),
        (with_cell(1e200), {}, "problem 801 .* overflow"),
        (with_cell(1e30), {"dtype": "float32"}, "problem 801 .* overflow"),
        (with_cell(1e-200, 0), {}, "problem 801 .* underflow"),
        (with_cell(1e-60, 0), {"dtype": "float32"}, "problem 801 .* underflow"),
        (np.ones(9), {}, r"shape \(m, n, d\)"),
        (np.ones((0, 9)), {}, "empty"),
        (np.ones((9, 1)), {}, "k=2 is more than the 1 rows"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([["a", "b"]], {}, "real numbers"),
        (with_cell(1), {"sample_weight": with_cell(-1)[..., 1]}, "is -1 in row 7 of problem 801"),
        (with_cell(1), {"sample_weight": with_cell(np.nan)[..., 1]}, "is nan in row 7 of problem 801"),
        (with_cell(1), {"sample_weight": np.ones(900)}, r"shape \(900, 70\)"),
        (with_cell(1), {"init": np.ones((900, 3, 2))}, r"init must have shape \(900, 2, 2\)"),
        (with_cell(1), {"init": "random"}, "init must be"),
    ],
)
def test_bad_input_is_refused(stack, options, fault):
    with pytest.raises((TypeError, ValueError), match=fault):
        fm.kmeans_each(stack, 2, **options)
