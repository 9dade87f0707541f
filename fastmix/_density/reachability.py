"""Core distances, and the minimum spanning tree under mutual reachability.

A row's core distance is the least within which rows weigh `min_samples`, itself included. The mutual
reachability of two rows is the greatest of their distance and their two core distances.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._geometry.distances import Distances
from .._geometry.given import as_distances, as_rows
from .._geometry.graph import owners_of, undirected
from .._geometry.kdtree import TreeSearch
from .._geometry.kernels.formulas import finish_each
from .._geometry.kernels.graph import Graph
from .._geometry.metrics import Metric, MetricName
from .._geometry.plan import Searches, counts_cores, spans_by_boruvka, tree_for_boruvka
from .._geometry.shortlists import LONGEST_LIST
from .._hierarchy.agglomerate import shortest_first
from .._hierarchy.boruvka import Forest
from .._hierarchy.kernels.merges import Edges
from .._hierarchy.spanning import (
    FIRST_LISTS_SHARE,
    edges_of,
    grow_by_prim,
    grow_in_matrix,
    some_of,
    without_cycles,
)
from .._neighbors.graphs import as_square_graph, is_neighbor_list, is_sparse_matrix
from .._neighbors.lookups import Lookup, MatrixLookup, PointLookup, SearchLookup
from .._neighbors.queries import Neighbors, nearest
from .._runtime.buffers import Array, part_of
from .._runtime.inputs import as_weights
from .._runtime.machine import require_workspace
from .._runtime.meter import part
from .._runtime.pool import slices_of
from .condensed import NEARLY
from .kernels.graph_search import find_cores_in_graph
from .twins import close_twins

# The most neighbours that are held at once, so that memory is linear whatever `min_samples` is.
_BATCH_NEIGHBORS = 2**23
# Lists go on past the core, which settles most of the tree's edges with no further search.
_SPARE_PLACES = 2

# Checked rows, all their distances, or an undirected graph of some.
Measurable: TypeAlias = Array | Distances | Graph


class Spanning(NamedTuple):
    """The tree's `edges`, and the core distances. The `lists` pair each row with the others among its
    `min_samples` nearest, if they were asked for and the search had them at hand."""

    edges: Edges
    cores: Array
    lists: Edges | None = None


class Attached(NamedTuple):
    """For each new row: its core distance, and the old row of least mutual reachability, with that."""

    cores: Array
    anchors: Array
    reaches: Array


def as_measurable(
    X: Any, name: MetricName, algorithm: str, min_samples: int, sample_weight: Any = None
) -> tuple[Measurable, MetricName, Array | None]:
    """The checked input, its fitted metric, and the weights."""
    data: Measurable
    if is_neighbor_list(X) or (name.is_precomputed and is_sparse_matrix(X)):
        data, name = undirected(as_square_graph(X)), MetricName("precomputed")
    else:
        name = name.require_symmetry(algorithm).fitted(X, sample_weight=sample_weight)
        data = as_distances(X, name) if name.is_precomputed else as_rows(X, name)
    n = count_of(data)
    require_workspace(algorithm.upper(), n, 300 + 24 * (data.shape[1] if isinstance(data, np.ndarray) else 0))
    weights = as_weights(sample_weight, n)
    total = n if weights is None else weights.sum()
    if total < NEARLY * min_samples:
        held = f"X has only {n} rows" if weights is None else f"sample_weight sums to only {total:g}"
        raise ValueError(f"min_samples is {min_samples}, but {held}")
    return data, name, weights


def count_of(data: Measurable) -> int:
    if isinstance(data, Graph):
        return len(data.indptr) - 1
    return data.n if isinstance(data, Distances) else len(data)


def span(data: Measurable, name: MetricName, weights: Array | None, min_samples: int) -> tuple[Edges, Array]:
    """The edges of the spanning tree, and the core distances."""
    if isinstance(data, Graph):
        return span_graph(data, weights, min_samples)
    if weights is not None and not weights.all():
        return _span_with_weightless(data, name, weights, min_samples)
    if isinstance(data, Distances):
        return _span_matrix(data, weights, min_samples)
    return span_rows(data, name, weights, min_samples)[:2]


def _span_with_weightless(
    data: Array | Distances, name: MetricName, weights: Array, min_samples: int
) -> tuple[Edges, Array]:
    """Each row of weight 0 hangs from the tree of the others, so that no path leads through it."""
    kept, rest = np.flatnonzero(weights), np.flatnonzero(weights == 0)
    lookup: Lookup
    inner: Array | Distances
    if isinstance(data, Distances):
        lookup, inner = MatrixLookup(data.between(rest, kept)), data.among(kept)
    else:
        rows, inner = data.astype(np.float64, copy=False), data[kept]
        name.for_features(data.shape[1]).prepare(rows, "X")  # So that a bad row is refused by its own number.
        lookup = PointLookup(inner.astype(np.float64, copy=False), rows[rest], name)
    cores = np.empty(len(weights))
    with part(len(kept) / len(weights)):
        edges, cores[kept] = span(inner, name, weights[kept], min_samples)
    with part(1):
        cores[rest], anchors, reaches = attach(lookup, cores[kept], weights[kept], min_samples)
    first, second = np.append(kept[edges.first], rest), kept[np.append(edges.second, anchors)]
    return Edges(first, second, np.append(edges.heights, reaches)), cores


def cores_in_matrix(distances: Distances, weights: Array | None, min_samples: int) -> Array:
    with part(FIRST_LISTS_SHARE):
        return _cores(MatrixLookup(distances), np.arange(distances.n), weights, min_samples)


def cores_in_graph(graph: Graph, weights: Array | None, min_samples: int, needs_one: bool = True) -> Array:
    """Infinite for a row that has too few neighbours."""
    n, order = len(graph.indptr) - 1, graph.distances.argsort()
    cores = np.empty(n)
    masses = np.ones(n) if weights is None else weights.copy()
    find_cores_in_graph(graph, owners_of(graph), order, weights, NEARLY * min_samples, masses, cores)
    if needs_one and cores.min() == np.inf:
        raise ValueError(
            f"min_samples is {min_samples}, but every row of the graph has fewer than that within reach, "
            "itself included; give more neighbours"
        )
    return cores


def span_graph(
    graph: Graph, weights: Array | None, min_samples: int, max_distance: float = np.inf
) -> tuple[Edges, Array]:
    """Its pieces are joined at an infinite height. Rows of weight 0 come last, and so hang from the rest."""
    cores = cores_in_graph(graph, weights, min_samples, needs_one=max_distance == np.inf)
    n, (first, second, distances) = len(cores), edges_of(graph)
    counts = np.ones(n, bool) if weights is None else weights > 0
    heights = np.maximum(distances, np.maximum(cores[first], cores[second]))
    heights[heights == np.inf] = cores[cores == np.inf] = max_distance
    edges = shortest_first(Edges(first, second, heights))
    bridges = Edges(np.arange(n), np.full(n, counts.argmax()), np.full(n, np.inf))
    inner = some_of(edges, counts[edges.first] & counts[edges.second])
    hanging = some_of(edges, counts[edges.first] != counts[edges.second])
    return without_cycles(n, inner, some_of(bridges, counts), hanging, bridges), cores


def _span_matrix(distances: Distances, weights: Array | None, min_samples: int) -> tuple[Edges, Array]:
    cores = cores_in_matrix(distances, weights, min_samples)
    with part(1):
        return grow_in_matrix(distances, cores), cores


def span_rows(
    rows: Array, name: MetricName, weights: Array | None, min_samples: int, keeps_lists: bool = False
) -> Spanning:
    """The work is on measures, which are turned into distances at the end."""
    metric = name.for_features(rows.shape[1])
    points = metric.prepare(rows.astype(np.float64, copy=False), "X")
    if spans_by_boruvka(*points.shape):
        found = _by_boruvka(metric.in_measures, points, weights, min_samples, keeps_lists)
    else:
        found = _by_prim(metric.in_measures, points, weights, min_samples)
    # Rows of unit length keep the rounding of the cells that they were made from.
    noise = 2 * float(np.finfo(rows.dtype).eps) if name.name in ("cosine", "correlation") else 0.0
    close_twins(metric, points, found.edges, found.cores, weights, min_samples, noise)
    finish_each(metric.formula, found.edges.heights)
    finish_each(metric.formula, found.cores)
    if found.lists is not None:
        finish_each(metric.formula, found.lists.heights)
    return found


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


def _by_prim(metric: Metric, points: Array, weights: Array | None, min_samples: int) -> Spanning:
    everyone = np.arange(len(points))
    with part(FIRST_LISTS_SHARE):
        cores = _cores_among(metric, points, everyone, weights, min_samples)
    with part(1):
        return Spanning(grow_by_prim(metric.formula, points, cores), cores)


def _by_boruvka(
    metric: Metric, points: Array, weights: Array | None, min_samples: int, keeps_lists: bool
) -> Spanning:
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
    kept = forest.listed_pairs(min_samples) if keeps_lists and not len(pending) else None
    with part(1):
        return Spanning(forest.span(), cores, kept)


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
