"""How near rows are to each cluster, and the soft memberships that follow.

A row's *reach* from a group is the least `eps` at which DBSCAN would make it a border row of one of the
group's members: the least, over those, of the greater of the member's core distance and its distance to the
row.
"""

from collections.abc import Callable

import numpy as np

from .._geometry.distances import Computed
from .._geometry.kernels.formulas import finish_each
from .._geometry.metrics import MetricName
from .._kernels.language import MAX_LANES
from .._runtime.buffers import Array
from .._runtime.machine import require_memory
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges, slices_of
from .kernels.reaches import least_by_group, measure_each_above, share_out

# So many distances are made at a time, and stay in cache until they are read.
_BLOCK_DISTANCES, _FEWEST_BLOCK_ROWS = 2**16, 4
# In nanoseconds, for each group.
_GROUP_COST = 10


class Groups:
    """The rows of each label from 0 to k - 1. With no `points`, queries are their distances to all rows."""

    def __init__(self, labels: Array, k: int, cores: Array, points: Array | None, name: MetricName) -> None:
        members = np.flatnonzero(labels >= 0)
        self._members, self.k = members[labels[members].argsort(kind="stable")], k
        self._ends = np.bincount(labels[members], minlength=k).cumsum()
        if len(self._ends) != k or len(cores) != len(labels):
            raise ValueError("the result's labels do not match its clusters and core distances")
        self._floors = np.append(cores[self._members], np.zeros(MAX_LANES))
        self._metric = None if points is None else name.for_features(points.shape[1])
        self.row_cost = 2.0 * len(members) + _GROUP_COST * k
        if self._metric and points is not None:
            # The work is on measures, so that only the least of each group needs a root.
            prepared = self._metric.prepare(points[self._members].astype(np.float64, copy=False), "X")
            self._measures = Computed(self._metric.in_measures.formula, prepared)
            self.row_cost = self._measures.row_cost + _GROUP_COST * k
            measure_each_above(self._metric.formula, self._floors)

    def over_reaches(self, queries: Array, task: Callable[[slice, Array], None]) -> None:
        """Give `task` ranges of the queries, each with its (rows, k) reaches."""
        if self._metric:
            queries = self._metric.prepare(queries.astype(np.float64, copy=False), "X")
        run_metered(
            lambda rows: task(rows, self.reaches(queries[rows])), row_ranges(len(queries), self.row_cost, 4)
        )

    def reaches(self, prepared: Array) -> Array:
        reaches, n = np.empty((len(prepared), self.k)), len(self._members)
        block = np.empty((max(_BLOCK_DISTANCES // n // 4 * 4, _FEWEST_BLOCK_ROWS), n))
        for rows in slices_of(len(prepared), len(block)):
            filled = block[: rows.stop - rows.start]
            if self._metric:
                self._measures.to(prepared[rows], filled)
            else:
                filled[:] = prepared[rows].take(self._members, axis=1)
            least_by_group(filled, self._floors, self._ends, reaches[rows])
        if self._metric:
            finish_each(self._metric.formula, reaches.reshape(-1))
        return reaches


def nearest_groups(groups: Groups, queries: Array) -> Array:
    labels = np.empty(len(queries), np.int32)

    def label(rows: slice, reaches: Array) -> None:
        labels[rows] = reaches.argmin(axis=1)

    groups.over_reaches(queries, label)
    return labels


def memberships(
    groups: Groups, queries: Array, labels: Array, exits: Array, extents: Array, hearts: Array
) -> Array:
    """Of queries with these `labels`, which leave the hierarchy at the `exits`. See `share_out`."""
    m, k = len(queries), groups.k
    assert labels.shape == exits.shape == (m,) and extents.shape == hearts.shape == (k,)
    require_memory(
        8 * m * k, f"The memberships of {m:,} rows in {k:,} clusters", "ask for fewer rows at a time"
    )
    shares = np.empty((m, k))
    groups.over_reaches(
        queries,
        lambda rows, reaches: share_out(reaches, labels[rows], exits[rows], extents, hearts, shares[rows]),
    )
    return shares
