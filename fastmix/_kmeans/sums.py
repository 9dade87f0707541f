"""Keep the clusters' sums in step with a tracker's labels."""

from typing import Any

import numpy as np

from .._kernels.language import MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros, part_of, round_up
from .._runtime.compact import CompactRows, blocks_of
from .._runtime.pool import collect_each, row_ranges, run_each
from .._runtime.sparse import SparseRows
from .kernels.cluster_sums import Sums, add_sums, move_rows, take_means
from .kernels.sparse_rows import move_sparse_rows
from .nearest.tracker import Tracker
from .sparse import compressed

# In nanoseconds for each value of a centre.
_AVERAGING_COST = 2


class ClusterSums:
    """The sums of the clusters that a tracker's labels define, updated only where those change."""

    def __init__(self, tracker: Tracker[Any], weights: Array | None) -> None:
        assert weights is None or len(weights) == len(tracker.X)
        self._tracker, self._X, self._weights = tracker, tracker.X, weights
        self.summed = np.full_like(tracker.state.labels, -1)  # The cluster whose sum holds each row.
        self.sums = _no_sums(*tracker.centers.shape)
        self.moved = len(self._X)  # The rows whose label had changed at the last update.
        self.refresh()

    def refresh(self) -> None:
        """Catch up with the labels."""
        (n, d), k = self._X.shape, len(self.sums.sizes)
        values = 20 * self._X.entries_a_row if isinstance(self._X, SparseRows) else d
        move_nanoseconds = 60 + 3 * values
        ranges = row_ranges(n, 1 + move_nanoseconds * self.moved / max(n, 1))
        if len(ranges) == 1 or 4 * k * d * len(ranges) > self.moved * values:
            # Sums for each range would cost more than the threads save.
            self.moved = sum(self._move(rows, self.sums) for rows in ranges)
            return
        self.moved = 0
        collect_each(self._move_apart, ranges, self._take_in)

    def _take_in(self, found: tuple[int, Sums]) -> None:
        self.moved += found[0]
        add_sums(found[1], self.sums)

    def _move(self, rows: slice, sums: Sums) -> int:
        padded, weights = slice(rows.start, round_up(rows.stop, MAX_WIDE)), part_of(self._weights, rows)
        summed, labels = self.summed[padded], self._tracker.state.labels[padded]
        if isinstance(self._X, SparseRows):
            return move_sparse_rows(compressed(self._X, rows), weights, summed, labels, sums)
        if isinstance(self._X, CompactRows):
            changed = rows.start + np.flatnonzero((summed != labels)[: rows.stop - rows.start])
            return sum(
                self._move_some(changed[some], sums) for some in blocks_of(self._X, slice(0, len(changed)))
            )
        X = self._X[rows]
        return move_rows(X, weights, summed, labels, np.empty(len(X), np.int32), sums)

    def _move_some(self, rows: Array, sums: Sums) -> int:
        """So that only the rows that have moved are converted."""
        padded = np.resize(rows, round_up(len(rows), MAX_WIDE))
        summed, labels = self.summed[padded], self._tracker.labels[padded]
        self.summed[padded] = labels
        weights = part_of(self._weights, rows)
        return move_rows(self._X[rows], weights, summed, labels, np.empty(len(rows), np.int32), sums)

    def _move_apart(self, rows: slice) -> tuple[int, Sums]:
        own = _no_sums(*self._tracker.centers.shape)
        return self._move(rows, own), own


def masses_of(sums: Sums) -> Array:
    """Each cluster's total weight."""
    return sums.high[:, -1] + sums.low[:, -1]


def means_of(sums: Sums, before: Array) -> Array:
    """The clusters' means. An empty cluster keeps its centre from `before`."""
    assert sums.high.shape == (len(before), before.shape[1] + 1)
    means = np.empty_like(before) if sums.sizes.all() and masses_of(sums).min() > 0 else before.copy()
    run_each(
        lambda part: take_means(Sums(*(field[part] for field in sums)), means[part]),
        row_ranges(len(means), _AVERAGING_COST * means.shape[1], 1),
    )
    return means


def _no_sums(k: int, d: int) -> Sums:
    return Sums(aligned_zeros((k, d + 1)), aligned_zeros((k, d + 1)), np.zeros(k, np.int64))
