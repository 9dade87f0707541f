"""Check the graphs that callers give in place of rows."""

from typing import Any

from .._geometry.graph import as_graph, graph_of_lists
from .._geometry.kernels.graph import Graph
from .._runtime.frames import offers
from .queries import Neighbors, RadiusNeighbors


def is_neighbor_list(X: Any) -> bool:
    return isinstance(X, Neighbors | RadiusNeighbors)


def is_sparse_matrix(X: Any) -> bool:
    return offers(X, "tocsr")


def as_square_graph(X: Any, name: str = "X") -> Graph:
    """From a SciPy sparse matrix, or the neighbours of rows among themselves."""
    if not is_neighbor_list(X):
        if len(X.shape) != 2 or X.shape[0] != X.shape[1]:
            raise ValueError(f"{name} must be a square matrix, not of shape {X.shape}")
        X = X.tocsr()
        return as_graph(X.indptr, X.indices, X.data, f"{name} is a malformed sparse matrix", name=name)
    lists = graph_of_lists(X.indices, X.distances) if isinstance(X, Neighbors) else X
    fault = f"{name} must hold the neighbours of rows among themselves, as a search with queries=None does"
    if X.n_rows not in (None, len(lists.indptr) - 1):
        raise ValueError(fault)
    return as_graph(lists.indptr, lists.indices, lists.distances, fault, name=name)
