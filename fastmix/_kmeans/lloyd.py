"""Lloyd's algorithm: move each centre to the mean of its rows until nothing changes.

S. Lloyd, "Least squares quantization in PCM", IEEE Transactions on Information Theory, 1982.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backends.dialect import MAX_WIDE
from .._kernels.cluster_sums import Sums, add_sums, move_rows, take_means
from .._runtime.buffers import Array, aligned_zeros, round_up, weights_of
from .._runtime.pool import row_ranges, run_each
from .._runtime.progress import Reporter
from .tracker import Tracker


class Problem(NamedTuple):
    """Rows with positive weight, and when to stop. On a `sphere`, rows and centres have length 1."""

    X: Array
    weights: Array | None
    max_iter: int
    smallest_shift: float
    sphere: bool = False


class Solution(NamedTuple):
    """`errors` are the rows' terms of the inertia, before weighting."""

    centers: Array
    labels: Array
    errors: Array
    inertia: float
    n_iter: int
    converged: bool


class ClusterSums:
    """The sums of the clusters that a tracker's labels define, updated only where those change."""

    def __init__(self, tracker: Tracker, weights: Array | None) -> None:
        self._tracker, self._X, self._weights = tracker, tracker.X, weights
        self._summed = np.full_like(tracker.state.labels, -1)
        self._parts: dict[int, tuple[int, Sums]] = {}
        self.sums = _no_sums(*tracker.centers.shape)
        self.moved = len(self._X)  # The rows whose label had changed at the last update.
        self.refresh()

    def refresh(self) -> None:
        """Catch up with the labels."""
        (n, d), k = self._X.shape, len(self.sums.sizes)
        ranges = row_ranges(n, 1 + (60 + 3 * d) * self.moved / max(n, 1))
        if len(ranges) == 1 or 4 * k * len(ranges) > self.moved:
            # Sums for each range would cost more than the threads save.
            self.moved = sum(self._move(rows, self.sums) for rows in ranges)
        else:
            run_each(self._move_apart, ranges)
            self._merge()

    def follow(self, centers: Array) -> float:
        """`move_to` of the tracker, and `refresh`: in one pass, if each range can afford sums."""
        if centers.size > 4096 or len(self._X) < 2**14:
            shift = self._tracker.move_to(centers)
            self.refresh()
        else:
            shift = self._tracker.move_to(centers, then=self._move_apart)
            self._merge()
        return shift

    def _move(self, rows: slice, sums: Sums) -> int:
        X, padded = self._X[rows], slice(rows.start, round_up(rows.stop, MAX_WIDE))
        labels = self._summed[padded], self._tracker.state.labels[padded], np.empty(len(X), np.int32)
        return move_rows(X, weights_of(self._weights, rows), *labels, sums)

    def _move_apart(self, rows: slice) -> None:
        own = _no_sums(*self._tracker.centers.shape)
        self._parts[rows.start] = self._move(rows, own), own

    def _merge(self) -> None:
        self.moved = 0
        for start in sorted(self._parts):
            moved, part = self._parts.pop(start)
            add_sums(part, self.sums)
            self.moved += moved


def _no_sums(k: int, d: int) -> Sums:
    return Sums(aligned_zeros((k, d + 1)), aligned_zeros((k, d + 1)), np.zeros(k, np.int64))


def lloyd(problem: Problem, start: Array, reporter: Reporter | None = None) -> Solution:
    tracker = Tracker(problem.X, start)
    clusters = ClusterSums(tracker, problem.weights)
    n_iter, converged = 0, False
    while n_iter < problem.max_iter and not converged:
        n_iter += 1
        centers = tracker.centers.copy()
        if take_means(clusters.sums, centers):
            for empty, rows in refills(problem.X, tracker.labels, tracker.errors(None)[0], len(centers)):
                tracker.relabel(rows, empty)
            clusters.refresh()
            take_means(clusters.sums, centers)
        shift = clusters.follow(_onto_sphere(centers, tracker.centers) if problem.sphere else centers)
        converged = clusters.moved == 0 or shift <= problem.smallest_shift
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
            return Solution(centers, tracker.labels, squared, inertia, n_iter, converged)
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
    return np.divide(means, lengths, out=previous.astype(np.float64), where=lengths > 0).astype(means.dtype)
