"""Boruvka's minimum spanning tree on a k-d tree, whose order numbers the points.

Each round joins every set of points to its nearest other set. A point keeps a short list of the
nearest strangers, the points of other sets, and searches again only when all of those have joined it.
"""

import math
from typing import NamedTuple

from ..._geometry.kernels.formulas import Formula, finish, measure, measure_gap
from ..._geometry.kernels.kdtree import Tree
from ..._kernels.language import *
from ..._kernels.union_find import join
from .merges import Edges

LISTED = 4


class Forest(NamedTuple):
    """Per point: its set, its list, and a measure that no stranger is within. If `targets` is not
    -1, it is a stranger at just that measure. Per set: its shortest known way out, and the point
    that this leaves from. Per node: the set of all its points, or -1."""

    sets: Indices
    listed: IndexMatrix
    listed_measures: Matrix
    measures: Vector
    targets: Indices
    shortest: Vector
    exits: Indices
    node_sets: Indices


class Seekers(NamedTuple):
    """A Wide of points that search together, a lane each, and the nodes that they have yet to try."""

    picks: Indices
    block: Matrix
    sets: Vector
    listed: Matrix
    measures: Matrix
    stack: Indices


@inline
def _aim(forest: Forest, p: int) -> None:
    """At the first stranger on the list. If there is none, none is nearer than its last entry."""
    for r in range(LISTED):
        forest.measures[p] = forest.listed_measures[p, r]
        if forest.sets[forest.listed[p, r]] != forest.sets[p]:
            forest.targets[p] = forest.listed[p, r]
            return
    forest.targets[p] = -1


@float64_kernel
def consult_lists(forest: Forest, start: int, stop: int) -> None:
    """Replace the targets that have joined their point's set."""
    for p in range(start, stop):
        if forest.targets[p] >= 0 and forest.sets[forest.targets[p]] == forest.sets[p]:
            _aim(forest, p)


@float64_kernel
def find_exits(forest: Forest) -> None:
    for p in range(len(forest.sets)):
        own = forest.sets[p]
        if forest.targets[p] >= 0 and forest.measures[p] < forest.shortest[own]:
            forest.shortest[own], forest.exits[own] = forest.measures[p], p


@float64_kernel
def label_nodes(tree: Tree, forest: Forest) -> None:
    for node in range(2 * tree.first_leaf - 1, 0, -1):
        common = forest.sets[tree.starts[node]]
        if node < tree.first_leaf:
            common = common if forest.node_sets[2 * node] == forest.node_sets[2 * node + 1] == common else -1
        else:
            for p in range(tree.starts[node], tree.stops[node]):
                common = common if forest.sets[p] == common else -1
        forest.node_sets[node] = common


@inline
def _may_hold_better(tree: Tree, formula: Formula, forest: Forest, node: int, seekers: Seekers) -> bool:
    least = splat_wide(0.0)
    for j in range(len(tree.columns)):
        x = load_wide(seekers.block[j], 0)
        gap = maximum(tree.lower[j, node] - x, x - tree.upper[j, node])
        least = measure_gap(formula, least, maximum(gap, 0.0))
    near = least < load_wide(seekers.measures[LISTED - 1], 0)
    return lane_bits(near & (load_wide(seekers.sets, 0) != forest.node_sets[node])) != 0


@inline
def _nearer_child(tree: Tree, node: int, point: Vector) -> int:
    left, lead = 2 * node, 0.0
    for j in range(len(point)):
        to_left = max(tree.lower[j, left] - point[j], point[j] - tree.upper[j, left], 0.0)
        to_right = max(tree.lower[j, left + 1] - point[j], point[j] - tree.upper[j, left + 1], 0.0)
        lead += to_left * to_left - to_right * to_right
    return left + (lead > 0)


@inline
def _insert(measured: Wide, p: int, seekers: Seekers) -> None:
    """Into each lane's sorted list, with no branch: the greater of each pair moves on."""
    point = splat_wide(p)
    for r in range(LISTED):
        held, held_point = load_wide(seekers.measures[r], 0), load_wide(seekers.listed[r], 0)
        better = measured < held
        store(seekers.measures[r], 0, minimum(measured, held))
        store(seekers.listed[r], 0, where(better, point, held_point))
        measured, point = maximum(measured, held), where(better, held_point, point)


@helper
def _seek(tree: Tree, formula: Formula, points: Matrix, forest: Forest, seekers: Seekers) -> None:
    stack, depth = seekers.stack, 1
    stack[0] = 1
    while depth > 0:
        depth -= 1
        node = stack[depth]
        if not _may_hold_better(tree, formula, forest, node, seekers):
            continue
        if node < tree.first_leaf:
            nearer = _nearer_child(tree, node, points[seekers.picks[0]])
            stack[depth], stack[depth + 1] = nearer ^ 1, nearer
            depth += 2
            continue
        for p in range(tree.starts[node], tree.stops[node]):
            measured = measure(formula, points[p], seekers.block, 0, splat_wide(0.0))
            near = measured < load_wide(seekers.measures[LISTED - 1], 0)
            better = near & (load_wide(seekers.sets, 0) != forest.sets[p])
            if lane_bits(better) != 0:
                _insert(where(better, measured, math.inf), p, seekers)


@inline
def _enlist(points: Matrix, forest: Forest, p: int, limit: float, seekers: Seekers, i: int) -> None:
    seekers.picks[i], seekers.sets[i] = p, forest.sets[p]
    for j in range(points.shape[1]):
        seekers.block[j, i] = points[p, j]
    for r in range(LISTED):
        seekers.listed[r, i], seekers.measures[r, i] = p, limit


@float64_kernel
def search_for_exits(
    tree: Tree, formula: Formula, points: Matrix, forest: Forest, start: int, stop: int, seekers: Seekers
) -> None:
    """Make new lists for the points that might offer their set a shorter way out than is known."""
    last_set, last_exit = -1, math.inf  # Other threads are reading `forest.shortest`.
    while start < stop:
        count = 0
        store(seekers.measures[LISTED - 1], 0, splat_wide(-1.0))
        while start < stop and count < WIDE:
            own = forest.sets[start]
            limit = min(forest.shortest[own], last_exit if own == last_set else math.inf)
            if forest.targets[start] < 0 and forest.measures[start] < limit:
                _enlist(points, forest, start, limit, seekers, count)
                count += 1
            start += 1
        _seek(tree, formula, points, forest, seekers)
        for i in range(count):
            p = seekers.picks[i]
            for r in range(LISTED):
                forest.listed[p, r] = int(seekers.listed[r, i])
                forest.listed_measures[p, r] = seekers.measures[r, i]
            _aim(forest, p)
            last_exit = min(forest.measures[p], last_exit if forest.sets[p] == last_set else math.inf)
            last_set = forest.sets[p]


@float64_kernel
def take_exits(formula: Formula, forest: Forest, edges: Edges, done: int) -> int:
    """Join each set along its shortest way out, and return the edges there now are."""
    for own in range(len(forest.sets)):
        p = forest.exits[own]
        # Only equally long edges can close a cycle, so it does not matter which is left out.
        if p >= 0 and join(forest.sets, p, forest.targets[p]):
            edges.first[done], edges.second[done] = p, forest.targets[p]
            edges.heights[done] = finish(formula, forest.measures[p])
            done += 1
        forest.shortest[own], forest.exits[own] = math.inf, -1
    return done
