"""The passes of k-means++, over rows in tiles of MAX_WIDE points."""

from typing import NamedTuple

from ...._geometry.screen.kernels.codes import Codes, CodeTiles, closeness_of_six, least_closeness
from ...._kernels.blocks import gather_block
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_labels, take_matrix, take_vector
from ...._kernels.tiles import squared_four, squared_one


class Seeding(NamedTuple):
    """By tile: the rows' `weights`, and their squared distances to the `closest` centre.

    By tile and candidate: those distances if it were a centre too, unless `nearer` has no room for them, and
    their weighted sums, the `potentials`. `cumulative` is the running sum of the last winner's.
    """

    weights: Matrix
    closest: Matrix
    nearer: Stack
    potentials: DoubleMatrix
    cumulative: Doubles


@inline
def _add_potential(state: Seeding, t: int, i: int, c: int, nearer: Wide) -> None:
    before = state.potentials[t, c] if i > 0 else 0.0
    state.potentials[t, c] = before + total(load_wide(state.weights[t], i) * nearer)
    if state.nearer.shape[1] > 0:
        store(state.nearer[t, c], i, nearer)


@kernel
def try_candidates(tiles: Stack, first: int, rows: Matrix, state: Seeding) -> None:
    """For the tiles from the `first` on: bring `closest` up to date with the newest centre, rows[0], and find
    the potentials of the other rows."""
    for t in range(first, first + len(tiles)):
        for i in range(0, MAX_WIDE, WIDE):
            known = load_wide(state.closest[t], i)
            for r in range(0, len(rows), 4):
                # Each sweep of this tile fetches more of the next.
                ahead = tiles.shape[1] * MAX_WIDE + i + r // 2 * LINE
                squared = squared_four(tiles[t - first], i, rows, r, ahead)
                known = minimum(squared[0], known) if r == 0 else known
                for offset in unrolled(4):
                    if 0 < r + offset < len(rows):
                        _add_potential(state, t, i, r + offset - 1, minimum(squared[offset], known))
            store(state.closest[t], i, known)


class _Waiting(NamedTuple):
    """By candidate: the `counts` and `lists` of the rows that it may be nearest to. The rest is scratch."""

    counts: Labels
    lists: Labels
    rows: Matrix
    block: Matrix
    squares: Vector


@helper
def _measure_waiting(X: Matrix, candidates: Indices, c: int, waiting: _Waiting, nearer: Stack) -> int:
    """With the same bits as `try_candidates`. Returns how many there were."""
    listed = waiting.lists[c * WIDE : c * WIDE + waiting.counts[c]]
    if len(listed) > 0:
        gather_block(X, listed, waiting.rows, waiting.block)
        store(waiting.squares, 0, squared_one(waiting.block, 0, X[candidates[c]]))
    for p in range(len(listed)):
        distances, i = nearer[listed[p] // MAX_WIDE, c], listed[p] % MAX_WIDE
        distances[i] = min(distances[i], waiting.squares[p])
    waiting.counts[c] = 0
    return len(listed)


@kernel_with_room
def try_by_codes(
    room: Indices,
    X: Matrix,
    tiles: CodeTiles,
    start: int,
    stop: int,
    codes: Codes,
    candidates: Indices,
    state: Seeding,
) -> int:
    """The same potentials for tiles start to stop, whose `closest` is up to date. Counts the rechecks."""
    m, d, measured, error = len(candidates), X.shape[1], 0, 0.0
    open_room(room)
    picks, spare, values = take_labels(room, m), take_labels(room, 6 * WIDE), take_matrix(room, 6, WIDE)
    waiting = _Waiting(
        counts=take_labels(room, m),
        lists=take_labels(room, m * WIDE),
        rows=take_matrix(room, WIDE, d),
        block=take_matrix(room, d, WIDE),
        squares=take_vector(room, WIDE),
    )
    if is_short(room):
        return 0
    for c in range(m):
        picks[c], error = candidates[c], max(error, codes.errors[candidates[c]])
    for first in range(start * MAX_WIDE, stop * MAX_WIDE, WIDE):
        known = load_wide(flattened(state.closest), first)
        least = least_closeness(tiles, first, where(known > 0, sqrt(known), -1.0), error, codes.blur)
        for c in range(m):
            if c % 6 == 0:
                six = closeness_of_six(tiles, first, codes, picks[c:], spare)
                for t in unrolled(6):
                    store(values[t], 0, six[t])
            store(state.nearer[first // MAX_WIDE, c], first % MAX_WIDE, known)
            for offset in lanes_where(load_wide(values[c % 6], 0) >= least):
                waiting.lists[c * WIDE + waiting.counts[c]] = first + offset
                waiting.counts[c] += 1
                if waiting.counts[c] == WIDE:
                    measured += _measure_waiting(X, candidates, c, waiting, state.nearer)
    for c in range(m):
        measured += _measure_waiting(X, candidates, c, waiting, state.nearer)
        for tile in range(start, stop):
            for i in range(0, MAX_WIDE, WIDE):
                _add_potential(state, tile, i, c, load_wide(state.nearer[tile, c], i))
    return measured


@kernel
def keep_best(state: Seeding, count: int) -> tuple[int, float]:
    """Of so many candidates, the first with the least potential in all, and that potential."""
    best, least = 0, 0.0
    for c in range(count):
        potential = 0.0
        for t in range(len(state.potentials)):
            potential += state.potentials[t, c]
        if c == 0 or potential < least:
            best, least = c, potential
    running = 0.0
    for t in range(len(state.potentials)):
        running += state.potentials[t, best]
        state.cumulative[t] = running
        for i in range(0, MAX_WIDE if state.nearer.shape[1] > 0 else 0, WIDE):
            store(state.closest[t], i, load_wide(state.nearer[t, best], i))
    return best, least


@kernel
def draw_rows(tiles: Stack | None, state: Seeding, newest: Vector, uniforms: Doubles, drawn: Indices) -> None:
    """Turn uniform numbers into rows, each with a chance of its weighted squared distance.

    The potential must be above zero. Given `tiles`, `closest` may not yet allow for the `newest` centre.
    """
    cumulative, closest = state.cumulative, state.closest
    for draw in range(len(uniforms)):
        target = uniforms[draw] * cumulative[len(cumulative) - 1]
        t, high = 0, len(cumulative) - 1
        while t < high:
            middle = (t + high) // 2
            if cumulative[middle] > target:
                high = middle
            else:
                t = middle + 1
        remaining = target - (cumulative[t - 1] if t > 0 else 0.0)
        if tiles is not None:
            for i in range(0, MAX_WIDE, WIDE):
                store(closest[t], i, minimum(squared_one(tiles[t], i, newest), load_wide(closest[t], i)))
        drawn[draw] = t * MAX_WIDE
        for i in range(MAX_WIDE):
            chance = state.weights[t, i] * closest[t, i]
            if chance > 0 and remaining >= 0:
                drawn[draw] = t * MAX_WIDE + i
                remaining -= chance
