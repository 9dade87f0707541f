"""Lloyd's algorithm, seeded by k-means||.

B. Bahmani, B. Moseley, A. Vattani, R. Kumar and S. Vassilvitskii, "Scalable k-means++", VLDB 2012.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._kmeans.kmeans import as_problem, solve
from .._kmeans.lloyd import MOST_SPREAD_PER_ERROR
from .._kmeans.result import KMeansResult
from .._kmeans.seeding.starts import centers_for
from .._kmeans.steps import LloydStep, assigned_to, step_from
from .._runtime.buffers import Array
from .._runtime.inputs import as_points, drop_weightless
from .._runtime.options import as_cluster_count, as_count, as_generator, as_number
from .._runtime.progress import Reporter, reporting, warn_of_few_distinct_rows, warn_unless_converged
from .._runtime.settings import job_of_size
from ._blocks import Block, Blocks, predict

_ROUNDS = 5
_OVERSAMPLING = 2


def kmeans(
    X: Any,
    k: int,
    *,
    init: Any = "k-means||",
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-4,
    sample_weight: Any = None,
    rng: Any = None,
    progress: Any = None,
) -> KMeansResult:
    """Partition the rows of a Dask array or DataFrame into k clusters around their means.

    Choose it over `fastmix.kmeans` when the rows are spread over a cluster, or do not fit in memory. Each
    iteration of Lloyd's algorithm sends the centres to the workers, and merges one set of sums from each
    block of rows. From the same start, the fit equals the local one but for rounding. It runs on the Dask
    scheduler in force. The local options `metric` and `refine` are not offered.

    Parameters
    ----------
    X : Dask array or DataFrame of shape (n, d)
        The data, in any chunking. A 1-D array is one column.
    k : int
        The number of clusters, from 1 to the number of rows.
    init : "k-means||", array_like of shape (k, d), or a result with centres
        The starting centres. "k-means||" is a form of k-means++ that needs few passes over the rows. In each
        of a few rounds it draws about 2 k rows that lie far from those so far. It then clusters these
        candidates into k centres.
    n_init : int
        How many random starts to run. The one with the least inertia is kept. Given centres are run once.
    max_iter : int
        The most iterations from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0.
    tol : float
        Stop when the squared moves of the centres in one iteration add up to at most `tol` times the mean
        variance of the columns. Outliers could inflate that variance, so it is capped at 100 times the mean
        squared error, taken per column.
    sample_weight : array_like or Dask array of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row. A row of
        weight 0 has no effect on the fit, but still gets a label.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed and chunking give the same result. By default
        each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.

    Returns
    -------
    KMeansResult
        `centers` (k, d) are the means, `counts` (k,) the clusters' sizes, and `inertia` the weighted sum of
        the squared distances. `labels` is a lazy Dask array, which holds on to X. So to pickle or `save` the
        fit, keep just its `centers`, or replace the labels with computed ones.

    References
    ----------
    Bahmani, B., Moseley, B., Vattani, A., Kumar, R. and Vassilvitskii, S. (2012). Scalable k-means++. VLDB.

    Examples
    --------
    >>> import dask.array as da
    >>> import fastmix as fm
    >>> X = da.from_array([[0.0, 0], [0, 2], [10, 0], [10, 2]], chunks=2)
    >>> fit = fm.distributed.kmeans(X, 2, init=[[0, 0], [9, 0]])
    >>> fit.centers.tolist(), fit.labels.compute().tolist()
    ([[0.0, 1.0], [10.0, 1.0]], [0, 0, 1, 1])
    """
    blocks, generator = Blocks(X, sample_weight), as_generator(rng)
    k, n_init = as_cluster_count(k, len(blocks.X)), as_count(n_init, "n_init")
    max_iter, tol = as_count(max_iter, "max_iter", 0), as_number(tol, "tol")
    if isinstance(init, str) and init != "k-means||":
        raise ValueError(f"init must be 'k-means||' or an array of centers, not {init!r}")

    def start() -> Array:
        return (
            seed_in_parallel(blocks, k, generator)
            if isinstance(init, str)
            else _given_centers(init, k, blocks)
        )

    with reporting(progress, "k-means") as reporter:
        restarts = reporter.restarts(n_init if isinstance(init, str) else 1)
        fits = (lloyd(blocks, start(), max_iter, tol, reporter) for _ in restarts)
        best = min(fits, key=lambda fit: fit.inertia)
    warn_unless_converged(best.converged, tol, max_iter, reporter)
    if not best.counts.all():
        warn_of_few_distinct_rows(int(np.count_nonzero(best.counts)), k)
    return replace(best, labels=predict(best, blocks.X), feature_names=blocks.names)


def lloyd(blocks: Blocks, centers: Any, max_iter: int, tol: float, reporter: Reporter) -> KMeansResult:
    variance = blocks.moments[2].mean() if tol else 0.0
    step, n_iter, converged = blocks.reduce(_step, centers), 0, False
    if not step.counts.any():
        raise ValueError("X has no rows with weight")
    while n_iter < max_iter and not converged and not reporter.stopped:
        n_iter += 1
        previous, centers = centers, _refilled(blocks, centers, step)
        step = blocks.reduce(_step, centers)
        # As in the local fit, an outlier must not inflate the tolerance.
        error = step.inertia / step.counts.sum() / centers.shape[1]
        smallest_shift = tol * min(variance, MOST_SPREAD_PER_ERROR * error)
        at_rest = np.array_equal(step.centers, centers) and step.counts.all()
        converged = at_rest or ((centers - previous) ** 2).sum() <= smallest_shift
        reporter.step(n_iter, step.inertia)
    while not step.counts.all():
        moved = np.where(step.counts[:, None] > 0, centers, _refilled(blocks, centers, step))
        if np.array_equal(moved, centers):
            break
        centers, step = moved, blocks.reduce(_step, moved)
    return KMeansResult(centers, np.empty(0, np.int32), step.counts, step.inertia, n_iter, bool(converged))


def seed_in_parallel(blocks: Blocks, k: int, rng: np.random.Generator) -> Any:
    """Draw about 2k rows a round by squared distance, then cluster them by the weight they serve."""
    _ = blocks.moments  # Checks every row, before a faulty one can become a centre.
    _, candidates = blocks.reduce(
        _race, int(rng.integers(2**63)), merge=lambda a, b: a if a[0] <= b[0] else b
    )
    step, rounds = blocks.reduce(_step, candidates), 0
    while step.inertia > 0 and (rounds < _ROUNDS or np.count_nonzero(step.counts) < k):
        drawn = blocks.reduce(
            _draw, candidates, _OVERSAMPLING * k / step.inertia, int(rng.integers(2**63)), merge=_stacked
        )
        candidates, rounds = _stacked(candidates, drawn), rounds + 1
        step = blocks.reduce(_step, candidates)
    if np.count_nonzero(step.counts) <= k:
        return np.resize(candidates[step.counts > 0], (k, candidates.shape[1]))
    with job_of_size(candidates.size):
        problem = as_problem(candidates, step.counts.copy(), max_iter=300, tol=1e-4)
        return solve(problem, "k-means++", k, n_init=1, refine=True, rng=rng, progress=None).centers


def _given_centers(init: Any, k: int, blocks: Blocks) -> Any:
    dtype = np.float32 if blocks.X.dtype == np.float32 else np.float64
    centers = as_points(centers_for(blocks.names, init), "init", dtype=dtype, allow_tiny=True)
    if centers.shape != (k, blocks.X.shape[1]):
        raise ValueError(f"init must have shape {(k, blocks.X.shape[1])}, not {centers.shape}")
    return centers


def _refilled(blocks: Blocks, centers: Any, step: LloydStep) -> Any:
    """The step's centres, after each empty cluster has taken over the copies of a worst-served row."""
    means, counts, taken = step.centers.copy(), step.counts.copy(), centers[:0]
    while not counts.all():
        distance, row = blocks.reduce(_worst, centers, taken, merge=lambda a, b: a if a[0] >= b[0] else b)
        if distance == 0:
            break
        taken, donor = _stacked(taken, row), _nearest_of(centers, row)
        if (weight := blocks.reduce(_weight_of, row)) < counts[donor] * (1 - 1e-12):
            empty = counts.argmin()
            means[donor] += (means[donor] - row[0]) * (weight / (counts[donor] - weight))
            means[empty], counts[empty], counts[donor] = row[0], weight, counts[donor] - weight
    return means


def _step(block: Block, centers: Any) -> LloydStep:
    X, weights = drop_weightless(block.points, block.weights)
    return step_from(centers, X, weights)


def _nearest_of(centers: Array, row: Array) -> int:
    with job_of_size(centers.size):
        return int(assigned_to(row.copy(), centers.copy()).labels[0])  # Copies are aligned.


def _race(block: Block, seed: int) -> tuple[float, Any]:
    """The first of the rows to arrive, at rates equal to their weights."""
    with np.errstate(divide="ignore", over="ignore"):
        times = np.random.default_rng([seed, block.start]).exponential(size=len(block.rows)) / block.masses
    return times.min(initial=np.inf), block.points[times.argsort()[:1]]


def _draw(block: Block, centers: Any, factor: float, seed: int) -> Any:
    X = block.points
    chances = factor * block.masses * assigned_to(X, centers).distances.astype(np.float64) ** 2
    return X[np.random.default_rng([seed, block.start]).random(len(chances)) < chances]


def _worst(block: Block, centers: Any, taken: Any) -> tuple[float, Any]:
    """The row with weight that is farthest from the centres, but for those `taken`, and its distance."""
    X = block.points
    distances = assigned_to(X, centers).distances * (block.masses > 0)
    if len(taken):
        distances *= assigned_to(X, taken).distances > 0
    return distances.max(initial=0), X[[distances.argmax()] if len(distances) else []]


def _weight_of(block: Block, row: Any) -> float:
    return float(block.masses[(block.points == row).all(axis=1)].sum())


def _stacked(a: Any, b: Any) -> Any:
    return np.concatenate([a, b])
