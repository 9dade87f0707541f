"""Dijkstra's algorithm on the graph of the centres, from all the nodes that have a surplus at once."""

import math
from typing import NamedTuple

from ...._kernels.blocks import round_up
from ...._kernels.language import *
from ...._kernels.room import take_doubles, take_indices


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


class Forest(NamedTuple):
    """The nodes in the `order` in which they were reached, each so many `steps` further than the last. Each
    has one of the `parents`, or -1, and was reached by the gap that it `paid`. While a node is open, `left`
    is how much further it is, and its toll is its price; then both are infinite."""

    order: Indices
    steps: Doubles
    parents: Indices
    paid: Doubles
    left: Doubles
    tolls: Doubles


@inline
def take_forest(room: Indices, nodes: int) -> Forest:
    return Forest(
        order=take_indices(room, nodes),
        steps=take_doubles(room, nodes),
        parents=take_indices(room, nodes),
        paid=take_doubles(room, nodes),
        left=take_doubles(room, round_up(nodes, LANES)),
        tolls=take_doubles(room, nodes),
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
    gaps: Doubles, tolls: Doubles, a: int, price: float, step: float, left: Doubles, parents: Indices
) -> None:
    """It has no branch, so that compilers put it in vectors of float64 whatever the reals are."""
    for b in range(len(tolls)):
        known, through, parent = left[b] - step, max(gaps[b] + (tolls[b] - price), 0.0), parents[b]
        parents[b] = a if through < known else parent
        left[b] = min(through, known)


@inline
def _reprice(prices: Doubles, forest: Forest, count: int) -> None:
    """Make the forest's edges of length 0. The middle node keeps its price, and the others' changes are
    summed outwards from it, so that one far centre takes no digits from the rest."""
    middle, change = min(len(prices) // 2, count - 1), 0.0
    for place in range(middle, 0, -1):
        change += forest.steps[place]
        prices[forest.order[place - 1]] += change
    change = 0.0
    for place in range(middle + 1, count):
        change += forest.steps[place]
        prices[forest.order[place]] -= change
    for b in range(len(prices)):
        prices[b] -= change if forest.tolls[b] < math.inf else 0.0


@helper
def grow_forest(graph: CenterGraph, forest: Forest) -> int:
    """Reach all the nodes that are short of rows, and change the prices to suit. Counts the nodes reached."""
    nodes, short, count = len(graph.prices), 0, 0
    for b in range(len(forest.left)):
        forest.left[b] = 0.0 if b < nodes and graph.surplus[b] > 0 else math.inf
    for b in range(nodes):
        forest.parents[b], forest.tolls[b] = -1, graph.prices[b]
        short += int(graph.surplus[b] < 0)
    while short > 0:
        a = _nearest_open(forest.left)
        if a < 0:
            break
        step = forest.left[a]
        forest.order[count], forest.steps[count], count = a, step, count + 1
        forest.left[a] = forest.tolls[a] = math.inf
        forest.paid[a] = graph.gaps[max(forest.parents[a], 0), a]
        short -= int(graph.surplus[a] < 0)
        _relax(graph.gaps[a], forest.tolls, a, graph.prices[a], step, forest.left, forest.parents)
    _reprice(graph.prices, forest, count)
    return count
