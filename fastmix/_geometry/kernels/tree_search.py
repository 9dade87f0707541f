"""Searches of a k-d tree. Each handles the queries `picks`, and writes to their own places."""

from ..._kernels.heaps import Heaps, heap_of, offer, precedes, sort_heap
from ..._kernels.language import *
from ..._kernels.union_find import all_in_set, find, join
from .formulas import Formula, finish, measure, measure_above
from .kdtree import Tree
from .tree_walk import Walk, any_node, descend, next_node, start_walk


@inline
def within(formula: Formula, query: Vector, columns: Matrix, i: int, stop: int, limit: float) -> int:
    """A bit for each of the LANES points from i on, and before `stop`, that are within `limit`."""
    return lane_bits((measure(formula, query, columns, i, splat(0.0)) <= limit) & (lane_numbers() < stop - i))


@inline
def weigh_span(
    formula: Formula,
    query: Vector,
    columns: Matrix,
    start: int,
    stop: int,
    limit: float,
    weights: Doubles | None,
) -> float:
    mass = 0.0
    for i in range(start, stop, LANES):
        near = within(formula, query, columns, i, stop, limit)
        if weights is None:
            mass += count_bits(near)
        else:
            for offset in lanes_where(near):
                mass += weights[i + offset]
    return mass


@kernel
def nearest_in_tree(
    tree: Tree, formula: Formula, queries: Matrix, picks: Indices, skip_self: bool, heaps: Heaps, walk: Walk
) -> None:
    measures = walk.bounds[len(walk.bounds) - 1]
    for p in range(len(picks)):
        q, ahead = picks[p], picks[min(p + 2, len(picks) - 1)]
        prefetch(queries[ahead], 0)
        prefetch(heaps.distances, heaps.indptr[ahead])
        prefetch(heaps.indices, heaps.indptr[ahead])
        prefetch(heaps.indptr, picks[min(p + 4, len(picks) - 1)])
        query, own = queries[q], q if skip_self else -1
        distances, indices = heap_of(heaps, q)
        if len(distances) == 0:
            continue
        limit = measure_above(formula, distances[0])
        level, node, bound = next_node(tree, walk, start_walk(tree, formula, query, walk), limit)
        while node > 0:
            # Among many copies of one point, only this test of the rows ends the search.
            if precedes(finish(formula, bound), tree.lowest_row[node], distances[0], indices[0]):
                if node < tree.first_leaf:
                    level = descend(tree, formula, query, walk, level, node)
                else:
                    for i in range(tree.starts[node], tree.stops[node], LANES):
                        measured = measure(formula, query, tree.columns, i, splat(0.0))
                        store(measures, 0, measured)
                        for offset in lanes_where(
                            (measured <= limit) & (lane_numbers() < tree.stops[node] - i)
                        ):
                            if tree.order[i + offset] != own:
                                offer(
                                    distances,
                                    indices,
                                    finish(formula, measures[offset]),
                                    tree.order[i + offset],
                                )
                        limit = measure_above(formula, distances[0])
            level, node, bound = next_node(tree, walk, level, limit)
        sort_heap(distances, indices)


@kernel
def weigh_in_tree(
    tree: Tree,
    formula: Formula,
    queries: Matrix,
    picks: Indices,
    limit: float,
    weights: Doubles | None,
    enough: float,
    masses: Doubles,
    walk: Walk,
) -> None:
    """The weight within `limit` of each query, counted until there is `enough`."""
    for p in range(len(picks)):
        query, mass = queries[picks[p]], 0.0
        level, node, _ = next_node(tree, walk, start_walk(tree, formula, query, walk), limit)
        while node > 0 and mass < enough:
            if node < tree.first_leaf:
                level = descend(tree, formula, query, walk, level, node)
            else:
                mass += weigh_span(
                    formula, query, tree.columns, tree.starts[node], tree.stops[node], limit, weights
                )
            level, node, _ = next_node(tree, walk, level, limit)
        masses[picks[p]] = mass


@kernel
def lowest_label_in_tree(
    tree: Tree,
    formula: Formula,
    queries: Matrix,
    picks: Indices,
    limit: float,
    labels: Labels,
    lowest: Labels,
    walk: Walk,
) -> None:
    """Bring each query's entry in `lowest` down to the labels of the points within `limit`."""
    for p in range(len(picks)):
        q = picks[p]
        level, node = any_node(walk, start_walk(tree, formula, queries[q], walk), limit)
        while node > 0 and lowest[q] > 0:
            if node < tree.first_leaf:
                level = descend(tree, formula, queries[q], walk, level, node)
            else:
                for i in range(tree.starts[node], tree.stops[node], LANES):
                    for offset in lanes_where(
                        within(formula, queries[q], tree.columns, i, tree.stops[node], limit)
                    ):
                        lowest[q] = min(lowest[q], labels[i + offset])
            level, node = any_node(walk, level, limit)


@inline
def _is_one_set(parents: Indices, start: int, stop: int) -> bool:
    return all_in_set(parents, start + 1, stop, find(parents, start))


@inline
def _note_united(tree: Tree, node: int, parents: Indices, united: Flags) -> None:
    """Mark the node, and then its ancestors, as far as all their points are in one set."""
    root = find(parents, tree.starts[node])
    while True:
        if not united[node]:  # Writing regardless would make the threads fight over the line.
            united[node] = True
        if node == 1 or not united[node ^ 1] or find(parents, tree.starts[node ^ 1]) != root:
            return
        node >>= 1


@kernel
def link_in_tree(
    tree: Tree,
    formula: Formula,
    points: Matrix,
    start: int,
    stop: int,
    limit: float,
    parents: Indices,
    united: Flags,
    walk: Walk,
) -> None:
    """Join each point from `start` to `stop`, in tree order, to the earlier ones within `limit`."""
    for p in range(start, stop):
        if united[1]:
            return
        query = points[tree.order[p]]
        level, node = any_node(walk, start_walk(tree, formula, query, walk), limit)
        while node > 0:
            first = tree.starts[node]
            if united[node] and find(parents, first) == find(parents, p):
                _note_united(tree, node, parents, united)
            elif first < p:
                if node < tree.first_leaf:
                    level = descend(tree, formula, query, walk, level, node)
                else:
                    joined = False
                    for i in range(first, tree.stops[node], LANES):
                        for offset in lanes_where(
                            within(formula, query, tree.columns, i, tree.stops[node], limit)
                        ):
                            join(parents, p, i + offset)
                            joined = True
                    if joined and _is_one_set(parents, first, tree.stops[node]):
                        _note_united(tree, node, parents, united)
            level, node = any_node(walk, level, limit)
