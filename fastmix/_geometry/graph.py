"""Check, filter and reorder sparse graphs of distances. A stored 0 is a pair like any other."""

from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.inputs import as_reals
from .._runtime.pool import row_ranges, sum_each
from .kernels.graph import Graph, imbalance_of_graph, list_both_ends, repeats_in_graph

# In nanoseconds for each stored pair.
_PAIR_COST = 3.0


def as_graph(
    indptr: Any, indices: Any, distances: Any, fault: str, n_columns: int | None = None, name: str = "X"
) -> Graph:
    """From the caller's arrays; square unless `n_columns` is given. `fault` says that it is malformed."""
    indptr, indices = (np.ascontiguousarray(values, np.int64) for values in (indptr, indices))
    distances = as_reals(distances, name)
    if indptr.ndim != 1 or len(indptr) < 2:
        raise ValueError(f"{name} is empty: it has no rows")
    is_sound = (
        indptr[0] == 0 and (np.diff(indptr) >= 0).all() and indices.shape == distances.shape == (indptr[-1],)
    )
    n_columns = len(indptr) - 1 if n_columns is None else n_columns
    if not is_sound or indices.min(initial=0) < 0 or indices.max(initial=0) >= n_columns:
        raise ValueError(fault)
    if not distances.min(initial=0) >= 0:
        row = indptr.searchsorted((~(distances >= 0)).argmax(), side="right") - 1
        raise ValueError(f"row {row} of {name} has a distance that is negative or NaN")
    return Graph(indptr, indices, distances)


def graph_of_pairs(m: int, owners: Array, indices: Array, distances: Array) -> Graph:
    """Of m rows, from pairs in the order of their `owners`."""
    return Graph(owners.searchsorted(np.arange(m + 1)), indices, distances)


def graph_where(is_stored: Array, matrix: Array) -> Graph:
    """Of some entries of a dense matrix."""
    owners, indices = np.nonzero(is_stored)
    return graph_of_pairs(len(matrix), owners, indices.copy(), matrix[is_stored])


def graph_of_lists(indices: Array, distances: Array) -> Graph:
    """From (m, k) tables."""
    m, k = indices.shape
    return Graph(np.arange(m + 1) * k, indices.ravel(), distances.ravel())


def graph_of_edges(n: int, first: Array, second: Array, distances: Array) -> Graph:
    """Of n rows, with each edge listed from both its ends. An edge that is given twice is listed twice."""
    counts = np.bincount(first, minlength=n) + np.bincount(second, minlength=n)
    indptr = np.append(0, counts.cumsum())
    graph = Graph(indptr, np.empty(indptr[-1], np.int64), np.empty(indptr[-1], distances.dtype))
    list_both_ends(first, second, distances, indptr[:-1].copy(), graph)
    return graph


def require_scipy(purpose: str) -> None:
    try:
        import scipy.sparse  # noqa: F401
    except ImportError as error:
        raise ImportError(f"{purpose} needs SciPy; pip install scipy") from error


def to_scipy(graph: Graph, n_columns: int | None) -> Any:
    """A checked copy, since SciPy trusts the indices and may reorder them in place."""
    require_scipy("a sparse graph")
    from scipy.sparse import csr_array

    n_columns = int(graph.indices.max(initial=-1)) + 1 if n_columns is None else n_columns
    shape = len(graph.indptr) - 1, n_columns
    matrix = csr_array((graph.distances, graph.indices, graph.indptr), shape=shape, copy=True)
    matrix.check_format()
    return matrix


def owners_of(graph: Graph) -> Array:
    """The row that lists each pair."""
    return np.repeat(np.arange(len(graph.indptr) - 1), np.diff(graph.indptr))


def only(graph: Graph, is_kept: Array) -> Graph:
    dropped_before = np.flatnonzero(~is_kept).searchsorted(graph.indptr)
    return Graph(graph.indptr - dropped_before, graph.indices[is_kept], graph.distances[is_kept])


def without_loops(graph: Graph) -> Graph:
    return only(graph, owners_of(graph) != graph.indices)


def nearest_first(graph: Graph) -> Graph:
    """Equal distances are in the order of their indices."""
    order = np.lexsort((graph.indices, graph.distances, owners_of(graph)))
    return Graph(graph.indptr, graph.indices[order], graph.distances[order])


def is_mutual(graph: Graph, limit: float) -> bool:
    """Whether each pair within the limit is listed from both its ends."""
    ranges = ranges_of(graph, len(graph.indptr) - 1)
    return sum_each(lambda rows: imbalance_of_graph(graph, rows.start, rows.stop, limit), ranges) == 0


def repeats_a_pair(graph: Graph) -> bool:
    return repeats_in_graph(graph, np.full(len(graph.indptr) - 1, -1))


def both_ways(graph: Graph, limit: float) -> Graph:
    """The pairs that are within the limit in either direction, once each way, at their least distance."""
    n, near = len(graph.indptr) - 1, graph.distances <= np.float64(limit)
    rows, columns = owners_of(graph)[near], graph.indices[near]
    keys = np.concatenate([rows * n + columns, columns * n + rows])
    order = keys.argsort()
    keys, distances = keys[order], np.tile(graph.distances[near], 2)[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    return graph_of_pairs(n, *np.divmod(keys[firsts], n), np.minimum.reduceat(distances, firsts))


def undirected(graph: Graph) -> Graph:
    """Each pair of distinct rows at a finite distance, from both its ends, in float64."""
    pairs = both_ways(without_loops(graph), float(np.finfo(np.float64).max))
    return pairs._replace(distances=pairs.distances.astype(np.float64, copy=False))


def ranges_of(graph: Graph, count: int) -> list[slice]:
    """Of so many of its rows."""
    return row_ranges(count, _PAIR_COST * (1 + len(graph.indices) / len(graph.indptr)), 1)
