"""List the few points that are nearest to each query of a convoy, and check those lists."""

import math
from typing import NamedTuple

from ..._kernels.blocks import gather_block
from ..._kernels.heaps import Heaps, heap_of, precedes
from ..._kernels.language import *
from ..._kernels.tiles import add_square, dot_six
from .convoy import Boxes, Route, push_children, start_route
from .formulas import Formula, finish, measure, measure_squares_of_pairs

UNLISTED = -1


class BoxedPoints(NamedTuple):
    """A tree, and its `points` as rows in its order.

    With `halves`, each minus half a point's squared norm, measures are found by dot products.
    """

    formula: Formula
    tree: Boxes
    points: Matrix
    halves: Vector | None


class Subtrees(NamedTuple):
    """For spanning trees, whose queries are the points. A point lists no other of its own set, and no
    measure counts as less than the core of either end. A node has the set that all its points share,
    or -1, and the least of their cores."""

    sets: Indices
    cores: Doubles
    node_sets: Indices
    node_cores: Doubles


class Convoy(NamedTuple):
    """The queries, a lane each, with their lists and the rising `measures` of those. The rest is scratch."""

    block: Matrix
    sets: Vector
    cores: Vector
    norms: Vector
    listed: Matrix
    measures: Matrix
    rows: Matrix
    values: Matrix
    spare: Vector


@inline
def _limits(convoy: Convoy) -> Wide:
    return load_wide(convoy.measures[len(convoy.measures) - 1], 0)


@inline
def _between_subtrees(measured: Wide, convoy: Convoy, group: int, core: float) -> Wide:
    reach = maximum(maximum(measured, core), load_wide(convoy.cores, 0))
    return where(load_wide(convoy.sets, 0) != group, reach, math.inf)


@inline
def _offer(measured: Wide, p: int, subtrees: Subtrees | None, convoy: Convoy) -> None:
    """Insert point p where it belongs in each list, with no branch: the greater of each pair moves on."""
    if subtrees is not None:
        measured = _between_subtrees(measured, convoy, subtrees.sets[p], subtrees.cores[p])
    wanting = lane_bits(measured < _limits(convoy))
    store(convoy.spare, 0, measured)
    while wanting != 0:
        i = lowest_bit(wanting) & -LANES
        wanting &= -1 ^ (((1 << LANES) - 1) << i)
        moving, point = load(convoy.spare, i), splat(p)
        for r in range(len(convoy.measures)):
            held, held_point = load(convoy.measures[r], i), load(convoy.listed[r], i)
            better = moving < held
            store(convoy.measures[r], i, minimum(moving, held))
            store(convoy.listed[r], i, where(better, point, held_point))
            moving, point = maximum(moving, held), where(better, held_point, point)


@inline
def _meet(boxed: BoxedPoints, start: int, stop: int, subtrees: Subtrees | None, convoy: Convoy) -> None:
    if boxed.halves is None:
        for p in range(start, stop):
            measured = measure(boxed.formula, boxed.points[p], convoy.block, 0, splat_wide(0.0))
            if lane_bits(measured < _limits(convoy)) != 0:
                _offer(measured, p, subtrees, convoy)
        return
    for p in range(start, stop, 6):
        products = dot_six(convoy.block, 0, boxed.points[:stop], boxed.halves, p, splat_wide(0.0))
        most = products[0]
        for t in unrolled(1, 6):
            most = maximum(most, products[t])
        if lane_bits(fma(most, -2.0, load_wide(convoy.norms, 0)) < _limits(convoy)) != 0:
            for t in unrolled(6):
                store(convoy.values[t], 0, fma(products[t], -2.0, load_wide(convoy.norms, 0)))
            for r in range(min(6, stop - p)):
                _offer(load_wide(convoy.values[r], 0), p + r, subtrees, convoy)


@helper
def _travel(boxed: BoxedPoints, subtrees: Subtrees | None, convoy: Convoy, route: Route) -> None:
    depth = start_route(route)
    while depth > 0:
        depth -= 1
        node, bounds = route.nodes[depth], load_wide(route.bounds[depth], 0)
        if subtrees is not None:
            bounds = _between_subtrees(bounds, convoy, subtrees.node_sets[node], subtrees.node_cores[node])
        if lane_bits(bounds < _limits(convoy)) == 0:
            continue
        if node < boxed.tree.first_leaf:
            depth = push_children(boxed.tree, boxed.formula, convoy.block, node, route, depth)
        else:
            _meet(boxed, boxed.tree.starts[node], boxed.tree.stops[node], subtrees, convoy)


@helper
def _board(
    queries: Matrix, picks: Indices, limits: Doubles, subtrees: Subtrees | None, convoy: Convoy
) -> None:
    gather_block(queries, picks, convoy.rows, convoy.block)
    norms = splat_wide(0.0)
    for j in range(len(convoy.block)):
        norms = add_square(load_wide(convoy.block[j], 0), norms)
    store(convoy.norms, 0, norms)
    store(convoy.spare, 0, splat_wide(-math.inf))  # A spare lane wants nothing.
    for i in range(len(picks)):
        convoy.spare[i] = limits[i]
        if subtrees is not None:
            convoy.sets[i], convoy.cores[i] = subtrees.sets[picks[i]], subtrees.cores[picks[i]]
    for r in range(len(convoy.measures)):
        store(convoy.measures[r], 0, load_wide(convoy.spare, 0))
        store(convoy.listed[r], 0, splat_wide(UNLISTED))


@kernel
def list_nearest(
    boxed: BoxedPoints,
    queries: Matrix,
    picks: Indices,
    limits: Doubles,
    subtrees: Subtrees | None,
    listed: LabelMatrix,
    measures: Matrix,
    convoy: Convoy,
    route: Route,
) -> None:
    """Fill a row of `listed` and `measures` for each pick. Places that no point within its limit takes
    are UNLISTED, at that limit. So no point that is left out has less than the last measure."""
    for first in range(0, len(picks), WIDE):
        stop = min(first + WIDE, len(picks))
        _board(queries, picks[first:stop], limits[first:stop], subtrees, convoy)
        _travel(boxed, subtrees, convoy, route)
        for i in range(stop - first):
            for r in range(len(convoy.measures)):
                listed[first + i, r], measures[first + i, r] = convoy.listed[r, i], convoy.measures[r, i]


@kernel
def measure_lists(
    points: Matrix,
    queries: Matrix,
    picks: Indices,
    listed: LabelMatrix,
    measures: Matrix,
    pairs: IndexMatrix,
    squares: Stack,
) -> None:
    """Find the exact sums of squares for lists that were made roughly, and sort the lists by them."""
    length = listed.shape[1]
    for q in range(len(picks)):
        for first in range(0, length, LANES):
            count = min(LANES, length - first)
            for i in range(count):
                pairs[0, i], pairs[1, i] = picks[q], max(listed[q, first + i], 0)
            measured = measure_squares_of_pairs(queries, pairs[0], points, pairs[1], count, squares)
            store_first(measures[q], first, count, measured)
        for r in range(length):
            point, value, hole = listed[q, r], measures[q, r] if listed[q, r] != UNLISTED else math.inf, r
            while hole > 0 and value < measures[q, hole - 1]:
                listed[q, hole], measures[q, hole] = listed[q, hole - 1], measures[q, hole - 1]
                hole -= 1
            listed[q, hole], measures[q, hole] = point, value


@kernel
def settle_heaps(
    formula: Formula,
    order: Indices,
    owners: Indices,
    skip_self: bool,
    listed: LabelMatrix,
    measures: Matrix,
    bounds: Doubles,
    heaps: Heaps,
    settled: Flags,
) -> None:
    """Turn each list into its owner's sorted heap, if every point left out is surely further than those
    wanted. If one might tie, it could have the lower row, so the heap is left for another search."""
    for q in range(len(owners)):
        ahead = owners[min(q + 4, len(owners) - 1)]
        prefetch(heaps.distances, heaps.indptr[ahead])
        prefetch(heaps.indices, heaps.indptr[ahead])
        prefetch(heaps.indptr, owners[min(q + 8, len(owners) - 1)])
        distances, indices = heap_of(heaps, owners[q])
        furthest = finish(formula, measures[q, len(distances) + skip_self - 1])
        settled[q] = furthest < finish(formula, to_real(bounds[q]))
        filled = 0
        for r in range(listed.shape[1] if settled[q] else 0):
            distance = finish(formula, measures[q, r])
            if distance > furthest:
                break
            row, hole = order[listed[q, r]], filled
            if skip_self and row == owners[q]:
                continue
            while hole > 0 and precedes(distance, row, distances[hole - 1], indices[hole - 1]):
                if hole < len(distances):
                    distances[hole], indices[hole] = distances[hole - 1], indices[hole - 1]
                hole -= 1
            if hole < len(distances):
                distances[hole], indices[hole] = distance, row
            filled = min(filled + 1, len(distances))
