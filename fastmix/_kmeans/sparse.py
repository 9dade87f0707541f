"""Run the k-means kernels for sparse rows."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._kernels.language import MAX_LANES
from .._runtime.buffers import CACHE_LINE, Array, aligned_zeros, part_of, round_up
from .._runtime.machine import require_memory
from .._runtime.pool import row_ranges, run_each
from .._runtime.sparse import SparseRows
from .kernels import sparse_rows as kernels

T = TypeVar("T")

# In nanoseconds: for each value of the centres, and to fetch the centres' values for one entry of a row.
SWEEPING_COST, FETCHING_COST = 1.0, 20


def require_memory_for_centers(k: int, d: int, itemsize: int) -> None:
    """They are dense, and a fit holds several copies and two sums of each."""
    purpose = f"Keeping {k:,} centers of {d:,} columns"
    require_memory(d * (k * (20 + 4 * itemsize) + CACHE_LINE), purpose, "use fewer of either")


def compressed(X: SparseRows, rows: slice) -> kernels.Compressed:
    return kernels.Compressed(X.starts[rows.start : rows.stop + 1], X.columns, X.values)


def listed_centers(rows: Array, room: kernels.Centers | None = None) -> kernels.Centers:
    """In the `room` of as many earlier ones. Little of it is ever touched."""
    k, d = rows.shape
    if room is None:
        room = kernels.Centers(
            rows, np.empty(k), np.empty(k, np.int64), np.empty((k, d), np.int32), np.empty_like(rows)
        )
    centers = room._replace(rows=rows)
    run_each(
        lambda part: kernels.list_entries(kernels.Centers(*(field[part] for field in centers))),
        row_ranges(k, SWEEPING_COST * d, 1),
    )
    return centers


def errors_of(X: SparseRows, centers: Array | kernels.Centers, labels: Array) -> Array:
    """Each row's squared distance to its centre."""
    listed = centers if isinstance(centers, kernels.Centers) else listed_centers(centers)
    squared = np.empty(len(X), X.dtype)
    run_each(
        lambda rows: kernels.own_sparse_distances(compressed(X, rows), listed, labels[rows], squared[rows]),
        row_ranges(len(X), FETCHING_COST * (1 + X.entries_a_row)),
    )
    return squared


class SparseDistances:
    """Squared distances from all the rows to a few points at a time."""

    def __init__(self, X: SparseRows) -> None:
        self._X, self._lengths = X, X.squared_lengths

    def to_points(self, few: Array, then: Callable[[slice, Array], T]) -> list[T]:
        """`then` of each range of rows and its distances to some dense points, on that range's thread."""
        X, centers, used = self._X, listed_centers(few), np.flatnonzero(few.any(axis=0))
        assert few.shape[1] == X.shape[1]
        places = np.full(X.shape[1], len(used), np.int32)
        places[used] = np.arange(len(used))
        by_place = aligned_zeros((len(used) + 2, round_up(len(few), MAX_LANES)), X.dtype)
        by_place[:-2, : len(few)], by_place[-1, : len(few)] = few[:, used].T, centers.norms

        def measure(rows: slice) -> T:
            out = np.empty((rows.stop - rows.start, len(few)), X.dtype)
            kernels.distances_to_few(compressed(X, rows), self._lengths[rows], centers, places, by_place, out)
            return then(rows, out)

        return run_each(measure, row_ranges(len(X), (10 + 2 * X.entries_a_row) * max(len(few) / 32, 1)))

    def to_rows(self, picks: Array, then: Callable[[slice, Array], T]) -> list[T]:
        require_memory_for_centers(len(picks), self._X.shape[1], self._X.itemsize)
        return self.to_points(self._X[picks].toarray(), then)

    def rows(self, picks: Array) -> Array:
        return np.concatenate(self.to_rows(picks, lambda _, distances: distances)).T

    def best_of(self, candidates: Array, closest: Array, weights: Array | None) -> int:
        """The one that lowers the weighted sum of `closest` most. That is then brought up to date."""

        def tried(rows: slice, distances: Array) -> tuple[slice, Array, Array]:
            potentials = np.zeros(round_up(len(candidates), MAX_LANES))
            kernels.try_each(distances, closest[rows], part_of(weights, rows), potentials)
            return rows, distances, potentials[: len(candidates)]

        parts = self.to_rows(candidates, tried)
        best = np.sum([potentials for _, _, potentials in parts], axis=0).argmin()
        for rows, distances, _ in parts:
            np.minimum(closest[rows], distances[:, best], out=closest[rows])
        return int(candidates[best])
