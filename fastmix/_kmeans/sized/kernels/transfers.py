"""Pass rows along the cheapest paths, from clusters that have too many to those that have too few.

Paths are found by bounds on the gaps. One is taken only if the exact gaps of its edges are no greater, so
every row stays with a centre that is cheapest for it. Otherwise the bounds are mended, for the next search.
"""

import math

from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_indices, take_vector
from .cheapest_paths import CenterGraph, Forest, grow_forest, take_forest
from .move_queues import MEASURED, Members, Queues, cheapest_move, move_member
from .priced_search import Sites, at_least, at_most, measure_row


@inline
def _root_of(forest: Forest, node: int) -> int:
    while forest.parents[node] >= 0:
        node = forest.parents[node]
    return node


@helper
def _is_open(
    members: Members,
    centers: Matrix,
    queues: Queues,
    graph: CenterGraph,
    forest: Forest,
    end: int,
    movers: Indices,
) -> bool:
    """Make the gaps exact on the path to a node, and note the row that each of its nodes would get."""
    b, is_open = end, True
    while forest.parents[b] >= 0:
        a = forest.parents[b]
        if max(a, b) < len(centers):
            graph.gaps[a, b] = math.inf
            if members.sizes[a] > 0:
                movers[b], graph.gaps[a, b] = cheapest_move(members, centers, queues, a, b)
        is_open = is_open and graph.gaps[a, b] <= max(forest.paid[b], graph.prices[a] - graph.prices[b])
        b = a
    return is_open


@inline
def _change_quota(graph: CenterGraph, c: int, change: int) -> None:
    graph.quotas[c] += change
    graph.gaps[c, len(graph.quotas)] = 0.0 if graph.quotas[c] < graph.most else math.inf
    graph.gaps[len(graph.quotas), c] = 0.0 if graph.quotas[c] > graph.fewest else math.inf


@helper
def _pass_along(
    members: Members,
    sites: Sites,
    queues: Queues,
    graph: CenterGraph,
    forest: Forest,
    end: int,
    movers: Indices,
    costs: Vector,
) -> None:
    b, pool, d = end, len(sites.centers), members.X.shape[1]
    while forest.parents[b] >= 0:
        a = forest.parents[b]
        if max(a, b) == pool:
            _change_quota(graph, min(a, b), 1 if b == pool else -1)
        else:
            i, gaps = movers[b], graph.gaps[b]
            move_member(members, queues, i, b)
            measure_row(members.X[i], sites.strips, costs)
            members.own[i] = own = at_most(costs[b], d)
            for c in range(pool):
                gaps[c] = min(gaps[c], at_least(costs[c], d) - own)
            queues.counts[MEASURED] += pool
        b = a
    graph.surplus[b] -= 1
    graph.surplus[end] += 1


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
        count = grow_forest(graph, forest)
        if count == 0:
            return True
        for place in range(count):
            end = forest.order[place]
            root = _root_of(forest, end) if graph.surplus[end] < 0 else end
            # After a path's last use, this also renews its gaps, which spares the next search a false start.
            is_wanted = graph.surplus[end] < 0 < graph.surplus[root]
            while is_wanted and _is_open(members, sites.centers, queues, graph, forest, end, movers):
                if not graph.surplus[end] < 0 < graph.surplus[root]:
                    break
                _pass_along(members, sites, queues, graph, forest, end, movers, costs)
                if queues.counts[MEASURED] * row_cost > work:
                    return False
        work -= count * (20 + nodes / 2)
    return False
