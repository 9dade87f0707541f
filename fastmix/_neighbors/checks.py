"""Check the rows and queries of a search, and pick the kind of `Lookup` for them."""

from typing import Any

import numpy as np

from .._geometry.given import (
    as_distances,
    as_given_rows,
    as_metric_rows,
    as_rows_in_blocks,
    require_distinct_codes,
)
from .._geometry.gower.scale import GowerScale
from .._geometry.metrics import MetricName, as_metric
from .._geometry.plan import Searches, searches_in_blocks
from .._geometry.search import as_algorithm
from .._runtime.compact import CompactRows, DenseRows, as_common_rows, is_compact
from .._runtime.frames import aligned, names_of
from .blockwise import BlockLookup
from .index import NeighborIndex, precision_under, require_own_options
from .lookups import Lookup, MatrixLookup, PointLookup


def as_lookup(
    X: Any,
    queries: Any,
    metric: str | GowerScale | None,
    p: float | None,
    alpha: float | None,
    window: int | None,
    algorithm: str,
    dtype: Any = None,
) -> Lookup:
    algorithm = as_algorithm(algorithm)
    if not isinstance(X, NeighborIndex):
        name = as_metric("euclidean" if metric is None else metric, p, alpha, window)
        precision = precision_under(name, dtype)
        if name.is_precomputed:
            return _checked_matrix_lookup(X, queries, name)
        return _checked_point_lookup(X, queries, name, algorithm, precision)
    require_own_options(X, metric, p, alpha, window, algorithm)
    if (precision := precision_under(X._name, dtype)) is not None and precision != X.points.dtype:
        raise ValueError(f"the index was built in {X.points.dtype}; leave dtype out, or build another")
    return _checked_point_lookup(X, queries, X._name, algorithm, X.points.dtype)


def lookup_among(
    known: DenseRows | NeighborIndex, queries: DenseRows | None, name: MetricName, algorithm: str = "auto"
) -> Lookup:
    """Of checked rows, or of an index and queries in its dtype."""
    if queries is not None and not isinstance(known, NeighborIndex):
        known, queries = as_common_rows(known, queries)
    if isinstance(known, CompactRows):
        return BlockLookup(known, queries, name, algorithm)
    if not isinstance(queries, CompactRows):
        return PointLookup(known, queries, name, algorithm)
    if isinstance(known, NeighborIndex):
        return BlockLookup(known._search, queries, name, algorithm)
    metric = name.for_features(known.shape[1])
    return BlockLookup(
        Searches(algorithm, metric, metric.prepare(known, "X"), len(queries)), queries, name, algorithm
    )


def _checked_matrix_lookup(X: Any, queries: Any, name: MetricName) -> MatrixLookup:
    known = as_distances(X, name, symmetric=False)
    if queries is None:
        return MatrixLookup(known, skip_self=True)
    return MatrixLookup(as_given_rows(aligned(queries, names_of(X), "queries"), "queries", known.n))


def _checked_point_lookup(
    X: Any, queries: Any, name: MetricName, algorithm: str, dtype: np.dtype[Any] | None
) -> Lookup:
    index = X if isinstance(X, NeighborIndex) else None
    queries = aligned(queries, names_of(X), "queries")
    require_distinct_codes(name, index.points if index else X, queries, dtype=None if index else dtype)
    name = name.fitted(X)
    if index:
        X = index.points
    elif is_compact(X) and searches_in_blocks(algorithm, X.shape[1]):
        X = as_rows_in_blocks(X, name, "X", dtype=dtype)
    else:
        X = as_metric_rows(X, name, "X", dtype=dtype, allow_empty=False)
    if queries is not None:
        queries = as_rows_in_blocks(queries, name, "queries", X.shape[1], dtype)
    return lookup_among(index or X, queries, name, algorithm)
