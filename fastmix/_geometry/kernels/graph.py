"""The one form of a sparse graph, and the passes over all its pairs."""

from typing import NamedTuple

from ..._kernels.language import *


class Graph(NamedTuple):
    """In compressed rows: row i lists indices[indptr[i] : indptr[i + 1]], at those `distances`.

    If there are no distances, every listed pair is within any limit.
    """

    indptr: Indices
    indices: Indices
    distances: Vector


@inline
def is_within(graph: Graph, e: int, limit: float) -> bool:
    return len(graph.distances) == 0 or graph.distances[e] <= limit


@inline
def _scrambled(a: int, b: int) -> int:
    """31 bits that depend on both. No product overflows."""
    mixed = (a * 1103515245 + (b >> 13)) & 0x7FFFFFFF
    mixed = ((mixed ^ (mixed >> 15) ^ b) & 0x7FFFFFFF) * 2246822519 >> 9 & 0x7FFFFFFF
    return (mixed ^ (mixed >> 14)) * 3266489917 >> 16 & 0x7FFFFFFF


@kernel
def imbalance_of_graph(graph: Graph, start: int, stop: int, limit: float) -> int:
    """A checksum of the pairs within `limit`, in which each cancels its mirror image."""
    imbalance = 0
    for row in range(start, stop):
        for e in range(graph.indptr[row], graph.indptr[row + 1]):
            other = graph.indices[e]
            sign = int(other > row) - int(other < row)
            imbalance += sign * int(is_within(graph, e, limit)) * _scrambled(min(row, other), max(row, other))
    return imbalance


@kernel
def repeats_in_graph(graph: Graph, last_seen_by: Indices) -> bool:
    """Whether a row lists a neighbour twice. `last_seen_by` starts at -1."""
    for row in range(len(last_seen_by)):
        for e in range(graph.indptr[row], graph.indptr[row + 1]):
            if last_seen_by[graph.indices[e]] == row:
                return True
            last_seen_by[graph.indices[e]] = row
    return False


@kernel
def list_both_ends(first: Indices, second: Indices, distances: Vector, free: Indices, graph: Graph) -> None:
    """`free` is the next place in each row's list."""
    for e in range(len(first)):
        for side in range(2):
            row, other = first[e] if side == 0 else second[e], second[e] if side == 0 else first[e]
            graph.indices[free[row]], graph.distances[free[row]] = other, distances[e]
            free[row] += 1
