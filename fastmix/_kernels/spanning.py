"""Minimum spanning trees: Prim's algorithm for any metric, and Boruvka's on a k-d tree."""

import math
from typing import NamedTuple

from .._backends.dialect import *
from .formulas import Formula, finish, measure
from .kdtree import Tree
from .merges import Edges, position_of_least
from .tree_walk import Walk, descend, next_node, start_walk
from .union_find import join


class Fringe(NamedTuple):
    """The points outside the tree, padded by MAX_WIDE: their `columns` and `rows`, and the measure
    to the nearest row inside, which is in `sources`."""

    columns: Matrix
    rows: Indices
    measures: Vector
    sources: Vector


class Forest(NamedTuple):
    """Per point, in tree order: its set, and a measure that no point of another set is within. If
    `targets` is not -1, it is such a point at just that measure. Per set: its shortest known way
    out, and the point that this leaves from. Per node: the set of all its points, or -1."""

    sets: Indices
    measures: Vector
    targets: Indices
    shortest: Vector
    exits: Indices
    node_sets: Indices


@kernel
def grow_prim(formula: Formula, fringe: Fringe, edges: Edges, start: int, stop: int, newest: Vector) -> None:
    """Add edges start to stop. The point that joined last waits just past the fringe."""
    columns = fringe.columns
    for e in range(start, stop):
        count = len(edges.heights) - e
        for j in range(len(newest)):
            newest[j] = columns[j, count]
        for i in range(0, count, WIDE):
            measured = measure(formula, newest, columns, i, splat_wide(0.0))
            closer = (measured < load_wide(fringe.measures, i)) & (lane_numbers_wide() < count - i)
            if lane_bits(closer) != 0:
                store(fringe.measures, i, where(closer, measured, load_wide(fringe.measures, i)))
                store(
                    fringe.sources, i, where(closer, float(fringe.rows[count]), load_wide(fringe.sources, i))
                )
        best, last = position_of_least(fringe.measures, count), count - 1
        edges.first[e], edges.second[e] = int(fringe.sources[best]), fringe.rows[best]
        edges.heights[e] = finish(formula, fringe.measures[best])
        for j in range(len(newest)):
            columns[j, best], columns[j, last] = columns[j, last], columns[j, best]
        fringe.rows[best], fringe.rows[last] = fringe.rows[last], fringe.rows[best]
        fringe.measures[best], fringe.sources[best] = fringe.measures[last], fringe.sources[last]
        fringe.measures[last] = math.inf


@kernel
def find_exits(forest: Forest) -> None:
    for p in range(len(forest.sets)):
        own = forest.sets[p]
        if forest.targets[p] >= 0 and forest.measures[p] < forest.shortest[own]:
            forest.shortest[own], forest.exits[own] = forest.measures[p], p


@kernel
def consult_neighbors(
    forest: Forest, neighbors: IndexMatrix, measures: Matrix, start: int, stop: int
) -> None:
    """Replace the targets that have joined their point's set, from the nearest neighbours if any is left."""
    k = neighbors.shape[1]
    for p in range(start, stop):
        own = forest.sets[p]
        if forest.targets[p] >= 0 and forest.sets[forest.targets[p]] == own:
            forest.targets[p] = -1
            forest.measures[p] = max(forest.measures[p], measures[p, k - 1])
            for r in range(k):
                if forest.sets[neighbors[p, r]] != own:
                    forest.targets[p], forest.measures[p] = neighbors[p, r], measures[p, r]
                    break


@kernel
def label_nodes(tree: Tree, forest: Forest) -> None:
    for node in range(2 * tree.first_leaf - 1, 0, -1):
        common = forest.sets[tree.starts[node]]
        if node < tree.first_leaf:
            common = common if forest.node_sets[2 * node] == forest.node_sets[2 * node + 1] == common else -1
        else:
            for p in range(tree.starts[node], tree.stops[node]):
                common = common if forest.sets[p] == common else -1
        forest.node_sets[node] = common


@kernel
def search_for_exits(
    tree: Tree, formula: Formula, points: Matrix, forest: Forest, start: int, stop: int, walk: Walk
) -> None:
    """Search from each point that might offer its set a shorter way out than is known."""
    measures = walk.bounds[len(walk.bounds) - 1]
    own, limit = -1, 0.0
    for p in range(start, stop):
        if forest.sets[p] != own:
            own = forest.sets[p]
            limit = forest.shortest[own]
        if forest.targets[p] >= 0 or forest.measures[p] >= limit:
            continue
        level, node, bound = next_node(tree, walk, start_walk(tree, formula, points[p], walk), limit)
        while node > 0:
            if bound < limit and forest.node_sets[node] != own:
                if node < tree.first_leaf:
                    level = descend(tree, formula, points[p], walk, level, node)
                else:
                    for i in range(tree.starts[node], tree.stops[node], LANES):
                        measured = measure(formula, points[p], tree.columns, i, splat(0.0))
                        store(measures, 0, measured)
                        for offset in lanes_where(
                            (measured < limit) & (lane_numbers() < tree.stops[node] - i)
                        ):
                            if forest.sets[i + offset] != own and measures[offset] < limit:
                                forest.targets[p], limit = i + offset, measures[offset]
            level, node, bound = next_node(tree, walk, level, limit)
        forest.measures[p] = limit


@kernel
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
