"""Relabel wide rows among many centres, through bounds on groups of centres and sketches of the rows."""

import numpy as np

from ..._geometry.layout import as_strips, rough_center
from ..._geometry.sketch import Basis, sketched
from ..._kernels.language import MAX_LANES
from ..._plans.rates import cost_of_products
from ..._runtime.buffers import Array, aligned_zeros, lane_rows, round_up
from ..._runtime.pool import row_ranges, sum_each
from .kernels.group_search import STRIP, BoundedRows, Doubts, Drifts, Groups, search_groups
from .tracker import DenseTracker

# Enough rows that each group is met by many, and few enough that they stay in cache.
_BATCH_ROWS, _MOST_BATCH_VALUES = 192, 2**22


class PrunedTracker(DenseTracker):
    """Without a `basis`, rows are their own sketches. Bounds on groups are kept only if it `keeps_bounds`."""

    def __init__(self, X: Array, centers: Array, basis: Basis | None, keeps_bounds: bool) -> None:
        super().__init__(X, centers)
        (n, d), k = X.shape, len(centers)
        basis = basis or Basis(rough_center(X))
        self._basis, self._sketched = basis, sketched(X, basis)
        # No more groups than features, so that the bounds are no larger than X.
        self._size = STRIP * -(-k // (STRIP * (d - d % MAX_LANES or MAX_LANES)))
        order = np.arange(k)
        if keeps_bounds:
            order = _with_neighbors_together(sketched(centers, basis).rows, self._size)
        self._members = np.resize(order, round_up(k, self._size)).astype(np.int32)
        self._slots = order.argsort().astype(np.int32)
        self._padded_groups = round_up(len(self._members) // self._size, MAX_LANES)
        self.state.upper[:] = np.inf
        self._lower = aligned_zeros((n, self._padded_groups), X.dtype) if keeps_bounds else None
        self.share_screened = 1.0
        self._follow(np.zeros(k, X.dtype))

    def relabel(self, rows: Array, label: int) -> None:
        super().relabel(rows, label)
        if self._lower is not None:
            self._lower[rows] = 0

    def _follow(self, drifts: Array) -> None:
        X, centers, sketches, groups = self.X, self.centers, self._sketched, self._groups(self.centers)
        n_groups = len(self._members) // self._size
        by_slot = np.zeros(len(self._members), X.dtype)
        by_slot[self._slots] = drifts
        by_group = np.full(self._padded_groups, -np.inf, X.dtype)
        by_group[:n_groups] = by_slot.reshape(n_groups, -1).max(axis=1)

        def search(part: slice) -> int:
            shape = len(X[part]), self._padded_groups
            lower = np.zeros(shape, X.dtype) if self._lower is None else self._lower[part]
            own = sketches.rows[part], sketches.origin, sketches.norms[part]
            rows = BoundedRows(X[part], *own, self.labels[part], self.state.upper[part], lower)
            return search_groups(rows, groups, Drifts(drifts, by_group), self._new_doubts())

        # The ranges follow the work that was left last time. No label depends on them.
        products = len(centers) * (sketches.rows.shape[1] + 16) * max(self.share_screened, 0.25)
        ranges = row_ranges(len(X), cost_of_products(products + 64 * X.shape[1], X.itemsize), _BATCH_ROWS)
        self.share_screened = sum_each(search, ranges) / (len(X) * n_groups)

    def _groups(self, centers: Array) -> Groups:
        sketches, k, slots = sketched(centers, self._basis), len(centers), len(self._members)
        order = self._members[:k]
        norms = np.full(slots, np.inf, centers.dtype)
        norms[:k] = sketches.norms[order]
        slopes = as_strips(-2 * (sketches.rows[order] - sketches.origin), slots, STRIP)
        return Groups(centers, self._slots, self._size, self._members, slopes, norms)

    def _new_doubts(self) -> Doubts:
        width, dtype = round_up(self._sketched.rows.shape[1], MAX_LANES), self.X.dtype
        size = min(max(_MOST_BATCH_VALUES // len(self._members), 1), _BATCH_ROWS)
        return Doubts(
            rows=np.empty(size, np.int32),
            own=np.empty(size),
            sketches=lane_rows(size, width, dtype),
            values=lane_rows(size, len(self._members), dtype),
            least=lane_rows(size, self._padded_groups, dtype),
            counts=np.zeros(self._padded_groups, np.int32),
            lists=np.empty((self._padded_groups, size + MAX_LANES), np.int32),
        )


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
