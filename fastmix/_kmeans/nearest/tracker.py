"""Know each row's nearest centre while the centres move."""

import abc
from typing import Generic, TypeVar

import numpy as np

from ..._kernels.language import MAX_WIDE
from ..._runtime.buffers import Array, part_of, round_up
from ..._runtime.compact import DenseRows, blocks_of
from ..._runtime.pool import row_ranges, sum_each
from ..._runtime.sparse import SparseRows
from .kernels import nearest_center as kernels
from .kernels.bounds import measure_drifts
from .kernels.nearest_center import MAX_CENTERS

# In nanoseconds for each value of a centre, to measure its move.
_DRIFTING_COST = 1

P = TypeVar("P", DenseRows, SparseRows)


def drifts_between(before: Array, after: Array) -> tuple[Array, float]:
    """At most how far each centre has moved, and the sum of their squared moves."""
    assert before.shape == after.shape
    drifts = np.empty(len(after), after.dtype)
    ranges = row_ranges(len(after), _DRIFTING_COST * after.shape[1], 1)
    return drifts, sum_each(lambda part: measure_drifts(before[part], after[part], drifts[part]), ranges)


class Tracker(abc.ABC, Generic[P]):
    """`labels` always holds the nearest of `centers` to each row of X, the lower index on a tie.

    The subclasses differ only in the work that they skip. `plan.py` chooses among them.
    """

    def __init__(self, X: P, centers: Array) -> None:
        if len(centers) > MAX_CENTERS:
            raise ValueError(f"at most {MAX_CENTERS:,} centers are supported, not {len(centers):,}")
        assert centers.shape[1] == X.shape[1] and centers.dtype == X.dtype
        self.X: P = X
        self.centers, padded = centers, round_up(len(X), MAX_WIDE)
        self.state = kernels.Assignment(
            np.zeros(padded, np.int32), np.zeros(padded, X.dtype), np.zeros(padded, X.dtype)
        )
        self.labels = self.state.labels[: len(X)]

    def move_to(self, centers: Array) -> float:
        """Relabel the rows for new centres, and return the sum of the centres' squared moves."""
        drifts, shift = drifts_between(self.centers, centers)
        self.centers = centers
        self._follow(drifts)
        return shift

    def relabel(self, rows: Array, label: int) -> None:
        """Overrule some labels until the next move."""
        self.labels[rows], self.state.upper[rows], self.state.lower[rows] = label, np.inf, 0

    @abc.abstractmethod
    def errors(self, weights: Array | None) -> tuple[Array, float]:
        """Each row's squared distance to its centre, and their weighted sum."""

    @abc.abstractmethod
    def _follow(self, drifts: Array) -> None:
        """Relabel the rows, now that each centre has moved at most its drift."""


class DenseTracker(Tracker[DenseRows]):
    def errors(self, weights: Array | None) -> tuple[Array, float]:
        X, squared = self.X, np.empty(len(self.X), self.X.dtype)
        assert weights is None or len(weights) == len(X)

        def measure(rows: slice) -> float:
            inertia = 0.0
            for block in blocks_of(X, rows):
                inertia = kernels.own_distances(
                    X[block],
                    part_of(weights, block),
                    self.centers,
                    self.labels[block],
                    squared[block],
                    inertia,
                )
            return inertia

        row_nanoseconds = 5 + 0.5 * X.shape[1]
        return squared, sum_each(measure, row_ranges(len(X), row_nanoseconds))
