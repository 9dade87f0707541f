"""Lloyd's algorithm: move each centre to the mean of its rows until nothing changes.

S. Lloyd, "Least squares quantization in PCM", IEEE Transactions on Information Theory, 1982.
"""

from typing import Any, NamedTuple

import numpy as np

from .._geometry.layout import screen_of
from .._runtime.buffers import Array
from .._runtime.progress import Reporter
from .kernels.small_lloyd import ERRORS_SAMPLED, MOST_SPREAD_PER_ERROR, iterate
from .nearest.bounded import PlainTracker
from .nearest.plan import iterates_in_kernel, track
from .nearest.tracker import Tracker
from .partition import LocalPartition, Partition, refills
from .points import Points, dense, errors_of, in_own_metric
from .sized.balancing import SizedTracker
from .sized.limits import SizeLimits
from .sums import means_of

# Few enough that Ctrl-C need not wait.
_MOST_STEPS_A_CALL = 100


class Problem(NamedTuple):
    """Rows with positive weight, and when to stop. On a `sphere`, rows and centres have length 1."""

    X: Points
    weights: Array | None
    max_iter: int
    smallest_shift: float
    sphere: bool = False
    # If not 0, `smallest_shift` is this share of the columns' variance, which outliers may have inflated.
    tol: float = 0.0
    limits: SizeLimits | None = None

    def from_start(self, centers: Array, labels: Array) -> "Problem":
        """With the `smallest_shift` that suits a run from these centres and their labels."""
        if not self.tol:
            return self
        rows = slice(None, None, sampling_step(len(self.X)))
        errors = errors_of(self.X[rows], centers, labels[rows])
        return self._replace(smallest_shift=capped_shift(self.smallest_shift, self.tol, errors, centers))


def sampling_step(n: int) -> int:
    """Between the rows whose errors `capped_shift` takes. It is odd, since rows often alternate in kind."""
    return n // ERRORS_SAMPLED | 1


def capped_shift(smallest_shift: float, tol: float, errors: Array, centers: Array) -> float:
    """No more than a typical one of some rows' squared `errors` at the start allows."""
    typical = float(np.sort(errors)[len(errors) // 2]) / centers.shape[1]
    return min(smallest_shift, tol * MOST_SPREAD_PER_ERROR * typical)


class Solution(NamedTuple):
    """`errors` are the rows' terms of the inertia, before weighting."""

    centers: Array
    labels: Array
    errors: Array
    inertia: float
    n_iter: int
    converged: bool
    # Whether Lloyd's last step moved the centres by more than the tolerance.
    was_moving: bool = False


class Descent(NamedTuple):
    """The steps so far, and the sum of the centres' squared moves in the last one."""

    n_iter: int = 0
    converged: bool = False
    shift: float = 0.0


_UNBEGUN = Descent()


def descend(
    partition: Partition,
    max_iter: int,
    smallest_shift: float,
    reporter: Reporter,
    sphere: bool = False,
    so_far: Descent = _UNBEGUN,
) -> Descent:
    """Lloyd's loop, for rows in this process or on Dask."""
    n_iter, converged, shift = so_far
    while n_iter < max_iter and not converged:
        n_iter += 1
        if moves := refills(partition.sums.sizes, partition.worst_served()):
            partition.hand_over(moves)
        means = means_of(partition.sums, partition.centers)
        shift = partition.move_to(onto_sphere(means, partition.centers) if sphere else means)
        converged = partition.is_at_rest or shift <= smallest_shift
        if reporter.listening and reporter.step(n_iter, in_own_metric(partition.inertia(), sphere)):
            break
    _fill_empty_clusters(partition)
    return Descent(n_iter, converged, shift)


def _fill_empty_clusters(partition: Partition) -> None:
    """Put their centres on the worst-served rows, as long as there are any."""
    while moves := refills(partition.sums.sizes, partition.worst_served()):
        centers = partition.centers.copy()
        for empty, copies in moves:
            centers[empty] = copies.point
        if np.array_equal(centers, partition.centers):
            return
        partition.move_to(centers)


def track_within(limits: SizeLimits | None, X: Points, centers: Array, moves: int = 0) -> Tracker[Any]:
    return SizedTracker(dense(X), centers, limits) if limits else track(X, centers, moves)


def lloyd(problem: Problem, start: Array, reporter: Reporter | None = None) -> Solution:
    tracker = track_within(problem.limits, problem.X, start, problem.max_iter)
    partition, problem = LocalPartition(tracker, problem.weights), problem.from_start(start, tracker.labels)
    so_far, reporter = _UNBEGUN, reporter or Reporter("k-means", None)
    if not (reporter.listening or problem.sphere) and iterates_in_kernel(tracker, problem.max_iter):
        so_far = _descend_in_kernel(problem, partition)
    n_iter, converged, shift = descend(
        partition, problem.max_iter, problem.smallest_shift, reporter, problem.sphere, so_far
    )
    solution = _solution(tracker, problem.weights, n_iter, converged)
    return solution._replace(was_moving=shift > problem.smallest_shift)


def _descend_in_kernel(problem: Problem, partition: LocalPartition) -> Descent:
    """The same steps as `descend` makes, which goes on from wherever these stop."""
    tracker, clusters = partition.tracker, partition.clusters
    assert isinstance(tracker, PlainTracker) and isinstance(tracker.X, np.ndarray)
    centers = tracker.centers = tracker.centers.copy()
    return Descent._make(
        iterate(
            tracker.X,
            problem.weights,
            centers,
            screen_of(centers, tracker.origin),
            tracker.state,
            clusters.summed,
            clusters.sums,
            min(problem.max_iter, _MOST_STEPS_A_CALL),
            problem.smallest_shift,
        )
    )


def finish(tracker: Tracker[Any], weights: Array | None, n_iter: int, converged: bool) -> Solution:
    """The solution for centres that were found in some other way."""
    if not np.bincount(tracker.labels, minlength=len(tracker.centers)).all():
        _fill_empty_clusters(LocalPartition(tracker, weights))
    return _solution(tracker, weights, n_iter, converged)


def _solution(tracker: Tracker[Any], weights: Array | None, n_iter: int, converged: bool) -> Solution:
    return Solution(tracker.centers.copy(), tracker.labels, *tracker.errors(weights), n_iter, converged)


def onto_sphere(means: Array, previous: Array) -> Array:
    """In place."""
    lengths = np.sqrt(np.einsum("ij,ij->i", means, means, dtype=np.float64))[:, None]
    # Rows that cancel have no mean direction, and every centre serves them equally well.
    has_direction = lengths[:, 0] > 0
    np.divide(means, np.where(lengths > 0, lengths, 1), out=means, casting="same_kind")
    means[~has_direction] = previous[~has_direction]
    return means
