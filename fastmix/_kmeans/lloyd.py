"""Lloyd's algorithm: move each centre to the mean of its rows until nothing changes.

S. Lloyd, "Least squares quantization in PCM", IEEE Transactions on Information Theory, 1982.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backends.dialect import MAX_WIDE
from .._kernels.cluster_sums import Sums, move_rows, take_means
from .._runtime.buffers import Array, round_up, weights_of
from .._runtime.pool import LONGEST_RANGE, SHORTEST_RANGE, run_each
from .._runtime.progress import Reporter
from .._runtime.settings import thread_count
from .tracker import Tracker


class Problem(NamedTuple):
    """Rows with positive weight, and when to stop. On a `sphere`, rows and centres have length 1."""

    X: Array
    weights: Array | None
    max_iter: int
    smallest_shift: float
    sphere: bool = False


class Solution(NamedTuple):
    centers: Array
    labels: Array
    inertia: float
    n_iter: int
    converged: bool


class ClusterSums:
    """The sums of the clusters that a tracker's labels define, updated only where those change."""

    def __init__(self, tracker: Tracker, weights: Array | None) -> None:
        self._X, self._weights, self._labels = tracker.X, weights, tracker.state.labels
        self._summed = np.full_like(self._labels, -1)
        k, d = tracker.centers.shape
        self.sums = Sums(np.zeros((k, d + 1)), np.zeros((k, d + 1)), np.zeros(k, np.int64))
        self._moved = len(self._X)
        self.refresh()

    def refresh(self) -> int:
        """Catch up with the labels, and return how many had changed."""
        (n, d), k = self._X.shape, len(self.sums.sizes)
        # Threads share out the clusters, not the rows, so that no partial sums are needed.
        parts = min(thread_count(), k) if self._moved * (10 + d) > 4 * SHORTEST_RANGE else 1
        step = round_up(int(LONGEST_RANGE / (10 + d)) + 1, MAX_WIDE)
        self._moved = 0
        for start in range(0, n, step):

            def move(part: int, rows: slice = slice(start, start + step)) -> int:
                labels = self._summed[rows], self._labels[rows]
                clusters = k * part // parts, k * (part + 1) // parts
                return move_rows(
                    self._X[rows], weights_of(self._weights, rows), *labels, *clusters, self.sums
                )

            self._moved += sum(run_each(move, range(parts)))
        self._summed[:] = self._labels
        return self._moved


def lloyd(problem: Problem, start: Array, reporter: Reporter | None = None) -> Solution:
    tracker = Tracker(problem.X, start)
    clusters = ClusterSums(tracker, problem.weights)
    n_iter, converged = 0, False
    while n_iter < problem.max_iter and not converged:
        n_iter += 1
        centers = tracker.centers.copy()
        if take_means(clusters.sums, centers):
            for empty, rows in refills(
                problem.X, tracker.labels, tracker.errors(None)[0], len(centers)
            ):
                tracker.relabel(rows, empty)
            clusters.refresh()
            take_means(clusters.sums, centers)
        shift = tracker.move_to(
            _onto_sphere(centers, tracker.centers) if problem.sphere else centers
        )
        converged = clusters.refresh() == 0 or shift <= problem.smallest_shift
        if reporter and reporter.listening:
            inertia = tracker.errors(problem.weights)[1]
            if reporter.step(n_iter, inertia / 2 if problem.sphere else inertia):
                break
    return finish(tracker, problem.weights, n_iter, converged)


def finish(tracker: Tracker, weights: Array | None, n_iter: int, converged: bool) -> Solution:
    """Put the centres of empty clusters on the worst-served rows, as long as there are any."""
    while True:
        squared, inertia = tracker.errors(weights)
        centers = tracker.centers.copy()
        for empty, rows in refills(tracker.X, tracker.labels, squared, len(centers)):
            centers[empty] = tracker.X[rows[0]]
        if np.array_equal(centers, tracker.centers):
            return Solution(centers, tracker.labels, inertia, n_iter, converged)
        tracker.move_to(centers)


def refills(X: Array, labels: Array, errors: Array, k: int) -> Iterator[tuple[int, Array]]:
    """Pair each empty cluster with the copies of one row, taking the rows of largest error first.

    A cluster never gives up its last distinct row, so some may stay empty.
    """
    sizes = np.bincount(labels, minlength=k)
    empties = np.flatnonzero(sizes == 0).tolist()
    errors = errors.copy() if empties else errors
    while empties and errors[worst := errors.argmax()] > 0:
        ties = np.flatnonzero(errors == errors[worst])
        copies = ties[(X[ties] == X[worst]).all(axis=1)]
        errors[copies] = 0
        if len(copies) < sizes[labels[worst]]:
            sizes[labels[worst]] -= len(copies)
            yield empties.pop(0), copies


def _onto_sphere(means: Array, previous: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->i", means, means, dtype=np.float64))[:, None]
    # Rows that cancel have no mean direction, and every centre serves them equally well.
    return np.divide(means, lengths, out=previous.astype(np.float64), where=lengths > 0).astype(
        means.dtype
    )
