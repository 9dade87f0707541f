"""Search neighbourhoods that the caller already has."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.union_find import point_at_roots
from .._neighbors.queries import RadiusNeighbors
from .._runtime.buffers import Array
from .._runtime.inputs import as_reals
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges, sum_each
from .kernels import graph_search
from .kernels.graph_search import Graph

# In nanoseconds for each stored pair.
_PAIR_COST = 3.0


class GraphSearch(NamedTuple):
    """A `Search` whose points, the `members`, and queries are row numbers."""

    graph: Graph
    members: Array

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        """Every row is a member, and a query."""
        masses = np.empty(len(queries))

        def weigh(rows: slice) -> None:
            graph_search.weigh_in_graph(self.graph, rows.start, rows.stop, limit, weights, enough, masses)

        run_metered(weigh, _ranges(self.graph, len(queries)))
        return masses

    def components(self, limit: float) -> Array:
        parents = np.arange(len(self.members))
        places = self._by_row(parents, -1)

        def link(part: slice) -> None:
            graph_search.link_in_graph(self.graph, self.members[part], limit, places, parents)

        run_metered(link, _ranges(self.graph, len(parents)))
        point_at_roots(parents)
        return parents

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        by_row = self._by_row(labels, np.iinfo(labels.dtype).max)

        def lower(part: slice) -> None:
            graph_search.lowest_label_in_graph(self.graph, queries[part], limit, by_row, lowest[part])

        run_metered(lower, _ranges(self.graph, len(queries)))

    def _by_row(self, values: Array, otherwise: int) -> Array:
        spread = np.full(len(self.graph.indptr) - 1, otherwise, values.dtype)
        spread[self.members] = values
        return spread


def is_graph(X: Any) -> bool:
    return isinstance(X, RadiusNeighbors) or hasattr(X, "tocsr")


def as_graph(X: Any, eps: float, is_precomputed: bool | None) -> Graph:
    """Check a `RadiusNeighbors` or a sparse matrix, and list each pair within `eps` from both its ends.

    If no metric was named, `is_precomputed` is None, and a sparse matrix must look like distances.
    """
    if isinstance(X, RadiusNeighbors):
        if X.radius is not None and X.radius < eps:
            raise ValueError(f"eps={eps:g} is more than the radius of {X.radius:g} that X was searched to")
        fault = (
            "X must hold the neighbours of rows among themselves, as radius_neighbors(rows, None, eps) does"
        )
        graph = _checked(X.indptr, X.indices, X.distances, fault)
        if not _is_mutual(graph, eps):
            raise ValueError(fault)
        return graph
    fault = (
        "X is a sparse matrix, which dbscan does not take as rows; use X.toarray(). "
        'For a square graph of distances, pass metric="precomputed"'
    )
    if is_precomputed is False or len(X.shape) != 2 or X.shape[0] != X.shape[1]:
        raise TypeError(fault)
    matrix = X.tocsr()
    graph = _checked(matrix.indptr, matrix.indices, matrix.data, "X is a malformed sparse matrix")
    if not is_precomputed and not (_is_mutual(graph, np.inf) and not matrix.diagonal().any()):
        raise TypeError(fault)
    return graph if _is_mutual(graph, eps) and not _repeats_a_pair(graph) else _both_ways(graph, eps)


def _checked(indptr: Any, indices: Any, distances: Any, fault: str) -> Graph:
    indptr, indices = (np.ascontiguousarray(values, np.int64) for values in (indptr, indices))
    distances = as_reals(distances, "X")
    if indptr.ndim != 1 or len(indptr) < 2:
        raise ValueError("X is empty: it has no rows")
    is_sound = (
        indptr[0] == 0 and (np.diff(indptr) >= 0).all() and indices.shape == distances.shape == (indptr[-1],)
    )
    if not is_sound or indices.min(initial=0) < 0 or indices.max(initial=0) >= len(indptr) - 1:
        raise ValueError(fault)
    if not distances.min(initial=0) >= 0:
        row = indptr.searchsorted((~(distances >= 0)).argmax(), side="right") - 1
        raise ValueError(f"row {row} of X has a distance that is negative or NaN")
    return Graph(indptr, indices, distances)


def _is_mutual(graph: Graph, limit: float) -> bool:
    def imbalance(rows: slice) -> int:
        return graph_search.imbalance_of_graph(graph, rows.start, rows.stop, limit)

    return sum_each(imbalance, _ranges(graph, len(graph.indptr) - 1)) == 0


def _repeats_a_pair(graph: Graph) -> bool:
    return graph_search.repeats_in_graph(graph, np.full(len(graph.indptr) - 1, -1))


def _both_ways(graph: Graph, limit: float) -> Graph:
    """The pairs that are within the limit in either direction, once each way and at distance 0."""
    n, near = len(graph.indptr) - 1, graph.distances <= np.float64(limit)
    rows, columns = np.repeat(np.arange(n), np.diff(graph.indptr))[near], graph.indices[near]
    pairs = np.sort(np.concatenate([rows * n + columns, columns * n + rows]))
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    return Graph(pairs.searchsorted(np.arange(n + 1) * n), pairs % n, np.zeros(len(pairs), np.float32))


def _ranges(graph: Graph, count: int) -> list[slice]:
    return row_ranges(count, _PAIR_COST * (1 + len(graph.indices) / len(graph.indptr)), 1)
