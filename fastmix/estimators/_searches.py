"""Neighbour searches under scikit-learn's metrics. With no queries, each row asks for the other rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .. import NeighborIndex, Neighbors, knn, radius_neighbors
from .._geometry.given import as_given_rows
from .._neighbors.lookups import MatrixLookup
from .._neighbors.queries import nearest
from .._runtime.buffers import Array
from .._runtime.settings import job
from ._metrics import EstimatorMetric, as_dense


class Pairs(NamedTuple):
    """Each of the `queries` is at its distance from its one of the `rows`. There are `m` queries in all."""

    m: int
    queries: Array
    rows: Array
    distances: Array

    @classmethod
    def of_graph(cls, graph: Any) -> Self:
        """The stored entries of a CSR matrix, zeros included."""
        if not (graph.data >= 0).all():
            raise ValueError("Negative values in data: a precomputed distance is negative or NaN")
        m = graph.shape[0]
        queries = np.repeat(np.arange(m), np.diff(graph.indptr))
        return cls(m, queries, graph.indices.astype(np.int64), graph.data.astype(np.float64))

    def picked(self, picks: Array) -> Self:
        return type(self)(self.m, self.queries[picks], self.rows[picks], self.distances[picks])

    def without_self(self) -> Self:
        return self.picked(self.queries != self.rows)

    def nearest_first(self) -> Self:
        return self.picked(np.lexsort((self.rows, self.distances, self.queries)))

    @property
    def indptr(self) -> Array:
        return np.append(0, np.bincount(self.queries, minlength=self.m).cumsum())

    def first(self, k: int) -> Neighbors:
        """Of pairs that are in order."""
        indptr = self.indptr
        if (counts := np.diff(indptr)).min() < k:
            raise ValueError(
                f"{k} neighbors per sample are required, but row {counts.argmin()} of the graph "
                f"has only {counts.min()}"
            )
        picks = indptr[:-1, None] + np.arange(k)
        return Neighbors(self.rows[picks], self.distances[picks])

    def as_graph(self, n: int) -> Any:
        """Of pairs that are in order of their queries."""
        return sparse.csr_matrix((self.distances, self.rows, self.indptr), shape=(self.m, n))


class IndexSearch(NamedTuple):
    """By fastmix's kernels."""

    known: NeighborIndex
    metric: EstimatorMetric

    def nearest(self, queries: Any, k: int) -> Neighbors:
        return knn(self.known, self._rows(queries), k)

    def within(self, queries: Any, radius: float) -> Pairs:
        found = radius_neighbors(self.known, self._rows(queries), radius)
        m = len(found.indptr) - 1
        return Pairs(m, np.repeat(np.arange(m), np.diff(found.indptr)), found.indices, found.distances)

    def _rows(self, queries: Any) -> Array | None:
        return None if queries is None else self.metric.rows(queries)


class MeasuredSearch(NamedTuple):
    """Among distances that scikit-learn measures or that the caller gives, as a matrix or a sparse graph."""

    known: Any
    metric: EstimatorMetric

    @job
    def nearest(self, queries: Any, k: int) -> Neighbors:
        if self._is_graph(queries):
            return self.within(queries, np.inf).first(k)
        width = k + (queries is None)
        found = [nearest(MatrixLookup(block), width) for block in self._blocks(queries)]
        rows, distances = np.vstack([f.indices for f in found]), np.vstack([f.distances for f in found])
        if queries is not None:
            return Neighbors(rows, distances)
        asking = np.arange(len(rows)).repeat(width)
        return Pairs(len(rows), asking, rows.ravel(), distances.ravel()).without_self().first(k)

    @job
    def within(self, queries: Any, radius: float) -> Pairs:
        if self._is_graph(queries):
            pairs = Pairs.of_graph(self.known if queries is None else queries)
            pairs = pairs.picked(pairs.distances <= radius)
        else:
            m, parts = 0, []
            for block in self._blocks(queries):
                asking, rows = np.nonzero(block <= np.float64(radius))
                parts.append((m + asking, rows, block[asking, rows]))
                m += len(block)
            pairs = Pairs(m, *map(np.concatenate, zip(*parts, strict=True)))
        return (pairs.without_self() if queries is None else pairs).nearest_first()

    def _is_graph(self, queries: Any) -> bool:
        return self.metric.is_precomputed and sparse.issparse(self.known if queries is None else queries)

    def _blocks(self, queries: Any) -> Iterator[Array]:
        queries = self.known if queries is None else queries
        if self.metric.is_precomputed:
            return iter([as_given_rows(as_dense(queries), "X", self.known.shape[0])])
        return self.metric.blocks(queries, self.known)
