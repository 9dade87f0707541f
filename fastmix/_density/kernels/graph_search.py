"""Searches in stored neighbourhoods. A row is its own neighbour, whether or not it lists itself."""

import math

from ..._geometry.kernels.graph import Graph, is_within
from ..._kernels.blocks import weight_at
from ..._kernels.language import *
from ..._kernels.union_find import join


@kernel
def weigh_in_graph(
    graph: Graph, start: int, stop: int, limit: float, weights: Doubles | None, enough: float, masses: Doubles
) -> None:
    for row in range(start, stop):
        mass = weight_at(weights, row)
        for e in range(graph.indptr[row], graph.indptr[row + 1]):
            if mass >= enough:
                break
            if is_within(graph, e, limit) and graph.indices[e] != row:
                mass += weight_at(weights, graph.indices[e])
        masses[row] = mass


@kernel
def link_in_graph(graph: Graph, rows: Indices, limit: float, places: Indices, parents: Indices) -> None:
    """Join the `places` of some rows to those of their neighbours. A place of -1 joins nothing."""
    for i in range(len(rows)):
        own = places[rows[i]]
        for e in range(graph.indptr[rows[i]], graph.indptr[rows[i] + 1]):
            other = places[graph.indices[e]]
            if is_within(graph, e, limit) and other >= 0 and parents[other] != parents[own]:
                join(parents, own, other)


@kernel
def lowest_label_in_graph(graph: Graph, rows: Indices, limit: float, labels: Labels, lowest: Labels) -> None:
    for i in range(len(rows)):
        for e in range(graph.indptr[rows[i]], graph.indptr[rows[i] + 1]):
            if is_within(graph, e, limit):
                lowest[i] = min(lowest[i], labels[graph.indices[e]])


@float64_kernel
def find_cores_in_graph(
    graph: Graph,
    owners: Indices,
    order: Indices,
    weights: Doubles | None,
    enough: float,
    masses: Doubles,
    cores: Doubles,
) -> None:
    """Take the pairs in `order` of distance, until the `masses`, at first the rows' own, are `enough`."""
    for row in range(len(cores)):
        cores[row] = 0.0 if masses[row] >= enough else math.inf
    for p in range(len(order)):
        row = owners[order[p]]
        if masses[row] < enough:
            masses[row] += weight_at(weights, graph.indices[order[p]])
            if masses[row] >= enough:
                cores[row] = graph.distances[order[p]]
