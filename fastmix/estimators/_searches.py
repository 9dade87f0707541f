"""Neighbour searches under scikit-learn's metrics. With no queries, each row asks for the other rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import NeighborIndex, Neighbors, knn, radius_neighbors
from .._geometry.given import as_given_rows
from .._geometry.graph import as_graph, graph_of_lists, graph_of_pairs, nearest_first, only, without_loops
from .._geometry.kernels.graph import Graph
from .._neighbors.lookups import MatrixLookup
from .._neighbors.queries import nearest
from .._runtime.buffers import Array
from .._runtime.settings import job
from ._metrics import EstimatorMetric, as_dense


def graph_of_csr(matrix: Any) -> Graph:
    if not (matrix.data >= 0).all():
        raise ValueError("Negative values in data: a precomputed distance is negative or NaN")
    distances, fault = matrix.data.astype(np.float64), "X is a malformed sparse matrix"
    return as_graph(matrix.indptr, matrix.indices, distances, fault, matrix.shape[1])


def first_listed(graph: Graph, k: int) -> Neighbors:
    if (counts := np.diff(graph.indptr)).min() < k:
        raise ValueError(
            f"{k} neighbors per sample are required, but row {counts.argmin()} of the graph "
            f"has only {counts.min()}"
        )
    picks = graph.indptr[:-1, None] + np.arange(k)
    return Neighbors(graph.indices[picks], graph.distances[picks])


class IndexSearch(NamedTuple):
    """By fastmix's kernels."""

    known: NeighborIndex
    metric: EstimatorMetric

    def nearest(self, queries: Any, k: int) -> Neighbors:
        return knn(self.known, self._rows(queries), k)

    def within(self, queries: Any, radius: float) -> Graph:
        found = radius_neighbors(self.known, self._rows(queries), radius)
        return Graph(found.indptr, found.indices, found.distances)

    def _rows(self, queries: Any) -> Array | None:
        return None if queries is None else self.metric.rows(queries)


class MeasuredSearch(NamedTuple):
    """Among distances that scikit-learn measures or that the caller gives, as a matrix or a sparse graph."""

    known: Any
    metric: EstimatorMetric

    @job
    def nearest(self, queries: Any, k: int) -> Neighbors:
        if self._is_graph(queries):
            return first_listed(self.within(queries, np.inf), k)
        width = k + (queries is None)
        found = [nearest(MatrixLookup(block), width) for block in self._blocks(queries)]
        rows, distances = np.vstack([f.indices for f in found]), np.vstack([f.distances for f in found])
        if queries is not None:
            return Neighbors(rows, distances)
        return first_listed(without_loops(graph_of_lists(rows, distances)), k)

    @job
    def within(self, queries: Any, radius: float) -> Graph:
        if self._is_graph(queries):
            graph = graph_of_csr(self.known if queries is None else queries)
            graph = only(graph, graph.distances <= radius)
        else:
            m, parts = 0, []
            for block in self._blocks(queries):
                asking, rows = np.nonzero(block <= np.float64(radius))
                parts.append((m + asking, rows, block[asking, rows]))
                m += len(block)
            graph = graph_of_pairs(m, *map(np.concatenate, zip(*parts, strict=True)))
        return nearest_first(without_loops(graph) if queries is None else graph)

    def _is_graph(self, queries: Any) -> bool:
        return self.metric.is_precomputed and sparse.issparse(self.known if queries is None else queries)

    def _blocks(self, queries: Any) -> Iterator[Array]:
        queries = self.known if queries is None else queries
        if self.metric.is_precomputed:
            return iter([as_given_rows(as_dense(queries), "X", self.known.shape[0])])
        return self.metric.blocks(queries, self.known)
