"""The exact k-means of one column.

A best partition cuts the sorted values into runs. The least errors of half the runs from the left, and
of the others from the right, give the middle cut, and each side is then solved alike. So no table of
n by k choices is kept.

D. Hirschberg, "A linear space algorithm for computing maximal common subsequences", CACM, 1975.
"""

import functools
import math
from typing import Any

import numpy as np

from .._kernels.language import MAX_LANES
from .._runtime.buffers import Array
from .._runtime.frames import remembers_names
from .._runtime.inputs import as_points, as_weights, drop_weightless
from .._runtime.machine import require_workspace
from .._runtime.options import as_cluster_count
from .._runtime.pool import LONGEST_RANGE, run_each, slices_of
from .._runtime.progress import Progress, Reporter, reporting, warn
from .._runtime.settings import job
from .kernels.column_runs import LEAST_PLAIN_ERROR, cut_into_runs, scales_of, take_run_means
from .kernels.segments import FINEST, FIRST, Layer, find_errors, find_starts, mirror, running_sums
from .lloyd import finish
from .nearest.plan import track
from .result import KMeansResult, as_result

# The ends of runs that one kernel call takes. A power of two.
_ENDS_A_CALL = 2**15
# Six of sums, two of errors, and the totals.
_TABLE_ROWS = 9
TOO_FEW_DIGITS = (
    "may miss the optimum, since its sums have too few digits for such weights and distances. "
    "Cluster the far groups one by one, or cap the largest weights"
)


@job
@remembers_names
def kmeans_1d(x: Any, k: int, *, sample_weight: Any = None, progress: Progress = None) -> KMeansResult:
    """Find the best possible k-means clusters of one column.

    In one dimension the best clusters are runs of the sorted values, so dynamic programming can find the
    partition of least inertia exactly. There is no randomness, and no local optimum to get stuck in. Choose
    it over `kmeans` whenever there is one column, as when choosing the bins of a colour scale. Time grows as
    k n log n, and memory only as n.

    Its sums have 32 digits. It warns if that may be too few, as when rows of weight 1e14 lie in groups that
    are 1e10 times their own width apart.

    Parameters
    ----------
    x : array_like of shape (n,) or (n, 1)
        The values, in any order.
    k : int
        The number of clusters, from 1 to n. If there are fewer distinct values, the spare clusters are left
        empty, with a `ConvergenceWarning`.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row. A row of
        weight 0 has no effect on the fit, but still gets a label.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` as each of the k - 1 boundaries between
        clusters is found; its objective is always the final inertia. If the callable returns True the fit
        stops, and has fewer than k clusters.

    Returns
    -------
    KMeansResult
        `centers` (k, 1) are in rising order, so a larger value never has a smaller label in `labels` (n,).
        `counts` (k,) are the clusters' sizes, and `inertia` is the weighted sum of the squared distances to
        the centres.

    References
    ----------
    Wang, H. and Song, M. (2011). Ckmeans.1d.dp: optimal k-means clustering in one dimension by dynamic
    programming. The R Journal.

    For the linear memory: Hirschberg, D. (1975). A linear space algorithm for computing maximal common
    subsequences. Communications of the ACM.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.kmeans_1d([30, 1, 12, 3, 10], 3)
    >>> fit.centers.tolist(), fit.labels.tolist()
    ([[2.0], [11.0], [30.0]], [2, 0, 1, 0, 1])
    """
    X = as_points(x, "x")
    if X.shape[1] != 1:
        raise ValueError(f"x must be one column, but has {X.shape[1]}; kmeans takes more")
    require_workspace("kmeans_1d", len(X), 120)
    all_weights = as_weights(sample_weight, len(X))
    points, weights = drop_weightless(X, all_weights)
    k = as_cluster_count(k, len(points))
    with reporting(progress, "1-D k-means") as reporter:
        means, runs, is_sure = best_centers(points[:, 0], weights, k, reporter)
    solved = len(means) == k
    if solved and not is_sure:
        warn(f"kmeans_1d {TOO_FEW_DIGITS}")
    tracker = track(points, means.astype(X.dtype)[:, None])
    return as_result(finish(tracker, weights, runs - 1, solved), X, all_weights)


def best_centers(column: Array, weights: Array | None, k: int, reporter: Reporter) -> tuple[Array, int, bool]:
    """Of values with positive weights: k means in float64, or fewer if the reporter stops it; how many of
    them differ; and whether the sums had enough digits."""
    values, masses = _distinct(column, weights)
    firsts = _first_of_each_run(values, masses, min(k, len(values)), reporter)
    means = np.empty(k if len(firsts) == min(k, len(values)) else len(firsts))
    return means, len(firsts), take_run_means(values, masses, np.append(firsts, len(values)), means)


def cutting_cost(n: int, k: int) -> float:
    """To solve a column of n values."""
    return n * (50 + k * math.log2(n + 1))


def cuts_in_one_call(n: int, k: int) -> bool:
    return n <= _ENDS_A_CALL and cutting_cost(n, k) <= LONGEST_RANGE


def _distinct(column: Array, weights: Array | None) -> tuple[Array, Array]:
    """In float64, with the weight of each."""
    if weights is None:
        values, counts = np.unique(column, return_counts=True)
        return values.astype(np.float64), counts.astype(np.float64)
    values, places = np.unique(column, return_inverse=True)
    return values.astype(np.float64), np.bincount(places, weights)


def _first_of_each_run(values: Array, weights: Array, k: int, reporter: Reporter) -> Array:
    firsts, pending, inertia = [0], [(0, len(values), k)], None
    cutter = _Cutter(len(values))
    while pending and not reporter.stopped:
        start, stop, runs = pending.pop()
        if runs == 1:
            continue
        if cuts_in_one_call(stop - start, runs):
            bounds = np.empty(runs + 1, np.int64)
            error = cut_into_runs(values[start:stop], weights[start:stop], bounds)
            cuts = bounds[1:-1].tolist()
        else:
            cut, error = cutter.middle_cut(values[start:stop], weights[start:stop], runs)
            pending += [(start, start + cut, runs // 2), (start + cut, stop, runs - runs // 2)]
            cuts = [cut]
        inertia = error if inertia is None else inertia
        for cut in cuts:
            firsts.append(start + cut)
            if reporter.step(len(firsts) - 1, inertia):
                break
    return np.sort(firsts)


class _Cutter:
    """Shares the cuts of `kernels/column_runs.py` among calls and threads. It owns the tables, since fresh
    memory for each cut would take longer than the cut."""

    def __init__(self, n: int) -> None:
        self._memory = np.empty(_TABLE_ROWS * (n + 1 + MAX_LANES))

    def middle_cut(self, values: Array, weights: Array, k: int) -> tuple[int, float]:
        """How many values the first k // 2 of the best k runs hold, and the error of all k."""
        n, left, right = len(values), k // 2, k - k // 2
        tables = self._memory[: _TABLE_ROWS * (n + 1 + MAX_LANES)].reshape(_TABLE_ROWS, -1)
        sums, errors, totals = tables[:6], tables[6:8], tables[8, : n - k + 1]
        unit, heaviest, has_exact_weights = scales_of(values, weights)
        sums[:, n // 2] = sums[:, n + 1 :] = 0
        for turns in slices_of(n, 32 * _ENDS_A_CALL):
            running_sums(values, weights, 1 / unit, 1 / heaviest, turns.start, turns.stop, sums)
        largest_terms = sums[FIRST, 0] + sums[FIRST, n] if has_exact_weights else weights.sum() / heaviest
        for careful in (False, True):
            totals[:] = _least_errors(sums, left, len(totals), careful, errors)
            mirror(sums, n)
            totals += _least_errors(sums, right, len(totals), careful, errors)[::-1]
            cut = int(totals.argmin())
            if careful or totals[cut] > LEAST_PLAIN_ERROR * largest_terms:
                break
            mirror(sums, n)
        return left + cut, float(totals[cut] * unit * unit * heaviest)


def _least_errors(sums: Array, runs: int, count: int, careful: bool, errors: Array) -> Array:
    """Of the first `runs`, `runs` + 1, ... values, `count` in all, when they are cut into so many runs."""
    before, after = errors
    before[:] = after[:] = np.inf
    before[0], starts = 0, np.empty(count // FINEST + 1, np.int64)
    for run in range(1, runs + 1):
        layer = Layer(before, after, starts, run, run + count - 1)
        step = 1 << (count.bit_length() - 1)
        while step >= _ENDS_A_CALL:
            find_starts(sums, careful, layer, step, step, 0, count + 1)
            step //= 2
        run_each(functools.partial(_finish_layer, sums, careful, layer), slices_of(count, _ENDS_A_CALL))
        before, after = after, before
    return np.asarray(before[runs : runs + count])


def _finish_layer(sums: Array, careful: bool, layer: Layer, ends: slice) -> None:
    find_starts(sums, careful, layer, _ENDS_A_CALL // 2, FINEST, ends.start, ends.stop + 1)
    find_errors(sums, careful, layer, ends.start, ends.stop)
