"""The symmetric matrix of affinities, with a diagonal of 0: a SciPy CSR array, or a dense one."""

from typing import Any

import numpy as np

from .._geometry.distances import Distances
from .._geometry.graph import graph_of_lists, to_scipy, without_loops
from .._geometry.kernels.graph import Graph
from .._geometry.layout import scattered_rows
from .._neighbors.graphs import as_square_graph, is_sparse_matrix
from .._neighbors.lookups import Lookup
from .._neighbors.queries import nearest
from .._runtime.buffers import Array
from .._runtime.inputs import as_matrix, largest_magnitude
from .._runtime.machine import require_memory
from .._runtime.meter import run_metered
from .._runtime.pool import row_ranges

# The default width of the Gaussian is judged from so many rows.
_WIDTH_SAMPLE = 500
# In nanoseconds for each distance.
_EXP_COST = 10.0


def of_neighbors(lookup: Lookup, n_neighbors: int) -> Any:
    found = nearest(lookup, n_neighbors)
    return of_links(graph_of_lists(found.indices, found.distances))


def of_links(graph: Graph) -> Any:
    """1 where two rows list each other, and a half where only one does."""
    return _symmetric(graph._replace(distances=np.ones(len(graph.indices))))


def of_gaussian(distances: Distances, gamma: float) -> Array:
    n = distances.n
    require_memory(16 * n * n, f"The affinities of {n:,} rows", 'use affinity="neighbors"')
    matrix = np.empty((n, n))

    @np.errstate(over="ignore", under="ignore")
    def fill(rows: slice) -> None:
        np.exp(-gamma * np.square(distances.rows(rows), dtype=np.float64), out=matrix[rows])

    run_metered(fill, row_ranges(n, distances.row_cost + _EXP_COST * n, 4))
    np.fill_diagonal(matrix, 0)
    return matrix


def usual_gamma(distances: Distances, n_neighbors: int) -> float:
    """So that a typical row has an affinity of 1 / e to the last of its neighbours, not counting copies."""
    rows = scattered_rows(np.arange(distances.n), _WIDTH_SAMPLE)
    reaches = []
    for row in rows:
        others = distances.rows(slice(row, row + 1))[0]
        if len(others := others[others > 0]):
            reaches.append(np.partition(others, place := min(n_neighbors, len(others)) - 1)[place])
    return 1 / float(np.median(reaches)) ** 2 if reaches else 1.0


def as_affinities(X: Any) -> Any:
    """The mean of the caller's matrix and its transpose."""
    if is_sparse_matrix(X):
        cells = (X := X.tocsr()).data
    else:
        cells = X = as_matrix(X, "X", dtype=np.float64)
    largest = largest_magnitude(np.asarray(cells, np.float64), "X")
    if X.shape[0] != X.shape[1]:
        raise ValueError(f"precomputed affinities must be a square matrix, not of shape {X.shape}")
    if cells.min(initial=0) < 0:
        raise ValueError("X has a negative affinity")
    if is_sparse_matrix(X):
        graph = as_square_graph(X)
        return _symmetric(graph._replace(distances=graph.distances / np.float64(largest or 1)))
    require_memory(2 * X.nbytes, "A copy of the affinities", "give a sparse matrix")
    matrix = X / (2 * largest or 1)
    matrix += matrix.T
    np.fill_diagonal(matrix, 0)
    return matrix


def _symmetric(graph: Graph) -> Any:
    matrix = to_scipy(without_loops(graph), len(graph.indptr) - 1)
    matrix = (matrix + matrix.T) / 2
    matrix.eliminate_zeros()
    return matrix
