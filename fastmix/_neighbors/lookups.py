"""Checked queries of rows, of an index or of a precomputed matrix, behind one interface."""

import abc
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._geometry.given import as_distances, as_given_rows, require_distinct_codes
from .._geometry.kernels.formulas import largest_measure
from .._geometry.metrics import MetricName, as_metric
from .._geometry.search import as_algorithm, search_of
from .._kernels.heaps import Heaps, nearest_in_rows
from .._runtime.buffers import Array
from .._runtime.frames import aligned, names_of
from .._runtime.inputs import as_points, in_common_dtype
from .._runtime.pool import row_ranges, run_each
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
    def fill(self, heaps: Heaps) -> None: ...


class PointLookup(Lookup):
    """Of checked rows, or of an index. With no queries, each row asks for the others."""

    def __init__(
        self, known: Array | NeighborIndex, queries: Array | None, name: MetricName, algorithm: str = "auto"
    ) -> None:
        X = known.points if isinstance(known, NeighborIndex) else known
        self.skip_self = queries is None
        X, queries = in_common_dtype(X, X if queries is None else queries)
        metric = name.for_features(X.shape[1])
        if isinstance(known, NeighborIndex):
            self._search = known._search
        else:
            self._search = search_of(algorithm, metric, metric.prepare(X, "X"), len(queries))
        are_prepared = self.skip_self and not metric.prepare_queries
        self._queries = self._search.points if are_prepared else metric.queries(queries, "queries")
        self.n, self.m, self.dtype, self.reported_dtype = len(X), len(queries), self._queries.dtype, X.dtype

    def count_within(self, radius: float, sample: Array | None) -> Array:
        limit = largest_measure(self._search.formula, radius, np.empty(0, self.dtype))
        queries = self._queries if sample is None else self._queries[sample]
        return self._search.weigh(queries, limit, None, math.inf).astype(np.int64)

    def fill(self, heaps: Heaps) -> None:
        self._search.nearest(self._queries, self.skip_self, heaps)


class _MatrixLookup(Lookup):
    def __init__(self, X: Any, queries: Any, name: MetricName) -> None:
        known = as_distances(X, name, symmetric=False)
        self.n, self.skip_self = known.n, queries is None
        self._rows: Callable[[slice | Array], Array]
        if queries is None:
            self._rows, self.m, self.dtype = known.rows, known.n, known.dtype
        else:
            given = as_given_rows(aligned(queries, names_of(X), "queries"), "queries", known.n)
            self._rows, self.m, self.dtype = given.__getitem__, len(given), given.dtype
        self.reported_dtype = self.dtype
        query_nanoseconds = known.row_cost + 2.0 * self.n
        self._ranges = row_ranges(self.m, query_nanoseconds, 1)

    def count_within(self, radius: float, sample: Array | None) -> Array:
        def count(rows: slice | Array) -> Array:
            return (self._rows(rows) <= np.float64(radius)).sum(axis=1)

        return np.concatenate(run_each(count, self._ranges)) if sample is None else count(sample)

    def fill(self, heaps: Heaps) -> None:
        run_each(
            lambda rows: nearest_in_rows(self._rows(rows), rows.start, self.skip_self, heaps), self._ranges
        )


def as_lookup(
    X: Any, queries: Any, metric: str | None, p: float | None, alpha: float | None, algorithm: str
) -> Lookup:
    algorithm = as_algorithm(algorithm)
    if not isinstance(X, NeighborIndex):
        name = as_metric("euclidean" if metric is None else metric, p, alpha)
        if name.is_precomputed:
            return _MatrixLookup(X, queries, name)
        return _checked_point_lookup(X, queries, name, algorithm)
    if (metric, p, alpha) != (None, None, None) and as_metric(metric or X.metric, p, alpha) != X._name:
        raise ValueError(
            f"the index was built for metric={X.metric!r}, p={X.p}, alpha={X.alpha}; leave these out, "
            "or build another"
        )
    if algorithm not in ("auto", X.algorithm):
        raise ValueError(
            f"the index was built with algorithm={X.algorithm!r}; leave it out, or build another"
        )
    return _checked_point_lookup(X, queries, X._name, algorithm)


def _checked_point_lookup(X: Any, queries: Any, name: MetricName, algorithm: str) -> PointLookup:
    index = X if isinstance(X, NeighborIndex) else None
    queries = aligned(queries, names_of(X), "queries")
    require_distinct_codes(name, index.points if index else X, queries)
    X = index.points if index else as_points(X)
    if queries is not None:
        dtype = X.dtype if index else None
        queries = as_points(queries, "queries", features=X.shape[1], dtype=dtype, allow_empty=True)
    return PointLookup(index or X, queries, name, algorithm)
