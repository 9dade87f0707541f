"""Find how far each query must reach to take in a given weight of points, by counting them.

A heap of a thousand neighbours is slow to keep. But successive queries lie near each other, and so do their
answers. So the measures within a little more than the last answer are kept as they come, a vector at a time,
and the answer is found among them by bisection.
"""

import math
from typing import NamedTuple

from ..._kernels.language import *
from .formulas import Formula, measure
from .kdtree import Tree
from .tree_walk import Walk, any_node, descend, start_walk

# The first limit is this many times the guess. Each miss squares the factor.
_FIRST_SPREAD = 1.2
_LARGEST = 1e308


class Counting(NamedTuple):
    """Among the `weights` of a tree's points, find `enough`.

    `kept` is scratch for the measures and weights of all the points, with each leaf padded to whole vectors.
    """

    formula: Formula
    weights: Vector | None
    enough: float
    kept: Matrix


@inline
def _keep_within(tree: Tree, work: Counting, query: Vector, limit: float, walk: Walk) -> int:
    """Returns the places filled, in which other points weigh 0. It stops once it has enough copies."""
    count, copies = 0, splat(0.0)
    level, node = any_node(walk, start_walk(tree, work.formula, query, walk), limit)
    while node > 0 and total(copies) < work.enough:
        if node < tree.first_leaf:
            level = descend(tree, work.formula, query, walk, level, node)
        else:
            for i in range(tree.starts[node], tree.stops[node], LANES):
                measured, weights = measure(work.formula, query, tree.columns, i, splat(0.0)), splat(1.0)
                if work.weights is not None:
                    weights = load_first(work.weights, i, tree.stops[node] - i)
                is_near = (measured <= limit) & (lane_numbers() < tree.stops[node] - i)
                store(work.kept[0], count, where(is_near, measured, math.inf))
                store(work.kept[1], count, where(is_near, weights, 0.0))
                copies += where(is_near & (measured <= 0), weights, 0.0)
                count += LANES * int(lane_bits(is_near) != 0)
        level, node = any_node(walk, level, limit)
    return count


@inline
def _split_at(kept: Matrix, count: int, limit: float) -> tuple[float, float, float]:
    """The weight within the limit, the greatest measure that is within it, and the least that is not."""
    mass, under, over = splat(0.0), splat(0.0), splat(math.inf)
    for i in range(0, count, LANES):
        measured = load(kept[0], i)
        mass += where(measured <= limit, load(kept[1], i), 0.0)
        under = maximum(where(measured <= limit, measured, 0.0), under)
        over = minimum(where(measured <= limit, math.inf, measured), over)
    return total(mass), largest(under), smallest(over)


@inline
def _limit_near(guess: float, tree: Tree, work: Counting, query: Vector, walk: Walk) -> float:
    spread, low, high, count = _FIRST_SPREAD, 0.0, guess, 0
    while True:
        limit = min(guess * spread, _LARGEST)
        count = _keep_within(tree, work, query, limit, walk)
        mass, high, _ = _split_at(work.kept, count, limit)
        if mass >= work.enough or limit == _LARGEST:
            break
        spread, low = spread * spread, limit
    probe = guess / _FIRST_SPREAD
    while low < high:
        mass, under, over = _split_at(work.kept, count, probe if low <= probe < high else low)
        if mass >= work.enough:
            high = under
        else:
            low = over
        probe = low + (high - low) / 2
    return high


@float64_kernel
def limits_in_tree(
    tree: Tree, work: Counting, queries: Matrix, picks: Indices, guess: float, limits: Doubles, walk: Walk
) -> float:
    """The `guess` is positive, and decides only the time taken. Returns one for the next queries."""
    for p in range(len(picks)):
        limit = _limit_near(guess, tree, work, queries[picks[p]], walk)
        limits[picks[p]], guess = limit, limit if limit > 0 else guess
    return guess
