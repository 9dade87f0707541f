"""k-medians: Lloyd's alternation under the Manhattan distance.

P. Bradley, O. Mangasarian and W. Street, "Clustering via concave minimization", NIPS 1996.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.buffers import Array, part_of
from .._runtime.frames import names_of, remembers_names
from .._runtime.inputs import as_weights, refuse_sparse
from .._runtime.options import Seed, as_cluster_count, as_generator
from .._runtime.pool import row_ranges, run_each
from .._runtime.progress import Progress, Reporter, reporting, warn_unless_converged
from .._runtime.settings import job
from .kmeans import as_problem, best_of
from .lloyd import Problem, Solution
from .partition import refills_by_labels
from .points import Points, as_any_points, dense
from .result import KMeansResult, as_result
from .seeding.starts import as_start, draw_start
from .steps import Assigned, assigned_to


@job
@remembers_names
def kmedians(
    X: Any,
    k: int,
    *,
    init: Any = "k-means++",
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-8,
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansResult:
    """Partition the rows into k clusters around their medians, which outliers do not drag.

    It repeats two steps: give each row to the centre that is nearest by Manhattan distance, and move each
    centre to the median of its rows, column by column. Choose it over `kmeans` when a few values are wild. A
    cluster that becomes empty takes over the row that is furthest from its centre.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers, as an array, a list or a data frame. 1-D input is one column.
    k : int
        The number of clusters, from 1 to the number of rows.
    init : {"k-means++", "random"}, array_like of shape (k, d), or a result with centres
        The starting centres. "k-means++" draws rows that lie far apart, so it may start a centre on an
        extreme outlier. "random" draws any k rows.
    n_init : int
        How many random starts to run. The one with the least `inertia` is kept. Given centres are run once.
    max_iter : int
        The most iterations from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0. With
        0, the start itself is returned.
    tol : float
        Stop when no label changes, or when the squared moves of the centres add up to at most `tol` times the
        mean variance of the columns, which is capped against outliers as in `kmeans`. The default is lower
        than that of `kmeans`, since medians settle in a few jumps.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row. A row of
        weight 0 has no effect on the fit, but still gets a label.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.

    Returns
    -------
    KMeansResult
        `centers` (k, d) are the medians, `labels` (n,) gives each row's cluster, and `counts` (k,) each
        cluster's size. `inertia` is the weighted sum of the Manhattan distances, which are not squared.

    References
    ----------
    Bradley, P., Mangasarian, O. and Street, W. (1996). Clustering via concave minimization. NIPS.

    Examples
    --------
    The row at 90 joins the second cluster, but does not pull its centre away.

    >>> import fastmix as fm
    >>> fit = fm.kmedians([1, 2, 3, 20, 21, 90], 2, init=[0, 25])
    >>> fit.centers.tolist(), fit.labels.tolist()
    ([[2.0], [21.0]], [0, 0, 0, 1, 1, 1])
    """
    refuse_sparse(X, "X")
    names, X = names_of(X), as_any_points(X, dtype=dtype)
    weights = as_weights(sample_weight, len(X))
    problem = as_problem(X, weights, max_iter, tol)
    k, generator = as_cluster_count(k, len(problem.X)), as_generator(rng)
    start = as_start(init, k, X, names)
    with reporting(progress, "k-medians") as reporter:

        def run() -> Solution:
            return _alternate(problem, draw_start(start, problem.X, problem.weights, k, generator), reporter)

        best = best_of(n_init, start, run, reporter)
    warn_unless_converged(best.converged, tol, max_iter, reporter)
    return as_result(best, X, weights, "manhattan")


def _alternate(problem: Problem, start: Array, reporter: Reporter) -> Solution:
    X, centers = problem.X, start.copy()
    assigned = _assign_and_refill(X, centers)
    # Only the clusters that have gained or lost a row are `stale`, and need new medians.
    stale, problem = np.unique(assigned.labels), problem.from_start(centers, assigned.labels)
    n_iter, converged = 0, False
    while n_iter < problem.max_iter and not converged and not reporter.stopped:
        n_iter += 1
        before, labels = centers.copy(), assigned.labels
        _take_medians(problem, labels, stale, centers)
        assigned = _assign_and_refill(X, centers)
        moved = labels != assigned.labels
        stale = np.union1d(labels[moved], assigned.labels[moved])
        converged = len(stale) == 0 or bool(((centers - before) ** 2).sum() <= problem.smallest_shift)
        reporter.step(n_iter, _cost(assigned, problem.weights))
    return Solution(
        centers, assigned.labels, assigned.distances, _cost(assigned, problem.weights), n_iter, converged
    )


def _assign_and_refill(X: Points, centers: Array) -> Assigned:
    while True:
        assigned = assigned_to(X, centers, "manhattan")
        moves = refills_by_labels(X, assigned.labels, assigned.distances, len(centers))
        if not moves:
            return assigned
        for empty, copies in moves:
            centers[empty] = copies.point


def _cost(assigned: Assigned, weights: Array | None) -> float:
    return float(
        (assigned.distances if weights is None else assigned.distances * weights).sum(dtype=np.float64)
    )


def _take_medians(problem: Problem, labels: Array, clusters: Array, centers: Array) -> None:
    X, (n, d), k = problem.X, problem.X.shape, len(centers)
    # NumPy's stable sort of 16-bit keys is a radix sort.
    order = np.argsort(labels.astype(np.uint16) if k <= 2**16 else labels, kind="stable")
    members = np.split(order, np.bincount(labels, minlength=k).cumsum())

    def update(part: slice) -> None:
        for c in clusters[part]:
            if len(rows := members[c]):
                centers[c] = _median(dense(X[rows]).T.copy(), part_of(problem.weights, rows))

    cluster_nanoseconds = 10.0 * d * n / k
    run_each(update, row_ranges(len(clusters), cluster_nanoseconds, multiple=1))


def _median(columns: Array, weights: Array | None) -> Array:
    """Of each row of `columns`; halfway between two values where they split the weight evenly."""
    n = columns.shape[1]
    if weights is None:
        columns.partition(n // 2, axis=1)
        return (columns[:, : (n + 1) // 2].max(axis=1) + columns[:, n // 2]) / 2
    order = columns.argsort(axis=1)
    below = weights[order].cumsum(axis=1)
    half = below[:, -1:] / 2
    middle = np.stack([(below >= half).argmax(axis=1), (below > half).argmax(axis=1)], axis=1)
    return np.take_along_axis(columns, np.take_along_axis(order, middle, axis=1), axis=1).mean(axis=1)
