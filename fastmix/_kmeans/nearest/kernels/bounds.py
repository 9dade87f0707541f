"""Carry each row's distance bounds over a move of the centres, so that most rows need no search.

A row keeps a bound above on the distance to its own centre, and one below on that to any other. While
the first is the lower, its label stands. Each move loosens the second by the farthest that any centre
went, so one fast centre would spoil every bound. The fastest are therefore measured afresh instead.

G. Hamerly, "Making k-means even faster", SDM 2010.
"""

from typing import NamedTuple

from ...._kernels.blocks import transpose_block
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room
from ...._kernels.screen import Screen, exact_distance, rounding
from ...._kernels.tiles import squared_pair
from .nearest_center import Assignment, SearchScratch, list_all, screen_block, search, take_search_scratch


class Motion(NamedTuple):
    """The centres' `drifts`. The `movers` went furthest, and are measured. The others went at most
    `others_drift`."""

    drifts: Vector
    others_drift: float
    movers: Screen
    mover_rank: Vector  # Of each centre among the movers, or -1.


@inline
def squared_move(before: Vector, after: Vector) -> float:
    """In float64, unless the centre is so long that this would be slow."""
    return exact_distance(before, after) if len(before) < 1024 else squared_pair(before, after)


@kernel
def measure_drifts(before: Matrix, after: Matrix, drifts: Vector) -> float:
    """Store bounds above on how far each centre moved, and return the sum of squared moves."""
    shift = 0.0
    for c in range(len(before)):
        squared = squared_move(before[c], after[c])
        drifts[c] = sqrt(squared + before.shape[1] * TINY) * (1 + rounding(before.shape[1]))
        shift += squared
    return shift


@kernel
def choose_movers(
    drifts: Vector, fastest: Indices, state: Assignment, n: int, overhead: float, ranks: Vector, gaps: Vector
) -> int:
    """Count and rank the `fastest` centres that are worth measuring. `gaps` is scratch for a sample.

    Each costs 1/k of a search, after an `overhead` for any at all, and spares all bounds its drift.
    A row whose bounds lie `gap` apart must be searched about once in gap / others_drift moves.
    """
    k, best, least = len(drifts), 0, 2.0
    for s in range(len(gaps)):
        row = s * n // len(gaps)
        gaps[s] = max(state.lower[row] - state.upper[row], TINY)
    for count in range(0, (7 * k + 9) // 10, 6 * (k // 200 + 1)):
        searched = splat(0.0)
        for s in range(0, len(gaps), LANES):
            searched += minimum(drifts[fastest[count]] / load(gaps, s), 1.0)
        cost = count / k + overhead * (count > 0) + total(searched) / len(gaps)
        if cost < least:
            best, least = count, cost
    for rank in range(k):
        ranks[fastest[rank]] = rank if rank < best else -1
    return best


@inline
def _by_label(table: Vector, labels: Labels, first: int, spare: Vector) -> Wide:
    for i in range(0, WIDE, LANES):
        store(spare, i, gather(table, labels, first + i))
    return load_wide(spare, 0)


@inline
def _loosen(X: Matrix, motion: Motion, state: Assignment, scratch: SearchScratch) -> int:
    """Allow for the centres' motion, list the rows whose label is now in doubt, and count them."""
    spare, count = scratch.lanes[0], 0
    if len(motion.movers.norms) > 0:
        list_all(scratch.picks)  # For prefetching. Doubts overwrite only entries already passed.
    for first in range(0, len(X), WIDE):
        size = min(WIDE, len(X) - first)
        upper = load_wide(state.upper, first) + _by_label(motion.drifts, state.labels, first, spare)
        upper *= 1 + 2 * EPSILON
        lower = (load_wide(state.lower, first) - motion.others_drift) * (1 - 2 * EPSILON)
        if len(motion.movers.norms) > 0:
            transpose_block(X[first : first + size], scratch.block)
            ahead = scratch.picks[first + size : min(first + 2 * WIDE, len(X))]
            mover, at_most, at_least, others = screen_block(scratch.block, motion.movers, X, ahead)
            own = mover == _by_label(motion.mover_rank, state.labels, first, spare)
            upper = where(own, minimum(at_most, upper), upper)
            lower = minimum(lower, where(own, others, at_least))
        store(state.upper, first, upper)
        store(state.lower, first, lower)
        for i in lanes_where((upper >= lower) & (lane_numbers_wide() < size)):
            scratch.picks[count] = first + i
            count += 1
    return count


@kernel_with_room
def reassign(
    room: Indices, X: Matrix, centers: Matrix, screen: Screen, motion: Motion, state: Assignment
) -> int:
    """Search the rows that the motion may have relabelled, and count them."""
    open_room(room)
    scratch = take_search_scratch(room, len(X), X.shape[1])
    if is_short(room):
        return 0
    count = _loosen(X, motion, state, scratch)
    search(X, count, centers, screen, state, scratch)
    return count
