"""Core distances, and the minimum spanning tree under mutual reachability.

A row's core distance is the least within which rows weigh `min_samples`, itself included. The mutual
reachability of two rows is the greatest of their distance and their two core distances.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.distances import Distances
from .._geometry.kdtree import TreeSearch
from .._geometry.kernels.formulas import finish_each
from .._geometry.metrics import Metric
from .._geometry.plan import Searches, counts_cores, spans_by_boruvka, tree_for_boruvka
from .._geometry.shortlists import LONGEST_LIST
from .._hierarchy.boruvka import Forest
from .._hierarchy.kernels.merges import Edges
from .._hierarchy.spanning import FIRST_LISTS_SHARE, grow_by_prim, grow_in_matrix
from .._neighbors.lookups import Lookup, MatrixLookup, SearchLookup
from .._neighbors.queries import Neighbors, nearest
from .._runtime.buffers import Array, part_of
from .._runtime.meter import part
from .._runtime.pool import slices_of
from .condensed import NEARLY
from .twins import close_twins

# The most neighbours that are held at once, so that memory is linear whatever `min_samples` is.
_BATCH_NEIGHBORS = 2**23
# Lists go on past the core, which settles most of the tree's edges with no further search.
_SPARE_PLACES = 2


class Attached(NamedTuple):
    """For each new row: its core distance, and the old row of least mutual reachability, with that."""

    cores: Array
    anchors: Array
    reaches: Array


def span_matrix(distances: Distances, weights: Array | None, min_samples: int) -> tuple[Edges, Array]:
    """The edges, and the core distances."""
    with part(FIRST_LISTS_SHARE):
        cores = _cores(MatrixLookup(distances), np.arange(distances.n), weights, min_samples)
    with part(1):
        return grow_in_matrix(distances, cores), cores


def span_points(
    metric: Metric, points: Array, weights: Array | None, min_samples: int, noise: float
) -> tuple[Edges, Array]:
    """The same for prepared rows, whose cells may be off by the `noise`.

    The work is on measures, which are turned into distances at the end.
    """
    span = _by_boruvka if spans_by_boruvka(*points.shape) else _by_prim
    edges, cores = span(metric.in_measures, points, weights, min_samples)
    close_twins(metric, points, edges, cores, weights, min_samples, noise)
    finish_each(metric.formula, edges.heights)
    finish_each(metric.formula, cores)
    return edges, cores


def attach(lookup: Lookup, cores: Array, weights: Array, min_samples: int) -> Attached:
    """Join the lookup's queries to its rows. A query does not count itself, so a copy of a known row gets
    that row's core distance, and that row as its anchor."""
    found = Attached(np.empty(lookup.m), np.empty(lookup.m, np.int64), np.empty(lookup.m))
    cores = np.where(weights > 0, cores, np.inf)

    def settle(picks: Array, near: Neighbors) -> Array:
        own = _core_within(near.indices, near.distances, weights, min_samples)
        reaches = np.maximum(np.maximum(near.distances, own[:, None]), cores[near.indices])
        best = np.arange(len(picks)), reaches.argmin(axis=1)
        found.cores[picks], found.anchors[picks], found.reaches[picks] = (
            own,
            near.indices[best],
            reaches[best],
        )
        return np.asarray(reaches[best] <= near.distances[:, -1])

    _widen(lookup, np.arange(lookup.m), 2 * min_samples, settle)
    return found


def _by_prim(metric: Metric, points: Array, weights: Array | None, min_samples: int) -> tuple[Edges, Array]:
    everyone = np.arange(len(points))
    with part(FIRST_LISTS_SHARE):
        cores = _cores_among(metric, points, everyone, weights, min_samples)
    with part(1):
        return grow_by_prim(metric.formula, points, cores), cores


def _by_boruvka(
    metric: Metric, points: Array, weights: Array | None, min_samples: int
) -> tuple[Edges, Array]:
    tree = tree_for_boruvka(metric, points)
    weights, length = part_of(weights, tree.order), min_samples + _SPARE_PLACES
    is_listed = length <= LONGEST_LIST
    forest, pending = Forest(tree, length if is_listed else 0), np.arange(len(points))
    for roughly in tree.precisions if is_listed else ():
        with part(FIRST_LISTS_SHARE * len(pending) / len(points)):
            lists = forest.list_nearest(pending, roughly)
        forest.cores[:] = _core_within(lists.listed, lists.measures, weights, min_samples)
        pending = np.flatnonzero((forest.cores > lists.bounds) | (forest.cores == np.inf))
        if not len(pending):
            break
    if len(pending):
        with part(FIRST_LISTS_SHARE * len(pending) / len(points)):
            forest.cores[pending] = _cores_among(metric, tree.points, pending, weights, min_samples)
    cores = np.empty(len(points))
    cores[tree.order] = forest.cores
    with part(1):
        return forest.span(), cores


def _cores_among(
    metric: Metric, points: Array, queries: Array, weights: Array | None, min_samples: int
) -> Array:
    if counts_cores(metric, points, min_samples):
        return TreeSearch(metric.formula, points).limits_for(queries, weights, NEARLY * min_samples)
    return _cores(
        SearchLookup(Searches("auto", metric, points, len(queries)), points), queries, weights, min_samples
    )


def _cores(lookup: Lookup, queries: Array, weights: Array | None, min_samples: int) -> Array:
    cores = np.empty(lookup.m)

    def settle(picks: Array, near: Neighbors) -> Array:
        cores[picks] = _core_within(near.indices, near.distances, weights, min_samples)
        return np.asarray(cores[picks] < np.inf)

    _widen(lookup, queries, min_samples, settle)
    return cores[queries]


def _core_within(indices: Array, distances: Array, weights: Array | None, min_samples: int) -> Array:
    """From sorted neighbours; infinite where those do not weigh enough."""
    if weights is None:
        return distances[:, min_samples - 1]
    return np.where(weights[indices].cumsum(axis=1) >= NEARLY * min_samples, distances, np.inf).min(axis=1)


def _widen(lookup: Lookup, pending: Array, k: int, settle: Callable[[Array, Neighbors], Array]) -> None:
    """Give `settle` the nearest rows of some queries, and more and more of them until it says True."""
    while len(pending):
        k, unsettled = min(k, lookup.n), []
        for batch in slices_of(len(pending), max(_BATCH_NEIGHBORS // k, 1)):
            picks = pending[batch]
            with part(len(picks) / len(pending)):
                unsettled.append(picks[~settle(picks, nearest(lookup.asking(picks), k))])
        pending, k = np.concatenate(unsettled)[: 0 if k == lookup.n else None], 3 * k
