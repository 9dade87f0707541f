"""Check what DBSCAN was given, and make it ready to search."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._geometry.given import as_distances, as_rows
from .._geometry.kernels.formulas import Formula, largest_measure
from .._geometry.metrics import MetricName, as_metric
from .._geometry.plan import bulk_search_of, clusters_at_once, grid_for
from .._geometry.search import Search
from .._neighbors.graphs import is_sparse_matrix
from .._neighbors.index import NeighborIndex, require_own_options
from .._neighbors.queries import RadiusNeighbors
from .._runtime.buffers import Array
from .._runtime.machine import require_workspace
from .graph import GraphSearch, as_neighborhoods
from .grid import GridSearch, lattice_for
from .matrix import MatrixSearch


class Searchable(NamedTuple):
    """Prepared rows or row numbers, the measure that `eps` is, and what makes a search of some of them."""

    points: Array
    limit: float
    indexer: Callable[[Array], Search]
    # Given if the rows are so few that one kernel should do everything.
    small_formula: Formula | None = None


def as_searchable(
    X: Any, eps: float, metric: Any, p: Any, alpha: Any, window: Any, algorithm: str, sample_weight: Any
) -> tuple[MetricName, Array | None, Searchable]:
    """The metric, the checked rows if there are any, and how to search them."""
    if isinstance(X, NeighborIndex):
        require_own_options(X, metric, p, alpha, window, algorithm)
        name = X._name.require_symmetry("dbscan")
        return name, X.points, _prepare(X.points, name, eps, X.algorithm)
    name = as_metric("euclidean" if metric is None else metric, p, alpha, window).require_symmetry("dbscan")
    if isinstance(X, RadiusNeighbors) or is_sparse_matrix(X):
        graph = as_neighborhoods(X, eps, None if metric is None else name.is_precomputed)
        rows = np.arange(len(graph.indptr) - 1)
        return MetricName("precomputed"), None, Searchable(rows, eps, functools.partial(GraphSearch, graph))
    if name.is_precomputed:
        distances = as_distances(X, name)
        return (
            name,
            None,
            Searchable(np.arange(distances.n), eps, functools.partial(MatrixSearch, distances)),
        )
    name = name.fitted(X, sample_weight=sample_weight)
    X = as_rows(X, name)
    return name, X, _prepare(X, name, eps, algorithm)


def _prepare(X: Array, name: MetricName, eps: float, algorithm: str) -> Searchable:
    require_workspace("DBSCAN", len(X), 40 + 8 * X.shape[1])
    metric = name.for_features(X.shape[1])
    points = metric.prepare(X.astype(np.float64, copy=False), "X")
    limit = largest_measure(metric.formula, eps, np.empty(0))
    is_small = clusters_at_once(algorithm, metric.formula, points)
    if not is_small and (lattice := grid_for(algorithm, lambda: lattice_for(metric.formula, points, limit))):
        return Searchable(points, limit, lambda rows: GridSearch(metric.formula, rows, lattice))
    return Searchable(
        points,
        limit,
        lambda rows: bulk_search_of(algorithm, metric, rows),
        metric.formula if is_small else None,
    )
