"""Search within a limit by a scan that a k-d tree guides: convoys of queries skip the boxes out of reach."""

import numpy as np

from .._runtime.buffers import Array, part_of
from .kdtree import near_order
from .kernels.kdtree import Tree
from .scan import ScanSearch


class GuidedSearch:
    """A `Search` for many queries at once. The `scan` is of the points in the tree's order."""

    def __init__(self, points: Array, tree: Tree, scan: ScanSearch) -> None:
        self._points, self._order, self._scan = points, tree.order, scan

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        masses, (order, rows) = np.empty(len(queries)), self._in_order(queries)
        masses[order] = self._scan.weigh(rows, limit, part_of(weights, self._order), enough)
        return masses

    def components(self, limit: float) -> Array:
        groups = np.empty_like(self._order)
        groups[self._order] = self._scan.components(limit)
        return groups

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        order, rows = self._in_order(queries)
        found = lowest[order]
        self._scan.lower_labels(rows, limit, labels[self._order], found)
        lowest[order] = found

    def _in_order(self, queries: Array) -> tuple[Array, Array]:
        if queries is self._points:
            return self._order, self._scan.points
        order = near_order(queries)
        return order, queries.take(order, axis=0)
