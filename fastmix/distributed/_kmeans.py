"""The local fit's own Lloyd loop on a partition of blocks, seeded by k-means||.

B. Bahmani, B. Moseley, A. Vattani, R. Kumar and S. Vassilvitskii, "Scalable k-means++", VLDB 2012.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._kmeans.kmeans import as_problem, solve
from .._kmeans.lloyd import capped_shift, descend, sampling_step
from .._kmeans.result import KMeansResult
from .._kmeans.seeding.starts import centers_for
from .._kmeans.steps import assigned_to
from .._kmeans.sums import masses_of
from .._runtime.buffers import Array
from .._runtime.inputs import as_points
from .._runtime.options import as_cluster_count, as_count, as_generator, as_number
from .._runtime.progress import Reporter, reporting, warn_of_few_distinct_rows, warn_unless_converged
from .._runtime.settings import job_of_size
from ._blocks import Block, Blocks, predict
from ._partition import BlockPartition, stacked, totals_under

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
        variance of the columns. Outliers could inflate that variance, so it is capped at 100 times the median
        squared error at the start, taken per column.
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
            seed_in_parallel(blocks, k, generator) if isinstance(init, str) else centers_from(init, k, blocks)
        )

    # This process works on the centres alone.
    with job_of_size(k * blocks.X.shape[1]), reporting(progress, "k-means") as reporter:
        restarts = reporter.restarts(n_init if isinstance(init, str) else 1)
        fits = (fit_from(blocks, start(), max_iter, tol, reporter) for _ in restarts)
        best = min(fits, key=lambda fit: fit.inertia)
    warn_unless_converged(best.converged, tol, max_iter, reporter)
    if not best.counts.all():
        warn_of_few_distinct_rows(int(np.count_nonzero(best.counts)), k)
    return replace(best, labels=predict(best, blocks.X), feature_names=blocks.names)


def fit_from(blocks: Blocks, start: Array, max_iter: int, tol: float, reporter: Reporter) -> KMeansResult:
    partition, smallest_shift = BlockPartition(blocks, start), 0.0
    if not partition.sums.sizes.any():
        raise ValueError("X has no rows with weight")
    if tol:
        errors = partition.errors_of_every(sampling_step(int(partition.sums.sizes.sum())))
        smallest_shift = capped_shift(tol * blocks.moments[2].mean(), tol, errors, start)
    n_iter, converged, _ = descend(partition, max_iter, smallest_shift, reporter)
    counts, labels = masses_of(partition.sums), np.empty(0, np.int32)
    return KMeansResult(partition.centers, labels, counts, partition.inertia(), n_iter, bool(converged))


def seed_in_parallel(blocks: Blocks, k: int, rng: np.random.Generator) -> Any:
    """Draw about 2k rows a round by squared distance, then cluster them by the weight they serve."""
    _ = blocks.moments  # Checks every row, before a faulty one can become a centre.
    _, candidates = blocks.reduce(
        _race, int(rng.integers(2**63)), merge=lambda a, b: a if a[0] <= b[0] else b
    )
    served, rounds = totals_under(blocks, candidates), 0
    while served.inertia > 0 and (rounds < _ROUNDS or np.count_nonzero(served.sums.sizes) < k):
        drawn = blocks.reduce(
            _draw, candidates, _OVERSAMPLING * k / served.inertia, int(rng.integers(2**63)), merge=stacked
        )
        candidates, rounds = stacked(candidates, drawn), rounds + 1
        served = totals_under(blocks, candidates)
    if np.count_nonzero(served.sums.sizes) <= k:
        return np.resize(candidates[served.sums.sizes > 0], (k, candidates.shape[1]))
    with job_of_size(candidates.size):
        problem = as_problem(candidates, masses_of(served.sums), max_iter=300, tol=1e-4)
        return solve(problem, "k-means++", k, n_init=1, refine=True, rng=rng, progress=None).centers


def centers_from(init: Any, k: int, blocks: Blocks) -> Any:
    dtype = np.float32 if blocks.X.dtype == np.float32 else np.float64
    centers = as_points(centers_for(blocks.names, init), "init", dtype=dtype, allow_tiny=True)
    if centers.shape != (k, blocks.X.shape[1]):
        raise ValueError(f"init must have shape {(k, blocks.X.shape[1])}, not {centers.shape}")
    return centers


def _race(block: Block, seed: int) -> tuple[float, Any]:
    """The first of the rows to arrive, at rates equal to their weights."""
    with np.errstate(divide="ignore", over="ignore"):
        times = np.random.default_rng([seed, block.start]).exponential(size=len(block.rows)) / block.masses
    return times.min(initial=np.inf), block.points[times.argsort()[:1]]


def _draw(block: Block, centers: Any, factor: float, seed: int) -> Any:
    X = block.points
    chances = factor * block.masses * assigned_to(X, centers).distances.astype(np.float64) ** 2
    return X[np.random.default_rng([seed, block.start]).random(len(chances)) < chances]
