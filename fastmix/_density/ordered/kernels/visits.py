"""Visit rows in the order of OPTICS: next comes the one that those before it reach most easily."""

import math
from typing import NamedTuple

from ...._geometry.kernels.graph import Graph
from ...._kernels.language import *
from ...._kernels.tournament import Tournament, replay


class Visits(NamedTuple):
    """The `ordering` so far, and by row: its core distance, its least reachability yet, the row that gave it
    that, and whether it has been visited. Nothing is reached from further than `max_eps`."""

    ordering: Indices
    cores: Doubles
    reachability: Doubles
    predecessors: Indices
    is_visited: Flags
    max_eps: float


@inline
def _comes_nearer(visits: Visits, row: int, other: int, distance: float) -> bool:
    reach = max(distance, visits.cores[row])
    if visits.is_visited[other] or reach >= visits.reachability[other] or reach > visits.max_eps:
        return False
    visits.reachability[other], visits.predecessors[other] = reach, row
    return True


@kernel
def visit_by_row(visits: Visits, step: int, row: int, distances: Vector) -> int:
    """Visit a row, given its distances to all. Returns the next."""
    visits.ordering[step], visits.is_visited[row] = row, True
    following = -1
    for other in range(len(distances)):
        if not visits.is_visited[other]:
            _ = _comes_nearer(visits, row, other, distances[other])
            if following < 0 or visits.reachability[other] < visits.reachability[following]:
                following = other
    return following


@float64_kernel
def visit_in_graph(visits: Visits, start: int, stop: int, graph: Graph, waiting: Tournament) -> None:
    """Make those steps. Rows wait by their reachability and then their number, with visited ones last."""
    for step in range(start, stop):
        row = waiting.winners[1]
        visits.ordering[step], visits.is_visited[row] = row, True
        waiting.keys[row], waiting.ranks[row] = math.inf, len(waiting.keys)
        replay(waiting, row)
        for e in range(graph.indptr[row], graph.indptr[row + 1]):
            other = graph.indices[e]
            if _comes_nearer(visits, row, other, graph.distances[e]):
                waiting.keys[other] = visits.reachability[other]
                replay(waiting, other)
