"""Past a size, PAM keeps a ledger of its swaps, and checks a matrix along its rows as it fills that in."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, squareform

import fastmix as fm
from fastmix._geometry import matrices
from fastmix._geometry.distances import Square
from fastmix._geometry.given import as_distances
from fastmix._geometry.metrics import as_metric
from fastmix._medoids.kernels.swaps import swap_eagerly
from fastmix._medoids.ledger import Ledger
from fastmix._medoids.swaps import state_of

from ..support import assert_same, blobs, read_data
from .test_medoids import assert_sound, swap_costs

N = 1603
PRECOMPUTED = {"metric": "precomputed"}
CALLS = {
    "pam": functools.partial(fm.pam, k=7, rng=0, **PRECOMPUTED),
    "pam, no swaps": functools.partial(fm.pam, k=7, rng=0, max_iter=0, init="random", **PRECOMPUTED),
    "clara": functools.partial(fm.clara, k=3, rng=0, n_samples=1, sample_size=50, **PRECOMPUTED),
    "dbscan": functools.partial(fm.dbscan, eps=1, **PRECOMPUTED),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def matrix(dtype=np.float64):
    X = blobs(N, 4, 9)[0]
    return cdist(X, X).astype(dtype)


@each_call
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("place", "change", "message"),
    [
        ((3, N - 1), 0.1, rf"symmetric, but X\[3, {N - 1}\]"),
        ((N - 2, 700), 0.1, rf"symmetric, but X\[700, {N - 2}\]"),
        ((900, 900), 0.1, "diagonal, but is not in row 900"),
        ((40, 1500), np.nan, "NaN at row 40, column 1500"),
        ((1500, 40), np.inf, "infinity at row 1500, column 40"),
        ((40, 1500), -100, "negative distance at row 40, column 1500"),
    ],
)
def test_one_faulty_entry_is_named(call, order, place, change, message, dtype):
    D = np.asarray(matrix(dtype), order=order)
    D[place] += change
    with pytest.raises(ValueError, match=message):
        call(D)


@each_call
@pytest.mark.parametrize("fault", ["negative pair", "huge pair", "all NaN", "similarities", "circle"])
def test_faults_that_keep_the_sums_balanced_are_refused(call, fault):
    D = matrix()
    if fault == "circle":  # Every row's sum still equals its column's.
        D[[5, 600, 1200], [600, 1200, 5]] += 1
    elif fault.endswith("pair"):
        D[8, 1400] = D[1400, 8] = -5 if fault == "negative pair" else 1e200
    else:
        D = D * np.nan if fault == "all NaN" else np.exp(-D)
    with pytest.raises(ValueError, match=r"symmetric|negative|overflow|NaN|diagonal"):
        call(D)


@each_call
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_rounding_below_zero_is_forgiven(call):
    D = matrix()
    D[8, 1400] = D[1400, 8] = 0
    expected = call(D)
    D[8, 1400] = D[1400, 8] = -1e-9
    assert_same(call(D), expected)


def test_a_sound_matrix_is_neither_turned_nor_copied(dtype, monkeypatch, rng):
    D = matrix(dtype)
    D *= 1 + np.finfo(dtype).eps * rng.integers(-3, 4, size=D.shape).astype(dtype)
    for given in (D, D.T, pd.DataFrame(D.T, copy=False))[: 3 if dtype == np.float64 else 2]:
        assert np.shares_memory(as_distances(given, as_metric("precomputed", None, None)).matrix, D)
        with monkeypatch.context() as patch:  # PAM's audit leaves no need to read down the columns.
            patch.delattr(matrices, "_checked_square")
            assert fm.pam(given, 5, rng=0, **PRECOMPUTED).converged


@pytest.mark.parametrize("apart", [0, 1e13])
def test_the_ledger_follows_the_swaps(apart, dtype, rng):
    D, weights = matrix(dtype), rng.uniform(0.1, 3, N)
    D[:500, 500:] += apart
    D[500:, :500] += apart
    state = state_of(Square(D), weights, np.arange(12))
    ledger, swaps = Ledger(Square(D), state), 0
    for _ in range(6):
        cost, found = state.to_nearest @ weights, ledger.best_changes()
        expected = swap_costs(D.astype(np.float64), state.medoids, weights).min(axis=0) - cost
        np.testing.assert_allclose(found, expected, atol=cost * (1e-6 if dtype == np.float32 else 1e-10))
        best = expected.argmin(keepdims=True)
        swaps += swap_eagerly(D, best, best, state, np.empty(12))
    assert swaps == 6
    assert apart or ledger.rows_read < 4 * N


@pytest.mark.parametrize("k", [2, 26, 400])
@pytest.mark.slow
def test_no_swap_improves_on_letters_whose_distances_tie(k, dtype):
    X = read_data("letter.csv.gz", usecols=range(16), max_rows=N if k > 100 else 2500).astype(dtype)
    D, ones = cdist(X, X, "cityblock"), np.ones(len(X))
    for given, metric in [(X, "manhattan"), (squareform(D).astype(dtype), "precomputed")][: 1 + (k < 100)]:
        fit = fm.pam(given, k, metric=metric, rng=0)
        assert_sound(fit, D, ones)
        assert fit.converged and swap_costs(D, fit.medoids, ones).min() >= fit.cost


def test_classic_pam_makes_the_best_swap_each_time():
    D, ones, medoids, n_swaps = matrix(), np.ones(N), np.arange(5), 0
    while (costs := swap_costs(D, medoids, ones)).min() < D[medoids].min(axis=0).sum() - 1e-9:
        slot, medoids[slot] = divmod(costs.argmin(), N)
        n_swaps += 1
    fit = fm.pam(D, 5, method="pam", init=np.arange(5), **PRECOMPUTED)
    assert (fit.medoids.tolist(), fit.n_swaps) == (sorted(medoids), n_swaps)


def test_max_iter_and_progress_count_passes():
    D, steps = matrix(), []
    fit = fm.pam(D, 40, init="random", rng=0, progress=steps.append, **PRECOMPUTED)
    assert len(steps) == fit.n_iter > 1 and steps[-1].objective == fit.cost
    with pytest.warns(fm.ConvergenceWarning):
        assert fm.pam(D, 40, init="random", rng=0, max_iter=1, **PRECOMPUTED).cost == steps[0].objective
