"""Search a precomputed matrix, a few rows at a time."""

import numpy as np

from .._geometry.distances import Distances
from .._kernels.union_find import join_pairs, point_at_roots
from .._runtime.buffers import Array
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges

# In nanoseconds for each distance.
_COMPARING_COST = 20.0


class MatrixSearch:
    """A `Search` whose points and queries are row numbers."""

    def __init__(self, distances: Distances, members: Array) -> None:
        self.distances, self.members = distances, members

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        def weigh(part: slice) -> Array:
            near = self._near(queries[part], limit)
            return np.count_nonzero(near, axis=1) if weights is None else np.einsum("qp,p->q", near, weights)

        return np.concatenate(run_metered(weigh, self._ranges(queries)))

    def components(self, limit: float) -> Array:
        parents = np.arange(len(self.members))

        def link(part: slice) -> None:
            later, earlier = np.nonzero(
                self._near(self.members[part], limit) & (parents[part, None] != parents)
            )
            join_pairs(parents, later + part.start, earlier.copy())

        run_metered(link, self._ranges(self.members))
        point_at_roots(parents)
        return parents

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        def lower(part: slice) -> None:
            lowest[part] = np.where(self._near(queries[part], limit), labels, lowest[part, None]).min(axis=1)

        run_metered(lower, self._ranges(queries))

    def _near(self, rows: Array, limit: float) -> Array:
        near = np.less_equal(self.distances.rows(rows), limit, signature="dd->?")
        near[np.arange(len(rows)), rows] = True
        return near if len(self.members) == self.distances.n else near.take(self.members, axis=1)

    def _ranges(self, rows: Array) -> list[slice]:
        return row_ranges(len(rows), self.distances.row_cost + _COMPARING_COST * self.distances.n, 1)
