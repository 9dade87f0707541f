"""Dijkstra's algorithm on the graph of the centres, between nodes with a surplus and nodes that are short."""

import math
from typing import NamedTuple

from ...._kernels.blocks import round_up
from ...._kernels.language import *
from ...._kernels.room import take_doubles, take_indices

# A search goes with the rows from nodes that have a surplus, or against them from one that is short.
FORWARD, BACKWARD = 1, -1
# A root seldom serves more nodes than this before its edges have given their cheapest rows.
_ENDS_A_ROOT = 4
# Of the clusters, those that may be at neither limit for a search from all roots to pay.
_MOST_LOOSE_SHARE = 0.25


class CenterGraph(NamedTuple):
    """The nodes are the k clusters, and then the *pool*, which stands for the play in their sizes.

    gaps[a, b] is at most the least gap of a row of a to b. With the `prices`, the edge's length is
    gaps[a, b] + prices[b] - prices[a], and that of a true gap is never negative.

    Each cluster has a quota from `fewest` to `most`, and its `surplus` is its size less that. An edge to the
    pool raises a quota, and one from it lowers a quota. Their gap is 0, or infinite if they cannot be taken.
    """

    gaps: DoubleMatrix
    prices: Doubles
    quotas: Indices
    surplus: Indices
    fewest: int
    most: int


class PathForest(NamedTuple):
    """The nodes in the `order` in which they were reached, each so many `steps` further than the last. Each
    has one of the `parents`, or -1, and was reached by the gap that it `paid`. An *end* `needs` some rows
    passed along its path. While a node is open, `left` is how much further it is, and its toll is its price
    times the search's direction; then both are infinite."""

    order: Indices
    steps: Doubles
    parents: Indices
    paid: Doubles
    needs: Indices
    left: Doubles
    tolls: Doubles
    spare: Doubles


@inline
def take_forest(room: Indices, nodes: int) -> PathForest:
    return PathForest(
        order=take_indices(room, nodes),
        steps=take_doubles(room, nodes),
        parents=take_indices(room, nodes),
        paid=take_doubles(room, nodes),
        needs=take_indices(room, nodes),
        left=take_doubles(room, round_up(nodes, LANES)),
        tolls=take_doubles(room, nodes),
        spare=take_doubles(room, nodes),
    )


@inline
def _nearest_open(left: Doubles) -> int:
    """Or -1. Rounding to reals keeps their order, so only those that round to the least need be compared."""
    lanes, nearest, least = splat(math.inf), -1, math.inf
    for first in range(0, len(left), LANES):
        lanes = minimum(load(left, first), lanes)
    rounded = smallest(lanes)
    for first in range(0, len(left), LANES):
        for offset in lanes_where(load(left, first) == rounded):
            if left[first + offset] < least:
                nearest, least = first + offset, left[first + offset]
        if least == 0:
            break
    return nearest


@helper
def _relax(
    gaps: Doubles, tolls: Doubles, a: int, toll: float, step: float, left: Doubles, parents: Indices
) -> None:
    """It has no branch, so that compilers put it in vectors of float64 whatever the reals are."""
    for b in range(len(tolls)):
        known, through, parent = left[b] - step, max(gaps[b] + (tolls[b] - toll), 0.0), parents[b]
        parents[b] = a if through < known else parent
        left[b] = min(through, known)


@inline
def _reprice(prices: Doubles, forest: PathForest, direction: int, count: int) -> None:
    """Make the forest's edges of length 0. The middle node keeps its price, and the others' changes are
    summed outwards from it, so that one far centre takes no digits from the rest."""
    middle, change = min(len(prices) // 2, count - 1), 0.0
    for place in range(middle, 0, -1):
        change += direction * forest.steps[place]
        prices[forest.order[place - 1]] += change
    change = 0.0
    for place in range(middle + 1, count):
        change += direction * forest.steps[place]
        prices[forest.order[place]] -= change
    for b in range(len(prices)):
        prices[b] -= change if forest.tolls[b] < math.inf else 0.0


@inline
def _plant(graph: CenterGraph, forest: PathForest) -> tuple[int, int]:
    """Choose the roots and the ends. Returns the direction, and how many ends are worth reaching.

    All the nodes with a surplus search together, unless the pool is much in use. It has but one path in a
    forest, and every cluster at neither limit is as near as it is. Then one cluster searches alone, and may
    stop at the pool whatever that needs: once the clusters have their quotas, the pool is in balance too.
    """
    surplus, pool = graph.surplus, len(graph.quotas)
    roots = rows = loose = worst = 0
    for c in range(pool):
        roots, rows = roots + int(surplus[c] > 0), rows + abs(surplus[c])
        loose += int(graph.quotas[c] > graph.fewest) & int(graph.quotas[c] < graph.most)
        worst = c if abs(surplus[c]) > abs(surplus[worst]) else worst
    is_alone = rows > 0 and (_MOST_LOOSE_SHARE * pool < loose or rows < 2 * abs(surplus[pool]))
    direction, ends = BACKWARD if is_alone and surplus[worst] < 0 else FORWARD, 0
    for b in range(len(forest.left)):
        is_root = b == worst if is_alone else b <= pool and surplus[b] > 0
        forest.left[b] = 0.0 if is_root else math.inf
    for b in range(pool + 1):
        forest.parents[b], forest.tolls[b] = -1, direction * graph.prices[b]
        forest.needs[b] = rows if is_alone and b == pool else max(-direction * surplus[b], 0)
        ends += int(forest.needs[b] > 0)
    return direction, 1 if is_alone else min(ends, _ENDS_A_ROOT * (roots + 1))


@inline
def edge_to(forest: PathForest, direction: int, node: int) -> tuple[int, int]:
    """The nodes that a row would leave and join, on the edge between this one and its parent."""
    parent = forest.parents[node]
    return parent if direction == FORWARD else node, node if direction == FORWARD else parent


@helper
def grow_forest(graph: CenterGraph, forest: PathForest) -> tuple[int, int]:
    """Find paths, and change the prices to suit. Returns the direction, and how many nodes were reached."""
    direction, wanted = _plant(graph, forest)
    count = 0
    while wanted > 0:
        node = _nearest_open(forest.left)
        if node < 0:
            break
        step, toll = forest.left[node], forest.tolls[node]
        forest.order[count], forest.steps[count], count = node, step, count + 1
        forest.left[node] = forest.tolls[node] = math.inf
        if forest.parents[node] >= 0:
            a, b = edge_to(forest, direction, node)
            forest.paid[node] = graph.gaps[a, b]
        wanted -= int(forest.needs[node] > 0)
        if wanted == 0:
            break
        for a in range(len(forest.spare) if direction == BACKWARD else 0):
            forest.spare[a] = graph.gaps[a, node]
        gaps = graph.gaps[node] if direction == FORWARD else forest.spare
        _relax(gaps, forest.tolls, node, toll, step, forest.left, forest.parents)
    _reprice(graph.prices, forest, direction, count)
    return direction, count
