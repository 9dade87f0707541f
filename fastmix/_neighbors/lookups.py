"""Checked queries of rows, of an index or of a precomputed matrix, behind one interface."""

import abc
import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._geometry.distances import Distances
from .._geometry.given import as_distances, as_given_rows, as_metric_rows, require_distinct_codes
from .._geometry.gower.scale import GowerScale
from .._geometry.kernels.formulas import largest_measure
from .._geometry.metrics import MetricName, as_metric
from .._geometry.plan import Searches
from .._geometry.search import as_algorithm
from .._kernels.heaps import Heaps, nearest_in_rows
from .._runtime.buffers import Array
from .._runtime.frames import aligned, names_of
from .._runtime.inputs import in_common_dtype
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges, run_each
from .index import NeighborIndex, require_own_options


class Lookup(abc.ABC):
    """m queries of n rows. Distances are found in `dtype`, and reported in `reported_dtype`."""

    n: int
    m: int
    skip_self: bool
    dtype: np.dtype[Any]
    reported_dtype: np.dtype[Any]

    @abc.abstractmethod
    def count_within(self, radius: float, sample: Array | None) -> Array:
        """For the queries in `sample`, or for all."""

    @abc.abstractmethod
    def fill(self, heaps: Heaps, k: int | None) -> None:
        """`k` is given if each heap has that many places, and no radius."""

    @abc.abstractmethod
    def asking(self, picks: Array) -> "Lookup":
        """With only some of the queries, which skip no row."""


class SearchLookup(Lookup):
    """Of prepared rows. With `skip_self`, the queries are the rows, and each asks for the others."""

    def __init__(self, search: Searches, queries: Array, skip_self: bool = False) -> None:
        self._search, self._queries, self.skip_self = search, queries, skip_self
        self.n, self.m = len(search.points), len(queries)
        self.dtype = self.reported_dtype = queries.dtype

    def asking(self, picks: Array) -> Lookup:
        return SearchLookup(self._search, self._queries[picks])

    def count_within(self, radius: float, sample: Array | None) -> Array:
        limit = largest_measure(self._search.formula, radius, np.empty(0, self.dtype))
        queries = self._queries if sample is None else self._queries[sample]
        return self._search.plain.weigh(queries, limit, None, math.inf).astype(np.int64)

    def fill(self, heaps: Heaps, k: int | None) -> None:
        self._search.nearest(self._queries, self.skip_self, heaps, k)


class PointLookup(SearchLookup):
    """Of checked rows, or of an index. With no queries, each row asks for the others."""

    def __init__(
        self, known: Array | NeighborIndex, queries: Array | None, name: MetricName, algorithm: str = "auto"
    ) -> None:
        X, skip_self = known.points if isinstance(known, NeighborIndex) else known, queries is None
        X, queries = in_common_dtype(X, X if queries is None else queries)
        metric = name.for_features(X.shape[1])
        if isinstance(known, NeighborIndex):
            search = known._search
        else:
            search = Searches(algorithm, metric, metric.prepare(X, "X"), len(queries))
        are_prepared = skip_self and not metric.prepare_queries
        super().__init__(
            search, search.points if are_prepared else metric.queries(queries, "queries"), skip_self
        )
        self.reported_dtype = X.dtype


class MatrixLookup(Lookup):
    """Of the distances from each query to the rows: those among the rows themselves, or an (m, n) array."""

    def __init__(self, given: Distances | Array, skip_self: bool = False) -> None:
        self._rows: Callable[[slice | Array], Array]
        if isinstance(given, Distances):
            self._rows, self.m, self.n, fetching = given.rows, given.n, given.n, given.row_cost
        else:
            self._rows, (self.m, self.n), fetching = given.__getitem__, given.shape, 0.0
        self.skip_self, self.dtype, self.reported_dtype = skip_self, given.dtype, given.dtype
        self._query_nanoseconds = fetching + 2.0 * self.n

    def asking(self, picks: Array) -> Lookup:
        some = copy.copy(self)
        some._rows, some.m, some.skip_self = lambda rows: self._rows(picks[rows]), len(picks), False
        return some

    def count_within(self, radius: float, sample: Array | None) -> Array:
        def count(rows: slice | Array) -> Array:
            return (self._rows(rows) <= np.float64(radius)).sum(axis=1)

        return np.concatenate(run_each(count, self._ranges())) if sample is None else count(sample)

    def fill(self, heaps: Heaps, k: int | None) -> None:
        def search(rows: slice) -> None:
            nearest_in_rows(self._rows(rows), rows.start, self.skip_self, heaps)

        run_metered(search, self._ranges())

    def _ranges(self) -> list[slice]:
        return row_ranges(self.m, self._query_nanoseconds, 1)


def as_lookup(
    X: Any,
    queries: Any,
    metric: str | GowerScale | None,
    p: float | None,
    alpha: float | None,
    algorithm: str,
) -> Lookup:
    algorithm = as_algorithm(algorithm)
    if not isinstance(X, NeighborIndex):
        name = as_metric("euclidean" if metric is None else metric, p, alpha)
        if name.is_precomputed:
            return _checked_matrix_lookup(X, queries, name)
        return _checked_point_lookup(X, queries, name, algorithm)
    require_own_options(X, metric, p, alpha, algorithm)
    return _checked_point_lookup(X, queries, X._name, algorithm)


def _checked_matrix_lookup(X: Any, queries: Any, name: MetricName) -> MatrixLookup:
    known = as_distances(X, name, symmetric=False)
    if queries is None:
        return MatrixLookup(known, skip_self=True)
    return MatrixLookup(as_given_rows(aligned(queries, names_of(X), "queries"), "queries", known.n))


def _checked_point_lookup(X: Any, queries: Any, name: MetricName, algorithm: str) -> PointLookup:
    index = X if isinstance(X, NeighborIndex) else None
    queries = aligned(queries, names_of(X), "queries")
    require_distinct_codes(name, index.points if index else X, queries)
    name = name.fitted(X)
    X = index.points if index else as_metric_rows(X, name, "X", allow_empty=False)
    if queries is not None:
        queries = as_metric_rows(queries, name, "queries", X.shape[1], X.dtype if index else None)
    return PointLookup(index or X, queries, name, algorithm)
