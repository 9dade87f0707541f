"""Walk a k-d tree from a query, leaving out the nodes that are too far away.

The 16 nodes four levels below any node are neighbours in memory, so a walk takes four levels a
step and measures all 16 boxes at once.
"""

import math
from typing import NamedTuple

from ..._kernels.language import *
from .formulas import Formula, measure_gap
from .kdtree import Tree

FANOUT = 16


class Walk(NamedTuple):
    """Per level: the first of FANOUT nodes, and each one's least measure, or infinity once visited."""

    firsts: Indices
    bounds: Matrix


@inline
def _measure_boxes(
    tree: Tree, formula: Formula, query: Vector, first: int, count: int, bounds: Vector
) -> None:
    for i in range(0, FANOUT, LANES):
        running = splat(0.0)
        for j in range(len(query)):
            gap = maximum(
                load(tree.lower[j], first + i) - query[j], query[j] - load(tree.upper[j], first + i)
            )
            running = measure_gap(formula, running, maximum(gap, 0.0))
        store(bounds, i, where(lane_numbers() < count - i, running, math.inf))


@inline
def start_walk(tree: Tree, formula: Formula, query: Vector, walk: Walk) -> int:
    """Begin at the level from which steps of four end on the leaves. Returns the walk's level."""
    first = 1 << ((lowest_bit(tree.first_leaf) - 1) % 4 + 1 if tree.first_leaf > 1 else 0)
    walk.firsts[0] = first
    _measure_boxes(tree, formula, query, first, first, walk.bounds[0])
    return 0


@inline
def descend(tree: Tree, formula: Formula, query: Vector, walk: Walk, level: int, node: int) -> int:
    walk.firsts[level + 1] = FANOUT * node
    _measure_boxes(tree, formula, query, FANOUT * node, FANOUT, walk.bounds[level + 1])
    return level + 1


@inline
def next_node(tree: Tree, walk: Walk, level: int, limit: float) -> tuple[int, int, float]:
    """The level, number and least measure of the next node within `limit`; node 0 at the end.

    Of equally near nodes, the one with the lowest row is first, so that ties are settled early.
    """
    while level >= 0:
        bounds, first = walk.bounds[level], walk.firsts[level]
        least = load(bounds, 0)
        for i in range(LANES, FANOUT, LANES):
            least = minimum(least, load(bounds, i))
        bound = smallest(least)
        if bound > limit or bound == math.inf:
            level -= 1
            continue
        ties = 0
        for i in range(0, FANOUT, LANES):
            ties |= lane_bits(load(bounds, i) == bound) << i
        chosen = lowest_bit(ties)
        for other in lanes_where(ties & (ties - 1)):
            if tree.lowest_row[first + other] < tree.lowest_row[first + chosen]:
                chosen = other
        _mark_visited(bounds, chosen)
        return level, first + chosen, bound
    return 0, 0, math.inf


@inline
def any_node(walk: Walk, level: int, limit: float) -> tuple[int, int]:
    """`next_node` in tree order, which is cheaper, for walks that must visit all within `limit`."""
    while level >= 0:
        bounds, near = walk.bounds[level], 0
        for i in range(0, FANOUT, LANES):
            near |= lane_bits((load(bounds, i) <= limit) & (load(bounds, i) < math.inf)) << i
        if near != 0:
            _mark_visited(bounds, lowest_bit(near))
            return level, walk.firsts[level] + lowest_bit(near)
        level -= 1
    return 0, 0


@inline
def _mark_visited(bounds: Vector, chosen: int) -> None:
    for i in range(0, FANOUT, LANES):  # A whole store, as the next load would stall on a part.
        store(bounds, i, where(lane_numbers() == chosen - i, math.inf, load(bounds, i)))
