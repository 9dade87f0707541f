"""DBSCAN's searches in stored neighbourhoods."""

from typing import NamedTuple

from ..._kernels.blocks import weight_at
from ..._kernels.language import *
from ..._kernels.union_find import join


class Graph(NamedTuple):
    """In compressed rows. A row is its own neighbour, whether or not it lists itself.

    If there are no `distances`, every listed pair is within any limit.
    """

    indptr: Indices
    indices: Indices
    distances: Vector


@inline
def _is_within(graph: Graph, e: int, limit: float) -> bool:
    return len(graph.distances) == 0 or graph.distances[e] <= limit


@kernel
def weigh_in_graph(
    graph: Graph, start: int, stop: int, limit: float, weights: Doubles | None, enough: float, masses: Doubles
) -> None:
    for row in range(start, stop):
        mass = weight_at(weights, row)
        for e in range(graph.indptr[row], graph.indptr[row + 1]):
            if mass >= enough:
                break
            if _is_within(graph, e, limit) and graph.indices[e] != row:
                mass += weight_at(weights, graph.indices[e])
        masses[row] = mass


@kernel
def link_in_graph(graph: Graph, rows: Indices, limit: float, places: Indices, parents: Indices) -> None:
    """Join the `places` of some rows to those of their neighbours. A place of -1 joins nothing."""
    for i in range(len(rows)):
        own = places[rows[i]]
        for e in range(graph.indptr[rows[i]], graph.indptr[rows[i] + 1]):
            other = places[graph.indices[e]]
            if _is_within(graph, e, limit) and other >= 0 and parents[other] != parents[own]:
                join(parents, own, other)


@kernel
def lowest_label_in_graph(graph: Graph, rows: Indices, limit: float, labels: Labels, lowest: Labels) -> None:
    for i in range(len(rows)):
        for e in range(graph.indptr[rows[i]], graph.indptr[rows[i] + 1]):
            if _is_within(graph, e, limit):
                lowest[i] = min(lowest[i], labels[graph.indices[e]])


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
            imbalance += (
                sign * int(_is_within(graph, e, limit)) * _scrambled(min(row, other), max(row, other))
            )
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
