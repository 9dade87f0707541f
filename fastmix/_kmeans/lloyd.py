"""Lloyd's algorithm: move each centre to the mean of its rows until nothing changes.

S. Lloyd, "Least squares quantization in PCM", IEEE Transactions on Information Theory, 1982.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._geometry.layout import screen_of
from .._runtime.buffers import Array
from .._runtime.progress import Reporter
from .kernels.small_lloyd import iterate
from .nearest.bounded import BoundedTracker
from .nearest.plan import track
from .nearest.tracker import Tracker
from .points import Points, copies_of, dense, errors_of, in_own_metric
from .sums import ClusterSums

# Few enough that Ctrl-C need not wait.
_MOST_STEPS_A_CALL = 100
# Rows that vary this many times more than they do within clusters have outliers or far-flung groups.
MOST_SPREAD_PER_ERROR = 100
_ERRORS_SAMPLED = 256


class Problem(NamedTuple):
    """Rows with positive weight, and when to stop. On a `sphere`, rows and centres have length 1."""

    X: Points
    weights: Array | None
    max_iter: int
    smallest_shift: float
    sphere: bool = False
    # If not 0, `smallest_shift` is this share of the columns' variance, which outliers may have inflated.
    tol: float = 0.0

    def from_start(self, centers: Array, labels: Array) -> "Problem":
        """With the `smallest_shift` that suits a run from these centres and their labels."""
        if not self.tol:
            return self
        n, d = self.X.shape
        # An odd step, since rows often alternate between groups.
        rows = slice(None, None, n // _ERRORS_SAMPLED | 1)
        errors = np.sort(errors_of(self.X[rows], centers, labels[rows]))
        typical = float(errors[len(errors) // 2]) / d
        return self._replace(
            smallest_shift=min(self.smallest_shift, self.tol * MOST_SPREAD_PER_ERROR * typical)
        )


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


def lloyd(problem: Problem, start: Array, reporter: Reporter | None = None) -> Solution:
    tracker = track(problem.X, start, problem.max_iter)
    clusters, problem = ClusterSums(tracker, problem.weights), problem.from_start(start, tracker.labels)
    n_iter, converged, shift = 0, False, 0.0
    watched = reporter is not None and reporter.listening
    if (
        isinstance(tracker, BoundedTracker)
        and tracker.is_small
        and problem.max_iter > 2
        and not (watched or problem.sphere)
    ):
        n_iter, converged, shift = _iterate_in_kernel(problem, tracker, clusters)
    while n_iter < problem.max_iter and not converged:
        n_iter += 1
        if not clusters.are_occupied:
            for empty, rows in refills(problem.X, tracker.labels, tracker.errors(None)[0], len(start)):
                tracker.relabel(rows, empty)
            clusters.refresh()
        centers = clusters.means()
        shift = clusters.follow(onto_sphere(centers, tracker.centers) if problem.sphere else centers)
        converged = clusters.moved == 0 or shift <= problem.smallest_shift
        if reporter and watched:
            inertia = tracker.errors(problem.weights)[1]
            if reporter.step(n_iter, in_own_metric(inertia, problem.sphere)):
                break
    solution = finish(tracker, problem.weights, n_iter, converged)
    return solution._replace(was_moving=shift > problem.smallest_shift)


def _iterate_in_kernel(
    problem: Problem, tracker: BoundedTracker, clusters: ClusterSums
) -> tuple[int, bool, float]:
    """The same steps as the loop in `lloyd`, which goes on from wherever these stop."""
    centers = tracker.centers = tracker.centers.copy()
    screen = screen_of(centers, tracker.origin)
    means, scratch = np.empty_like(centers), tracker.scratch(len(problem.X))
    return iterate(
        tracker.X,
        problem.weights,
        centers,
        means,
        screen,
        tracker.state,
        scratch,
        clusters.summed,
        clusters.sums,
        min(problem.max_iter, _MOST_STEPS_A_CALL),
        problem.smallest_shift,
    )


def finish(tracker: Tracker[Any], weights: Array | None, n_iter: int, converged: bool) -> Solution:
    """Put the centres of empty clusters on the worst-served rows, as long as there are any."""
    while True:
        squared, inertia = tracker.errors(weights)
        moves = list(refills(tracker.X, tracker.labels, squared, len(tracker.centers)))
        centers = tracker.centers.copy()
        for empty, rows in moves:
            centers[empty] = dense(tracker.X[rows[:1]])[0]
        if not moves or np.array_equal(centers, tracker.centers):
            return Solution(centers, tracker.labels, squared, inertia, n_iter, converged)
        tracker.move_to(centers)


def refills(X: Points, labels: Array, errors: Array, k: int) -> Iterator[tuple[int, Array]]:
    """Pair each empty cluster with the copies of one row, taking the rows of largest error first.

    A cluster never gives up its last distinct row, so some may stay empty.
    """
    sizes = np.bincount(labels, minlength=k)
    empties = np.flatnonzero(sizes == 0).tolist()
    errors = errors.copy() if empties else errors
    while empties and errors[worst := errors.argmax()] > 0:
        copies = copies_of(X, int(worst), np.flatnonzero(errors == errors[worst]))
        errors[copies] = 0
        if len(copies) < sizes[labels[worst]]:
            sizes[labels[worst]] -= len(copies)
            yield empties.pop(0), copies


def onto_sphere(means: Array, previous: Array) -> Array:
    """In place."""
    lengths = np.sqrt(np.einsum("ij,ij->i", means, means, dtype=np.float64))[:, None]
    # Rows that cancel have no mean direction, and every centre serves them equally well.
    has_direction = lengths[:, 0] > 0
    np.divide(means, np.where(lengths > 0, lengths, 1), out=means, casting="same_kind")
    means[~has_direction] = previous[~has_direction]
    return means
