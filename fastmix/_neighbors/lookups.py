"""Checked queries of rows, of an index or of a precomputed matrix, behind one interface."""

import abc
import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._geometry.distances import Distances
from .._geometry.kernels.formulas import largest_measure
from .._geometry.metrics import MetricName
from .._geometry.plan import Searches
from .._kernels.heaps import Heaps, nearest_in_rows
from .._runtime.buffers import Array
from .._runtime.inputs import in_common_dtype
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges
from .index import NeighborIndex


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

    @abc.abstractmethod
    def among(self, rows: Array) -> "Lookup":
        """The same queries of only some rows, of which they skip none."""


class SearchLookup(Lookup):
    """Of prepared rows. With `skip_self`, the queries are the rows, and each asks for the others."""

    def __init__(self, search: Searches, queries: Array, skip_self: bool = False) -> None:
        self._search, self._queries, self.skip_self = search, queries, skip_self
        self.n, self.m = len(search.points), len(queries)
        self.dtype = self.reported_dtype = queries.dtype

    def asking(self, picks: Array) -> Lookup:
        return SearchLookup(self._search, self._queries[picks])

    def among(self, rows: Array) -> Lookup:
        return SearchLookup(self._search.among(rows, self.m), self._queries)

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

    def among(self, rows: Array) -> Lookup:
        some = copy.copy(self)
        some._rows, some.n, some.skip_self = (
            lambda picks: self._rows(picks).take(rows, axis=1),
            len(rows),
            False,
        )
        return some

    def count_within(self, radius: float, sample: Array | None) -> Array:
        def count(rows: slice | Array) -> Array:
            return (self._rows(rows) <= np.float64(radius)).sum(axis=1)

        return np.concatenate(run_metered(count, self._ranges())) if sample is None else count(sample)

    def fill(self, heaps: Heaps, k: int | None) -> None:
        def search(rows: slice) -> None:
            nearest_in_rows(self._rows(rows), rows.start, self.skip_self, heaps)

        run_metered(search, self._ranges())

    def _ranges(self) -> list[slice]:
        return row_ranges(self.m, self._query_nanoseconds, 1)
