"""Mini-batch k-means: each centre is the running mean of the rows that batches have given it."""

import math
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.metrics import unit_rows
from .._geometry.screen.coder import Coder
from .._runtime.buffers import Array, part_of
from .._runtime.compact import rows_among
from .._runtime.frames import Names, column_labels, names_of, remembers_names
from .._runtime.inputs import as_reals, as_weights, drop_weightless
from .._runtime.machine import require_workspace
from .._runtime.options import Random, Seed, as_cluster_count, as_count, as_generator, as_number
from .._runtime.progress import Progress, Reporter, reporting, warn_unless_converged
from .._runtime.results import public_result
from .._runtime.settings import job
from .._runtime.sparse import SparseRows
from .breathing import refined_seeds
from .kernels.cluster_sums import absorb_sums
from .kmeans import best_of, in_metric
from .lloyd import Solution, onto_sphere
from .nearest.plan import coder_for_centers, track
from .nearest.tracker import Tracker
from .partition import refills_by_labels
from .points import dense, directions, distances_from, in_own_metric, is_cosine
from .reader import RowReader
from .result import HasCenters, KMeansResult, as_result
from .seeding.starts import as_start, draw_start
from .steps import rows_and_centers
from .sums import ClusterSums, masses_of

# In a whole fit, each step discounts what came before: those rows went to older, worse centres.
_MEMORY = 0.75
# A centre is dead if it has had no row by the time that there have been this many for each centre.
_ROWS_TO_TELL = 10
_REVIVAL_TRIALS = 8


class BatchSchedule(NamedTuple):
    """A fit has settled when a step takes less than `tol` off its batch's error, or when `patience` batches
    in a row have not lowered the smoothed error."""

    batch_size: int
    max_steps: int
    tol: float
    patience: float = math.inf


@public_result
class MinibatchState(HasCenters):
    """What `minibatch_step` carries from one batch to the next. `predict` and `save` accept it.

    Attributes
    ----------
    centers : ndarray of shape (k, d)
        Each is the mean of all the rows that it has absorbed.
    counts : ndarray of shape (k,)
        The number of those rows, or their weight.
    n_iter : int
        The batches so far.
    inertia : float
        That of the last batch, before the centres moved towards it.
    metric : {"euclidean", "cosine"}
    feature_names : tuple of str, or None if no batch was a frame
    """

    centers: Array
    counts: Array
    n_iter: int
    inertia: float
    metric: str = "euclidean"
    feature_names: Names = field(default=None, repr=False)


@job
def minibatch_step(
    state: Any,
    batch: Any,
    *,
    metric: str | None = None,
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
) -> MinibatchState:
    """Move k-means centres towards one batch of rows, for data that arrives in pieces.

    Each row goes to its nearest centre, and each centre becomes the mean of all the rows that it has
    had. A centre that has never had a row is moved to where the batch is worst served: at once if it
    repeats another, and otherwise once there have been ten rows for each centre.

    Parameters
    ----------
    state : MinibatchState, KMeansResult or array_like of shape (k, d)
        What the last step returned. To begin, pass starting centres, or a k-means fit to go on from.
    batch : array_like or SciPy sparse matrix of shape (m, d)
        The new rows.
    metric : {"euclidean", "cosine"}, optional
        The default is the state's own, or "euclidean" for bare centres.
    sample_weight : array_like of shape (m,), optional
        How many rows each row counts as.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for float32
        rows, and otherwise float64.

    Returns
    -------
    MinibatchState
        The new `centers` and `counts`. The state that was given is unchanged.

    References
    ----------
    D. Sculley, "Web-scale k-means clustering", WWW 2010.

    Examples
    --------
    >>> import fastmix as fm
    >>> state = fm.minibatch_step([[0.0], [10.0]], [[1], [9]])
    >>> state = fm.minibatch_step(state, [[3], [13]])
    >>> state.centers.ravel().tolist(), state.counts.tolist()
    ([2.0, 11.0], [2.0, 2.0])
    """
    own_metric, names = _metric_of(state), names_of(state) or names_of(batch)
    if own_metric == "manhattan":
        raise ValueError("state is a k-medians fit, and batches move centres to means; pass its centers")
    metric = (own_metric or "euclidean") if metric is None else metric
    on_sphere = is_cosine(metric)
    if own_metric not in (None, metric):
        raise ValueError(f"state was fitted under the {own_metric} metric, not {metric}; pass its centers")
    batch, centers = rows_and_centers(batch, state, "batch", dtype)
    counts = as_reals(getattr(state, "counts", np.zeros(len(centers))), "counts", np.float64)
    if counts.shape != (len(centers),) or not (counts >= 0).all() or np.isinf(counts).any():
        raise ValueError(f"state.counts must be {len(centers)} finite weights, none negative")
    batch, weights = drop_weightless(batch, as_weights(sample_weight, len(batch)))
    if on_sphere:
        batch, centers = directions(batch, "batch"), centers if own_metric else unit_rows(centers, "centers")
    tracker = track(batch, centers)
    inertia = in_own_metric(tracker.errors(weights)[1], on_sphere)
    tracker = _with_dead_centers_revived(tracker, weights, counts)
    centers, masses = _absorb(tracker, weights, counts)
    centers = onto_sphere(centers, tracker.centers) if on_sphere else centers
    return MinibatchState(centers, counts + masses, getattr(state, "n_iter", 0) + 1, inertia, metric, names)


@job
@remembers_names
def minibatch_kmeans(
    X: Any,
    k: int,
    *,
    batch_size: int | None = None,
    init: Any = "k-means++",
    metric: str = "euclidean",
    n_init: int = 1,
    max_iter: int = 100,
    tol: float = 1e-3,
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansResult:
    """Approximate k-means from random batches, then label every row.

    Choose it for very many rows: it looks at only some of them to place the centres, for an inertia a
    little above that of `kmeans`. A memory map is read piece by piece, whatever its dtype, and is never
    copied whole.

    Parameters
    ----------
    X : array_like, numpy.memmap or SciPy sparse matrix of shape (n, d)
        The rows to cluster.
    k : int
        The number of clusters.
    batch_size : int, optional
        The rows drawn for each step. The default is a fiftieth of the rows, from 2,048 to 65,536,
        and at least 8 k. Of sparse rows, it is at least as many as hold 8 entries a column.
    init : {"k-means++", "random"} or array_like of shape (k, d), default "k-means++"
        The starting centres. "k-means++" draws them from a sample, and briefly improves them on it.
    metric : {"euclidean", "cosine"}, default "euclidean"
        "cosine" clusters the rows' directions, around centres of length 1.
    n_init : int, default 1
        The starts to try, of which the one with the least inertia is kept.
    max_iter : int, default 100
        The most passes over the data that the batches may add up to.
    tol : float, default 1e-3
        Stop when a step lowers its batch's inertia by less than this share.
    sample_weight : array_like of shape (n,), optional
        How many rows each row counts as.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for float32
        rows, and otherwise float64. A large array of bytes or of 16-bit numbers is converted a block at a
        time.
    rng : int or numpy.random.Generator, optional
        The seed of the start and the batches.
    progress : bool or callable, optional
        True shows a bar. A callable is given a `Step` after each batch, and returns True to stop.

    Returns
    -------
    KMeansResult
        The `centers`, and the `labels` and `inertia` of all the rows. Its `n_iter` counts batches.

    References
    ----------
    D. Sculley, "Web-scale k-means clustering", WWW 2010.

    Examples
    --------
    >>> import numpy as np
    >>> import fastmix as fm
    >>> X = np.random.default_rng(0).normal([0, 10], 1, (50_000, 2)).reshape(-1, 1)
    >>> fm.minibatch_kmeans(X, 2, rng=0).counts.tolist()
    [50000.0, 50000.0]
    """
    reader = RowReader(X, sample_weight, is_cosine(metric), dtype)
    k, generator = as_cluster_count(k, reader.usable_rows), as_generator(rng)
    if batch_size is None:
        batch_size = _default_batch_size(reader.usable_rows, k)
        if isinstance(reader.X, SparseRows):  # A step rewrites the dense centres, whatever its size.
            batch_size = max(batch_size, math.ceil(8 * reader.X.shape[1] / max(reader.X.entries_a_row, 1)))
    batch_size = as_count(batch_size, "batch_size")
    max_steps = as_count(max_iter, "max_iter", 0) * math.ceil(reader.usable_rows / batch_size)
    schedule = BatchSchedule(batch_size, max_steps, as_number(tol, "tol"))
    start = as_start(init, k, reader.X, names_of(X), reader.sphere)
    with reporting(progress, "mini-batch k-means") as reporter:
        best = solve_in_batches(reader, start, k, n_init, schedule, generator, reporter)
    warn_unless_converged(best.converged, tol, max_iter, reporter)
    return as_result(in_metric(best, reader.sphere), reader.X, reader.weights, metric)


def solve_in_batches(
    reader: RowReader,
    start: str | Array,
    k: int,
    n_init: int,
    schedule: BatchSchedule,
    rng: Random,
    reporter: Reporter,
) -> Solution:
    """`minibatch_kmeans` of checked rows."""
    require_workspace("Mini-batch k-means", len(reader.X), 16)

    def run() -> Solution:
        seeds = _seed(reader, start, k, rng)
        coder = _coder_of(reader, seeds)
        centers, n_iter, converged = _descend(reader, seeds, coder, schedule, rng, reporter)
        return _label(reader, centers, coder, n_iter, converged)

    return best_of(n_init, start, run, reporter)


def _metric_of(state: Any) -> str | None:
    """None for bare centres."""
    return getattr(state, "metric", None) if column_labels(state) is None else None


def _default_batch_size(n: int, k: int) -> int:
    return max(min(n // 50, 65_536), 2048, 8 * k)


def _seed(reader: RowReader, start: str | Array, k: int, rng: Random) -> Array:
    """Batches cannot leave a local optimum, so k-means++ is refined on a sample first."""
    if not isinstance(start, str):
        return start
    sample, weights = reader.draw(_default_batch_size(reader.usable_rows, k), rng)
    is_too_few = len(sample) < min(16 * k, reader.usable_rows)  # To judge by.
    if start == "random" or is_too_few or isinstance(sample, SparseRows):
        return draw_start(start, sample, weights, k, rng)
    return refined_seeds(sample, weights, k, rng, sphere=reader.sphere)


def _coder_of(reader: RowReader, centers: Array) -> Coder | None:
    """Found once, for all the batches."""
    sample = reader.X[:: len(reader.X) // 256 + 1]
    return None if isinstance(sample, SparseRows) else coder_for_centers(sample, centers, len(reader.X))


def _with_dead_centers_revived(tracker: Tracker[Any], weights: Array | None, counts: Array) -> Tracker[Any]:
    """Put each on the row, of a few spread over the batch's error, that lowers that error most."""
    X, centers, k = tracker.X, tracker.centers.copy(), len(counts)
    dead = counts + np.bincount(tracker.labels, minlength=k) == 0
    if not dead.any() or not len(X):
        return tracker
    weights = np.ones(len(X)) if weights is None else weights
    if (counts.sum() + weights.sum()) / min(weights.mean(), 1) < _ROWS_TO_TELL * k:
        dead[np.unique(centers, axis=0, return_index=True)[1]] = False
    errors = tracker.errors(None)[0].astype(np.float64)
    distances = distances_from(X)
    for c in np.flatnonzero(dead):
        if (cumulative := (weights * errors).cumsum())[-1] == 0:
            break
        picks = cumulative.searchsorted((np.arange(_REVIVAL_TRIALS) + 0.5) / _REVIVAL_TRIALS * cumulative[-1])
        trials = np.minimum(distances(picks), errors)
        best = np.einsum("ti,i->t", trials, weights).argmin()
        centers[c], errors = dense(X[picks[[best]]])[0], trials[best]
    return track(X, centers)


def _absorb(tracker: Tracker[Any], weights: Array | None, counts: Array) -> tuple[Array, Array]:
    """The running means after the tracker's batch, and the weight that it brought to each."""
    sums, centers = ClusterSums(tracker, weights).sums, tracker.centers.copy()
    absorb_sums(sums, counts, centers)
    return centers, masses_of(sums)


def _descend(
    reader: RowReader,
    centers: Array,
    coder: Coder | None,
    schedule: BatchSchedule,
    rng: Random,
    reporter: Reporter,
) -> tuple[Array, int, bool]:
    counts, trend = np.zeros(len(centers)), _Trend(schedule, len(reader.X))
    for step in range(1, schedule.max_steps + 1):
        batch, weights = reader.draw(schedule.batch_size, rng)
        tracker = track(batch, centers, coder=coder)
        if schedule.batch_size >= reader.usable_rows:  # Each has all the rows, so earlier ones add nothing.
            counts[:] = 0
        else:  # The discount fades, so the noise of the batches averages out in the end.
            counts *= 1 - (1 - _MEMORY) / math.sqrt(step)
        centers, masses = _absorb(tracker, weights, counts)
        centers = onto_sphere(centers, tracker.centers) if reader.sphere else centers
        counts += masses
        _, inertia = tracker.errors(weights)
        # What the moves take off this batch's inertia, to first order.
        worth = float(np.einsum("c,cj->", masses, (centers - tracker.centers) ** 2))
        mean_error = in_own_metric(inertia / masses.sum(), reader.sphere)
        settled = trend.has_settled(step, worth / inertia if inertia else 0, mean_error)
        if reporter.step(step, mean_error) or settled:
            return centers, step, settled
    return centers, schedule.max_steps, False


class _Trend:
    """Tells when the batches have settled. It goes by averages, since one batch may be lucky."""

    def __init__(self, schedule: BatchSchedule, n: int) -> None:
        self._schedule, self._gain = schedule, 1.0
        self._rate = min(2 * schedule.batch_size / n, 1)
        self._error, self._least_error, self._least_at = 0.0, math.inf, 0

    def has_settled(self, step: int, gain: float, mean_error: float) -> bool:
        """After a step that took the share `gain` off its batch's error."""
        # The first batch meets the bare start, so the averages begin at the second.
        if step > 1:
            self._gain = (self._gain + gain) / 2
        self._error += (mean_error - self._error) * (self._rate if step > 2 else 1)
        if self._error < self._least_error or step <= 2:
            self._least_error, self._least_at = self._error, step
        return self._gain < self._schedule.tol or step - self._least_at >= self._schedule.patience


def _label(reader: RowReader, centers: Array, coder: Coder | None, n_iter: int, converged: bool) -> Solution:
    """Label every row, moving the centres of empty clusters to the worst-served rows."""
    labels, errors = np.empty(len(reader.X), np.int32), np.empty(len(reader.X), centers.dtype)
    usable = slice(None) if reader.weights is None else np.flatnonzero(reader.weights)
    centers = centers.copy()
    while True:
        inertia = 0.0
        for rows in reader.chunks:
            tracker = track(rows_among(reader.X, rows), centers, coder=coder)
            errors[rows], part = tracker.errors(part_of(reader.weights, rows))
            labels[rows], inertia = tracker.labels, inertia + part
        if np.bincount(labels[usable], minlength=len(centers)).all():
            return Solution(centers, labels, errors, inertia, n_iter, converged)
        X = rows_among(reader.X, usable)
        moves = refills_by_labels(X, labels[usable], errors[usable], len(centers))
        if not moves:
            return Solution(centers, labels, errors, inertia, n_iter, converged)
        for empty, copies in moves:
            centers[empty] = copies.point
