"""Search neighbourhoods that the caller already has."""

from typing import Any, NamedTuple

import numpy as np

from .._geometry.graph import both_ways, is_mutual, ranges_of, repeats_a_pair
from .._geometry.kernels.graph import Graph
from .._kernels.union_find import point_at_roots
from .._neighbors.graphs import as_square_graph
from .._neighbors.queries import RadiusNeighbors
from .._runtime.buffers import Array
from .._runtime.meter import run_metered
from .kernels import graph_search


class GraphSearch(NamedTuple):
    """A `Search` whose points, the `members`, and queries are row numbers."""

    graph: Graph
    members: Array

    def weigh(self, queries: Array, limit: float, weights: Array | None, enough: float) -> Array:
        """Every row is a member, and a query."""
        masses = np.empty(len(queries))

        def weigh(rows: slice) -> None:
            graph_search.weigh_in_graph(self.graph, rows.start, rows.stop, limit, weights, enough, masses)

        run_metered(weigh, ranges_of(self.graph, len(queries)))
        return masses

    def components(self, limit: float) -> Array:
        parents = np.arange(len(self.members))
        places = self._by_row(parents, -1)

        def link(part: slice) -> None:
            graph_search.link_in_graph(self.graph, self.members[part], limit, places, parents)

        run_metered(link, ranges_of(self.graph, len(parents)))
        point_at_roots(parents)
        return parents

    def lower_labels(self, queries: Array, limit: float, labels: Array, lowest: Array) -> None:
        by_row = self._by_row(labels, np.iinfo(labels.dtype).max)

        def lower(part: slice) -> None:
            graph_search.lowest_label_in_graph(self.graph, queries[part], limit, by_row, lowest[part])

        run_metered(lower, ranges_of(self.graph, len(queries)))

    def _by_row(self, values: Array, otherwise: int) -> Array:
        spread = np.full(len(self.graph.indptr) - 1, otherwise, values.dtype)
        spread[self.members] = values
        return spread


def as_neighborhoods(X: Any, eps: float, is_precomputed: bool | None) -> Graph:
    """Check a `RadiusNeighbors` or a sparse matrix, and list each pair within `eps` from both its ends.

    If no metric was named, `is_precomputed` is None, and a sparse matrix must look like distances.
    """
    if isinstance(X, RadiusNeighbors):
        if X.radius is not None and X.radius < eps:
            raise ValueError(f"eps={eps:g} is more than the radius of {X.radius:g} that X was searched to")
        graph = as_square_graph(X)
        if not is_mutual(graph, eps):
            raise ValueError(
                "X must hold the neighbours of rows among themselves, "
                "as radius_neighbors(rows, None, eps) does"
            )
        return graph
    fault = (
        "X is a sparse matrix, which dbscan does not take as rows; use X.toarray(). "
        'For a square graph of distances, pass metric="precomputed"'
    )
    if is_precomputed is False or len(X.shape) != 2 or X.shape[0] != X.shape[1]:
        raise TypeError(fault)
    matrix = X.tocsr()
    graph = as_square_graph(matrix)
    if not is_precomputed and not (is_mutual(graph, np.inf) and not matrix.diagonal().any()):
        raise TypeError(fault)
    return graph if is_mutual(graph, eps) and not repeats_a_pair(graph) else both_ways(graph, eps)
