"""Relabel wide rows among many centres, through their codes and through bounds on groups of centres."""

import numpy as np

from ..._geometry.screen.coder import Coder, some_codes
from ..._kernels.language import MAX_LANES, MAX_WIDE
from ..._plans.rates import cost_of_fetching
from ..._runtime.buffers import Array, aligned_zeros, lane_rows, round_up
from ..._runtime.compact import CompactRows, DenseRows, ranges_of, stored_row_bytes
from ..._runtime.pool import sum_each
from .kernels.group_search import BoundedRows, Doubts, Drifts, Groups, search_groups
from .tracker import DenseTracker

# Enough rows that each group is met by many, and few enough that they stay in cache.
_BATCH_ROWS, _MOST_BATCH_VALUES = 96, 2**22


class PrunedTracker(DenseTracker):
    """The rows' codes, and their bounds on groups, are kept for later moves only if it `keeps_bounds`."""

    def __init__(self, X: DenseRows, centers: Array, coder: Coder, keeps_bounds: bool) -> None:
        super().__init__(X, centers)
        n, k = len(X), len(centers)
        self._coder, self._codes = coder, coder(X) if keeps_bounds and _may_keep_codes(X, coder) else None
        # So few groups that the bounds are much smaller than X.
        most_groups = round_up(-(-stored_row_bytes(X) // 16), MAX_LANES)
        self._size = MAX_WIDE * -(-k // (MAX_WIDE * most_groups))
        self._members = _with_neighbors_together(centers, self._size) if keeps_bounds else np.arange(k)
        self._numbers = (self._members.argsort() // self._size).astype(np.int32)
        self._firsts = np.arange(0, k, self._size)
        self._padded_groups = round_up(len(self._firsts), MAX_LANES)
        self._upper = np.full(n, np.inf, coder.dtype)
        self._lower = aligned_zeros((n, self._padded_groups), coder.dtype) if keeps_bounds else None
        self.share_screened = 1.0
        self._follow(np.zeros(k, X.dtype))

    def relabel(self, rows: Array, label: int) -> None:
        super().relabel(rows, label)
        self._upper[rows] = np.inf
        if self._lower is not None:
            self._lower[rows] = 0

    def _follow(self, drifts: Array) -> None:
        (n, d), coder, groups = self.X.shape, self._coder, self._groups()
        with np.errstate(over="ignore"):
            drifts = np.nextafter(drifts.astype(coder.dtype), np.inf)
        motion = Drifts(drifts, self._by_group(drifts[self._members], -np.inf))

        def search(part: slice) -> tuple[int, int]:
            X = self.X[part]
            codes = coder(X) if self._codes is None else some_codes(self._codes, part)
            shape = len(X), self._padded_groups
            lower = np.zeros(shape, coder.dtype) if self._lower is None else self._lower[part]
            rows = BoundedRows(
                coder.originals(X, self.centers), codes, self.labels[part], self._upper[part], lower
            )
            return search_groups(rows, groups, motion, self._new_doubts())

        # The ranges follow the work that was left last time. No label depends on them.
        screening = len(drifts) * coder.pair_cost * max(self.share_screened, 0.25)
        ranges = ranges_of(self.X, screening + cost_of_fetching(d, self.X.itemsize), _BATCH_ROWS)
        screened, measured = sum_each(search, ranges)
        self.share_screened, self.rechecks_a_row = screened / (n * len(self._firsts)), measured / n

    def _groups(self) -> Groups:
        tiles, k = self._coder.tiles(self._coder(self.centers), self._members), len(self._members)
        tiles.halves[k:] = -np.inf
        return Groups(self._numbers, self._size, self._members, tiles, self._by_group(tiles.errors[:k], 0))

    def _by_group(self, by_slot: Array, padding: float) -> Array:
        """The greatest of each."""
        greatest = np.full(self._padded_groups, padding, by_slot.dtype)
        greatest[: len(self._firsts)] = np.maximum.reduceat(by_slot, self._firsts)
        return greatest

    def _new_doubts(self) -> Doubts:
        slots, dtype = round_up(len(self._members), MAX_WIDE), self._coder.dtype
        size = min(max(_MOST_BATCH_VALUES // slots, 1), _BATCH_ROWS)
        return Doubts(
            rows=np.empty(size, np.int32),
            own=np.empty(size),
            squares=lane_rows(size, slots, dtype),
            least=lane_rows(size, self._padded_groups, dtype),
            counts=np.zeros(self._padded_groups, np.int32),
            lists=np.empty((self._padded_groups, size + MAX_LANES), np.int32),
            six_rows=np.empty(6, np.int32),
            products=aligned_zeros(6 * MAX_WIDE, np.int32),
            spare_row=self._coder.spare_row(),
            challenges=np.zeros(1, np.int64),
        )


def _may_keep_codes(X: DenseRows, coder: Coder) -> bool:
    """A fit of compact rows is to need less memory than they take, even if it must encode them anew."""
    return not isinstance(X, CompactRows) or coder.row_bytes < 0.5 * stored_row_bytes(X)


def _with_neighbors_together(points: Array, size: int) -> Array:
    """An order in which each run of `size` is compact, from halving the points across their length."""
    order, pending = np.arange(len(points)), [(0, len(points))]
    while pending:
        start, stop = pending.pop()
        if stop - start > size:
            offsets = points[order[start:stop]].astype(np.float64)
            offsets -= offsets.mean(axis=0)
            offsets /= np.abs(offsets).max() or 1
            along = np.einsum("ij,ij->i", offsets, offsets)
            for _ in range(3):
                along = np.einsum("ij,j->i", offsets, np.einsum("ij,i->j", offsets, along))
            order[start:stop] = order[start:stop][along.argsort(kind="stable")]
            middle = start + round_up((stop - start) // 2, size)
            pending += [(start, middle), (middle, stop)]
    return order
