"""The steps of a round of Boruvka's algorithm, in which each set of points joins its nearest other set.

A point keeps a short list of near points, with a bound that no other is within. It searches again only
if that bound leaves room for a shorter way out of its set than is known. An edge's length is the
greatest of its measure and the cores of its ends.
"""

import math
from typing import NamedTuple

from ..._geometry.kernels.convoy import Boxes
from ..._geometry.kernels.shortlists import UNLISTED, Subtrees
from ..._kernels.language import *
from ..._kernels.union_find import join
from .merges import Edges


class Lists(NamedTuple):
    """Per point: its list, by rising `measures`, and its bound. Of the listed points in other sets, the
    nearest is its target, or UNLISTED, and `lengths` has the edge to that."""

    listed: LabelMatrix
    measures: Matrix
    bounds: Vector
    targets: Indices
    lengths: Vector


@inline
def _aim(lists: Lists, subtrees: Subtrees, p: int) -> None:
    target, shortest = UNLISTED, math.inf
    for r in range(lists.listed.shape[1]):
        q, least = lists.listed[p, r], max(lists.measures[p, r], subtrees.cores[p])
        if q == UNLISTED or least >= shortest:
            break
        if subtrees.sets[q] != subtrees.sets[p] and subtrees.cores[q] < shortest:
            target, shortest = q, max(least, subtrees.cores[q])
    lists.targets[p], lists.lengths[p] = target, shortest


@float64_kernel
def renew_targets(lists: Lists, subtrees: Subtrees, start: int, stop: int) -> None:
    """Replace the targets that have joined their point's set."""
    for p in range(start, stop):
        if lists.targets[p] != UNLISTED and subtrees.sets[lists.targets[p]] == subtrees.sets[p]:
            _aim(lists, subtrees, p)


@float64_kernel
def replace_lists(
    lists: Lists, subtrees: Subtrees, picks: Indices, listed: LabelMatrix, measures: Matrix, bounds: Vector
) -> None:
    for i in range(len(picks)):
        p = picks[i]
        for r in range(listed.shape[1]):
            lists.listed[p, r], lists.measures[p, r] = listed[i, r], measures[i, r]
        if listed.shape[1] < lists.listed.shape[1]:
            lists.listed[p, listed.shape[1]] = UNLISTED
        lists.bounds[p] = bounds[i]
        _aim(lists, subtrees, p)


@float64_kernel
def find_exits(lists: Lists, sets: Indices, exits: Edges) -> None:
    """Shorten each set's known way out to that of its points' targets."""
    for p in range(len(sets)):
        own = sets[p]
        if lists.lengths[p] < exits.heights[own]:
            exits.first[own], exits.second[own], exits.heights[own] = p, lists.targets[p], lists.lengths[p]


@float64_kernel
def find_seekers(lists: Lists, subtrees: Subtrees, exits: Edges, idle: int, seekers: Indices) -> int:
    """List and count the points, outside the `idle` set, that might have a shorter way out."""
    count = 0
    for p in range(len(subtrees.sets)):
        own = subtrees.sets[p]
        seekers[count] = p
        count += own != idle and max(lists.bounds[p], subtrees.cores[p]) < exits.heights[own]
    return count


@float64_kernel
def describe_nodes(tree: Boxes, subtrees: Subtrees) -> None:
    for node in range(2 * tree.first_leaf - 1, 0, -1):
        common, least = subtrees.sets[tree.starts[node]], math.inf
        if node < tree.first_leaf:
            common = (
                common if subtrees.node_sets[2 * node] == subtrees.node_sets[2 * node + 1] == common else -1
            )
            least = min(subtrees.node_cores[2 * node], subtrees.node_cores[2 * node + 1])
        else:
            for p in range(tree.starts[node], tree.stops[node]):
                common, least = common if subtrees.sets[p] == common else -1, min(least, subtrees.cores[p])
        subtrees.node_sets[node], subtrees.node_cores[node] = common, least


@float64_kernel
def take_exits(sets: Indices, exits: Edges, idle: int, edges: Edges, done: int) -> int:
    """Join each set but the `idle` one along its way out, and return the edges there now are."""
    for own in range(len(sets)):
        # Only equally long edges can close a cycle, so it does not matter which is left out.
        if exits.heights[own] < math.inf and own != idle and join(sets, exits.first[own], exits.second[own]):
            edges.first[done], edges.second[done] = exits.first[own], exits.second[own]
            edges.heights[done] = exits.heights[own]
            done += 1
        exits.heights[own] = math.inf
    return done
