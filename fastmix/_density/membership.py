"""How near rows are to each cluster, and the soft memberships that follow.

A row's *reach* from a cluster is the least `eps` at which DBSCAN would make it a border row of one of the
cluster's members: the least, over those, of the greater of the member's core distance and its distance to the
row.
"""

from collections.abc import Callable

import numpy as np

from .._geometry.distances import pair_cost
from .._geometry.kernels.formulas import SQUARES
from .._geometry.metrics import MetricName
from .._kernels.language import MAX_WIDE
from .._plans.paths import Shortcut
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.inputs import as_float64
from .._runtime.machine import require_memory
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges
from .kernels.reaches import Rims, measure_each_above, reach_by_cluster, share_out

# In nanoseconds: for each cluster, and for each given distance.
_CLUSTER_COST, _GIVEN_COST = 10, 5
_MISMATCH = "the result's labels, clusters and core distances do not match each other"


class ClusterRows:
    """The rows of each label from 0 to k - 1. With no `points`, queries are their distances to all rows."""

    def __init__(self, labels: Array, k: int, cores: Array, points: Array | None, name: MetricName) -> None:
        members = np.flatnonzero(labels >= 0)
        self._members, self.k = members[labels[members].argsort(kind="stable")], k
        self._ends = np.bincount(labels[members], minlength=k).cumsum()
        if len(self._ends) != k or len(cores) != len(labels) or not np.diff(self._ends, prepend=0).all():
            raise ValueError(_MISMATCH)
        self._floors, self._metric, pair = cores[self._members].astype(np.float64), None, float(_GIVEN_COST)
        if points is not None:
            self._metric = metric = name.for_features(points.shape[1])
            self._points = metric.prepare(points[self._members].astype(np.float64, copy=False), "X")
            measure_each_above(metric.formula, self._floors)
            pair = pair_cost(metric.formula, self._points)
            has_rims = metric.formula.terms == SQUARES and Shortcut.RIMS.is_taken(True)
            self._rims = self._sort_from_rims() if has_rims else None
        self.row_cost = pair * len(members) + _CLUSTER_COST * k

    def _sort_from_rims(self) -> Rims:
        """The member that is nearest to a far row lies on its cluster's rim, so those go first."""
        sizes = np.diff(self._ends, prepend=0)
        centers, owners = (
            np.add.reduceat(self._points, self._ends - sizes) / sizes[:, None],
            np.arange(self.k).repeat(sizes),
        )
        radii = np.linalg.norm(self._points - centers[owners], axis=1)
        order = np.lexsort((-radii, owners))
        self._points, self._floors = self._points[order], self._floors[order]
        return Rims(centers, radii[order])

    def over_reaches(self, queries: Array, task: Callable[[slice, Array], None]) -> None:
        """Give `task` ranges of the checked queries, each with its reaches."""
        if self._metric:
            queries = self._metric.prepare(as_float64(queries), "X")
        run_metered(
            lambda rows: task(rows, self.reaches(queries[rows])), row_ranges(len(queries), self.row_cost)
        )

    def reaches(self, prepared: Array) -> Array:
        """Of each query from each cluster."""
        if not self._metric:
            raised = np.maximum(prepared.take(self._members, axis=1), self._floors)
            return np.minimum.reduceat(raised, np.append(0, self._ends[:-1]), axis=1)
        assert prepared.shape[1] == self._points.shape[1]
        reaches, block = np.empty((len(prepared), self.k)), aligned_zeros((prepared.shape[1] + 1, MAX_WIDE))
        reach_by_cluster(
            self._metric.formula, prepared, self._points, self._floors, self._ends, self._rims, reaches, block
        )
        return reaches


def nearest_clusters(members: ClusterRows, queries: Array) -> Array:
    labels = np.empty(len(queries), np.int32)

    def label(rows: slice, reaches: Array) -> None:
        labels[rows] = reaches.argmin(axis=1)

    members.over_reaches(queries, label)
    return labels


def memberships(
    members: ClusterRows, queries: Array, labels: Array, exits: Array, extents: Array, hearts: Array
) -> Array:
    """Of queries with these `labels`, which leave the hierarchy at the `exits`. See `share_out`."""
    m, k = len(queries), members.k
    if not (labels.shape == exits.shape == (m,) and extents.shape == hearts.shape == (k,)):
        raise ValueError(_MISMATCH)
    require_memory(
        8 * m * k, f"The memberships of {m:,} rows in {k:,} clusters", "ask for fewer rows at a time"
    )
    shares = np.empty((m, k))
    members.over_reaches(
        queries,
        lambda rows, reaches: share_out(reaches, labels[rows], exits[rows], extents, hearts, shares[rows]),
    )
    return shares
