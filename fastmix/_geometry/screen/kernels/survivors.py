"""Queue the pairs that codes cannot rule out, and then measure those that are still within reach.

A query that wants its k nearest points also keeps the k least of its bounds above. The greatest of those
shortens its reach before any pair is measured, so that few are.
"""

from typing import NamedTuple

from ...._kernels.heaps import Heaps, heap_of, offer
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_indices, take_labels, take_matrix, take_stack
from ...kernels.formulas import Formula, finish, measure_above, measure_squares_of_pairs
from ...kernels.scan import CHUNK
from ...kernels.shortlists import Subtrees
from .codes import (
    Codes,
    CodeTiles,
    closeness_of_six,
    coded_square,
    least_closeness,
    list_chunk,
    lower_bound,
    upper_bound,
)
from .originals import quick_square_of, square_at_least

# From so many features on, a quick sum is worth making before the one in order.
_FEWEST_QUICK_FEATURES = 48


class Asking(NamedTuple):
    """A batch of queries, with a lane each: their `rows`, and the rest padded to MAX_WIDE.

    Each wants the points within its reach, up to the one numbered by its horizon. A pair whose bound above is
    at most `likely` is among its best so far. With `subtrees`, the queries are points too.
    """

    rows: Indices
    reaches: Doubles
    horizons: Doubles
    likely: Doubles
    skip_self: bool
    subtrees: Subtrees | None


class Hopes(NamedTuple):
    """For each lane, a heap of the least bounds above, with their points."""

    uppers: Matrix
    points: IndexMatrix


class Survivors(NamedTuple):
    """Pairs of a lane and a point, with the bounds on their distance."""

    lanes: Labels
    points: Labels
    lowers: Doubles
    uppers: Doubles


@inline
def _core_of(asking: Asking, i: int, point: int) -> float:
    """The least that the measure of a pair counts as."""
    if asking.subtrees is None:
        return 0.0
    return max(asking.subtrees.cores[asking.rows[i]], asking.subtrees.cores[point])


@inline
def _hope_for(i: int, point: int, upper: float, trusted: float, asking: Asking, hopes: Hopes) -> None:
    offer(hopes.uppers[i], hopes.points[i], upper, point)
    asking.likely[i] = hopes.uppers[i, 0]
    if asking.likely[i] <= trusted:
        asking.reaches[i] = min(asking.reaches[i], asking.likely[i])


@helper
def _enqueue(
    tiles: CodeTiles,
    first: int,
    codes: Codes,
    point: int,
    closeness: Vector,
    asking: Asking,
    hopes: Hopes | None,
    queue: Survivors,
    count: int,
    bounds: Matrix,
) -> int:
    """The lanes from `first` on that a point is within reach of. Returns the queue's new length."""
    halves, errors = load_wide(tiles.halves, first), load_wide(tiles.errors, first) + codes.errors[point]
    square = coded_square(load_wide(closeness, 0), halves)
    lower = lower_bound(square, errors, codes.blur)
    store(bounds[0], 0, lower)
    store(bounds[1], 0, upper_bound(square, errors, halves + codes.halves[point], codes.blur))
    for offset in lanes_where(lower <= load_wide(asking.reaches, first)):
        i, at_least, at_most = first + offset, bounds[0, offset], bounds[1, offset]
        if asking.skip_self and asking.rows[i] == point:
            continue
        if asking.subtrees is not None:
            if asking.subtrees.sets[asking.rows[i]] == asking.subtrees.sets[point]:
                continue
            core = sqrt(_core_of(asking, i, point))
            at_least, at_most = max(at_least, core * (1 - codes.blur)), max(at_most, core * (1 + codes.blur))
        queue.lanes[count], queue.points[count] = i, point
        queue.lowers[count], queue.uppers[count] = at_least, to_real(at_most)
        count += at_least <= asking.reaches[i]
        if hopes is not None:
            _hope_for(i, point, to_real(at_most), codes.trusted, asking, hopes)
    return count


@inline
def _reaches(asking: Asking, first: int, start: int) -> Wide:
    return where(load_wide(asking.horizons, first) < start, -1.0, load_wide(asking.reaches, first))


@kernel_with_room
def sift(
    room: Indices,
    tiles: CodeTiles,
    codes: Codes,
    starts: Indices,
    asking: Asking,
    hopes: Hopes | None,
    queue: Survivors,
) -> tuple[int, int]:
    """Meet the chunks of points that begin at `starts`, for as long as the queue has room for a whole one.

    Returns the chunks met, and the pairs queued.
    """
    m, count = len(asking.rows), 0
    open_room(room)
    chunk, spare = take_labels(room, CHUNK), take_labels(room, 6 * WIDE)
    values, bounds = take_matrix(room, 6, WIDE), take_matrix(room, 2, WIDE)
    sets = take_matrix(room, 1, m + WIDE)[0]
    if is_short(room):
        return 0, 0
    if asking.subtrees is not None:
        for i in range(m):
            sets[i] = asking.subtrees.sets[asking.rows[i]]
    for met in range(len(starts)):
        if count + m * CHUNK > len(queue.lanes):
            return met, count
        picks = chunk[: min(CHUNK, len(codes.halves) - starts[met])]
        error = list_chunk(codes, starts[met], picks)
        for first in range(0, m, WIDE):
            reaches = _reaches(asking, first, starts[met])
            least = least_closeness(tiles, first, reaches, error, codes.blur)
            for r in range(0, len(picks) if lane_bits(reaches >= 0) != 0 else 0, 6):
                six = closeness_of_six(tiles, first, codes, picks[r:], spare)
                most = six[0]
                for t in unrolled(1, 6):
                    most = maximum(most, six[t])
                if lane_bits(most >= least) == 0:
                    continue
                near = 0
                for t in unrolled(6):
                    store(values[t], 0, six[t])
                    near |= int(lane_bits(six[t] >= least) != 0) << t
                for row in lanes_where(near & ((1 << len(picks) - r) - 1)):
                    point = picks[r + row]
                    if asking.subtrees is not None:
                        is_apart = load_wide(sets, first) != asking.subtrees.sets[point]
                        if lane_bits(is_apart & (load_wide(values[row], 0) >= least)) == 0:
                            continue
                    count = _enqueue(
                        tiles, first, codes, point, values[row], asking, hopes, queue, count, bounds
                    )
    return len(starts), count


@inline
def _read_heap(formula: Formula, heaps: Heaps, q: int, asking: Asking, i: int) -> None:
    distances, indices = heap_of(heaps, q)
    reach = sqrt(measure_above(formula, distances[0])) if len(distances) > 0 else -1.0
    asking.reaches[i] = min(asking.reaches[i], reach)
    if len(distances) > 0 and distances[0] == 0:  # Only an earlier copy can displace one of these.
        asking.horizons[i] = indices[0]


@kernel
def read_heaps(formula: Formula, heaps: Heaps, owners: Indices, asking: Asking) -> None:
    """Shorten each lane's reach to what could still enter the heap that it owns."""
    for i in range(len(owners)):
        _read_heap(formula, heaps, owners[i], asking, i)


@inline
def _may_enter(queries: Matrix, points: Matrix, asking: Asking, i: int, point: int) -> bool:
    d = points.shape[1]
    if d < _FEWEST_QUICK_FEATURES:
        return True
    return (
        sqrt(square_at_least(quick_square_of(queries[asking.rows[i]], points[point]), d)) <= asking.reaches[i]
    )


@kernel_with_room
def recheck(
    room: Indices,
    formula: Formula,
    queries: Matrix,
    points: Matrix,
    queue: Survivors,
    asking: Asking,
    heaps: Heaps,
    owners: Indices,
) -> int:
    """Offer the survivors to the heaps, and count those that had to be measured.

    The likely ones go first, since they shorten the reaches most.
    """
    open_room(room)
    lanes, rows, others = take_indices(room, LANES), take_indices(room, LANES), take_indices(room, LANES)
    squares, measures = take_stack(room, 2, LANES, LANES), take_matrix(room, 1, LANES)[0]
    if is_short(room):
        return 0
    measured = 0
    for sweep in range(2):
        waiting = 0
        for e in range(len(queue.lanes)):
            i, point = queue.lanes[e], queue.points[e]
            if queue.lowers[e] <= asking.reaches[i] and (queue.uppers[e] <= asking.likely[i]) == (sweep == 0):
                measured += 1
                lanes[waiting], rows[waiting], others[waiting] = i, asking.rows[i], point
                waiting += sweep == 0 or _may_enter(queries, points, asking, i, point)
            if waiting == LANES or e == len(queue.lanes) - 1:
                store(measures, 0, measure_squares_of_pairs(queries, rows, points, others, waiting, squares))
                for p in range(waiting):
                    distances, indices = heap_of(heaps, owners[lanes[p]])
                    counted = max(measures[p], _core_of(asking, lanes[p], others[p]))
                    offer(distances, indices, finish(formula, counted), others[p])
                    _read_heap(formula, heaps, owners[lanes[p]], asking, lanes[p])
                waiting = 0
    return measured
