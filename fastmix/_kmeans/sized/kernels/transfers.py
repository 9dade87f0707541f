"""Pass rows along the cheapest paths, from clusters that have too many to those that have too few.

Paths are found by bounds on the gaps. One is taken only if the exact gaps of its edges are no greater, so
every row stays with a centre that is cheapest for it. Otherwise the bounds are mended, for the next search.
"""

import math
from typing import NamedTuple

from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_indices, take_vector
from .cheapest_paths import CenterGraph, PathForest, edge_to, grow_forest, take_forest
from .move_queues import MEASURED, Members, Queues, cheapest_move, move_member
from .priced_search import Sites, at_least, at_most, measure_row


class _Route(NamedTuple):
    """The path from a root of the `forest` to its node `end`. `movers` has the row for each node's edge."""

    forest: PathForest
    direction: int
    end: int
    movers: Indices


@inline
def _may_serve(graph: CenterGraph, route: _Route) -> bool:
    """Whether its end and root still need it, and no edge is known to be longer than in the search."""
    node = route.end
    if route.forest.needs[node] == 0:
        return False
    while route.forest.parents[node] >= 0:
        a, b = edge_to(route.forest, route.direction, node)
        if graph.gaps[a, b] > max(route.forest.paid[node], graph.prices[a] - graph.prices[b]):
            return False
        node = route.forest.parents[node]
    return route.direction * graph.surplus[node] > 0


@helper
def _measure_route(
    members: Members, centers: Matrix, queues: Queues, graph: CenterGraph, route: _Route
) -> None:
    """Make its gaps exact, and find its movers."""
    node = route.end
    while route.forest.parents[node] >= 0:
        a, b = edge_to(route.forest, route.direction, node)
        if max(a, b) < len(centers):
            graph.gaps[a, b] = math.inf
            if members.sizes[a] > 0:
                route.movers[node], graph.gaps[a, b] = cheapest_move(members, centers, queues, a, b)
        node = route.forest.parents[node]


@inline
def _change_quota(graph: CenterGraph, c: int, change: int) -> None:
    graph.quotas[c] += change
    graph.gaps[c, len(graph.quotas)] = 0.0 if graph.quotas[c] < graph.most else math.inf
    graph.gaps[len(graph.quotas), c] = 0.0 if graph.quotas[c] > graph.fewest else math.inf


@helper
def _pass_along(
    members: Members, sites: Sites, queues: Queues, graph: CenterGraph, route: _Route, costs: Vector
) -> None:
    node, pool, d = route.end, len(sites.centers), members.X.shape[1]
    route.forest.needs[node] -= 1
    while route.forest.parents[node] >= 0:
        a, b = edge_to(route.forest, route.direction, node)
        graph.surplus[a] -= 1
        graph.surplus[b] += 1
        if max(a, b) == pool:
            _change_quota(graph, min(a, b), 1 if b == pool else -1)
        else:
            i, gaps = route.movers[node], graph.gaps[b]
            move_member(members, queues, i, b)
            measure_row(members.X[i], sites.strips, costs)
            members.choices.own[i] = at_most(costs[b], d)
            own = members.choices.own[i]
            for c in range(pool):
                gaps[c] = min(gaps[c], at_least(costs[c], d) - own)
            queues.counts[MEASURED] += pool
        node = route.forest.parents[node]


@kernel_with_room
def transfer(
    room: Indices, members: Members, sites: Sites, queues: Queues, graph: CenterGraph, work: float
) -> bool:
    """Go on for about so many nanoseconds. Returns whether every cluster has its quota."""
    nodes, row_cost = len(graph.prices), 2 + members.X.shape[1] / 8
    open_room(room)
    forest = take_forest(room, nodes)
    movers, costs = take_indices(room, nodes), take_vector(room, len(sites.strips) * MAX_LANES)
    if is_short(room):
        return False
    queues.counts[MEASURED] = 0
    while queues.counts[MEASURED] * row_cost < work:
        direction, count = grow_forest(graph, forest)
        if count == 0:
            return True
        for place in range(count):
            route = _Route(forest, direction, forest.order[place], movers)
            if _may_serve(graph, route):
                _measure_route(members, sites.centers, queues, graph, route)
            while _may_serve(graph, route):
                _pass_along(members, sites, queues, graph, route, costs)
                _measure_route(members, sites.centers, queues, graph, route)
                if queues.counts[MEASURED] * row_cost > work:
                    return False
        work -= (count + 8) * (20 + nodes / 2)
    return False
