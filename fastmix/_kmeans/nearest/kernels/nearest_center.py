"""Find each row's nearest centre, exactly, with bounds on its distance and on the next one's.

The answer is defined by `exact_distance`, lower index first. Dot products screen for it, with a
bound on their rounding; rows that they cannot decide are settled by subtraction.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import gather_block, prefetch_rows, transpose_block, weight_at
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_doubles, take_labels, take_matrix
from ...._kernels.screen import Screen, exact_distance, rounding, screen_slack, shift_block
from ...._kernels.tiles import dot_one, dot_six, squared_four, squared_one, squared_pair

# Labels pass through float32 lanes.
MAX_CENTERS = 2**24


class Assignment(NamedTuple):
    """Per row, padded to MAX_WIDE: its centre, at most how far that is, and at least how far any other."""

    labels: Labels
    upper: Vector
    lower: Vector


class SearchScratch(NamedTuple):
    """The rows to search; a Wide of them, as `rows` and as a `block`; three spare Wides; exact distances."""

    picks: Labels
    rows: Matrix
    block: Matrix
    lanes: Matrix
    exact: Doubles


@inline
def take_search_scratch(room: Indices, n: int, d: int) -> SearchScratch:
    return SearchScratch(
        picks=take_labels(room, n),
        rows=take_matrix(room, WIDE, d),
        block=take_matrix(room, d, WIDE),
        lanes=take_matrix(room, 3, WIDE),
        exact=take_doubles(room, WIDE),
    )


@inline
def rank(value: Wide, c: int, label: Wide, best: Wide, second: Wide) -> tuple[Wide, Wide, Wide]:
    """Take centre c's `value` into each point's nearest centre so far, and its two least values."""
    return where(value < best, float(c), label), minimum(value, best), minimum(maximum(value, best), second)


@inline
def screen_block(block: Matrix, screen: Screen, X: Matrix, ahead: Labels) -> tuple[Wide, Wide, Wide, Wide]:
    """For each point: the likely centre, bounds above and below on the distance to it, and a bound
    below on the distance to any other. The rows `ahead` of X are fetched meanwhile."""
    k = len(screen.norms)
    norms = shift_block(block, 0, screen.origin)
    label = splat_wide(0.0)
    best = second = splat_wide(math.inf)
    each = len(ahead) // max(k // 6, 1) + 1
    for c in range(0, k - 5, 6):
        prefetch_rows(X, ahead, c // 6 * each, (c // 6 + 1) * each)
        tile = dot_six(block, 0, screen.slopes, screen.norms, c, splat_wide(0.0))
        for t in unrolled(6):
            label, best, second = rank(tile[t], c + t, label, best, second)
    prefetch_rows(X, ahead, k // 6 * each, len(ahead))
    for c in range(k - k % 6, k):
        value = dot_one(block, 0, screen.slopes[c], splat_wide(screen.norms[c]))
        label, best, second = rank(value, c, label, best, second)
    error, slack = rounding(len(screen.origin)), screen_slack(norms, len(screen.origin))
    upper = sqrt((best + norms + slack) * (1 + 2 * error))
    near = sqrt(maximum((best + norms - slack) * (1 - error), 0.0))
    lower = sqrt(maximum((second + norms - slack) * (1 - error), 0.0))
    return label, upper, near, lower


@helper
def settle(X: Matrix, picks: Labels, centers: Matrix, state: Assignment, scratch: SearchScratch) -> None:
    """Decide up to WIDE close calls: subtract in the data's precision, then in float64 if need be."""
    gather_block(X, picks, scratch.rows, scratch.block)
    error, slack = rounding(X.shape[1]), X.shape[1] * TINY
    upper = scratch.lanes[0]
    for i in range(len(picks)):
        scratch.exact[i] = math.inf
        upper[i] = state.upper[picks[i]]
    limit = where(lane_numbers_wide() < len(picks), load_wide(upper, 0) * load_wide(upper, 0), -1.0)
    best = second = splat_wide(math.inf)
    for c in range(len(centers)):
        value = squared_one(scratch.block, 0, centers[c])
        best, second = minimum(value, best), minimum(maximum(value, best), second)
        limit = minimum(limit, fma(best, 1 + 2 * error, slack))
        for i in lanes_where(value * (1 - error) <= limit):
            squared = exact_distance(X[picks[i]], centers[c])
            if squared < scratch.exact[i]:
                scratch.exact[i] = squared
                state.labels[picks[i]] = c
    store(scratch.lanes[1], 0, sqrt(maximum(second * (1 - error) - slack, 0.0)))
    for i in range(len(picks)):
        state.upper[picks[i]] = sqrt(scratch.exact[i] + slack) * (1 + error)
        state.lower[picks[i]] = scratch.lanes[1, i]


@helper
def search(
    X: Matrix, count: int, centers: Matrix, screen: Screen, state: Assignment, scratch: SearchScratch
) -> None:
    """Assign the first `count` rows of `scratch.picks`, which are in rising order."""
    picks, lanes = scratch.picks, scratch.lanes
    close_calls = 0
    for first in range(0, count, WIDE):
        size = min(WIDE, count - first)
        start = picks[first]
        if picks[first + size - 1] - start == size - 1:
            transpose_block(X[start : start + size], scratch.block)
        else:
            gather_block(X, picks[first : first + size], scratch.rows, scratch.block)
        label, upper, _, lower = screen_block(
            scratch.block, screen, X, picks[first + size : min(first + 2 * WIDE, count)]
        )
        store(lanes[0], 0, label)
        store(lanes[1], 0, upper)
        store(lanes[2], 0, lower)
        for i in range(size):
            row = picks[first + i]
            state.labels[row] = int(lanes[0, i])
            state.upper[row] = lanes[1, i]
            state.lower[row] = lanes[2, i]
        for i in lanes_where((upper >= lower) & (lane_numbers_wide() < size)):
            picks[close_calls] = picks[first + i]
            close_calls += 1
    for first in range(0, close_calls, WIDE):
        settle(X, picks[first : min(first + WIDE, close_calls)], centers, state, scratch)


@inline
def list_all(picks: Labels) -> int:
    for i in range(len(picks)):
        picks[i] = i
    return len(picks)


@kernel_with_room
def search_all(room: Indices, X: Matrix, centers: Matrix, screen: Screen, state: Assignment) -> None:
    open_room(room)
    scratch = take_search_scratch(room, len(X), X.shape[1])
    if not is_short(room):
        search(X, list_all(scratch.picks), centers, screen, state, scratch)


@kernel_with_room
def measure_margins(room: Indices, X: Matrix, centers: Matrix, labels: Labels, margins: Vector) -> None:
    """By subtraction alone: each row's nearest centre, and how much more the next one's square is."""
    open_room(room)
    block, lanes = take_matrix(room, X.shape[1], WIDE), take_matrix(room, 2, WIDE)
    if is_short(room):
        return
    for first in range(0, len(X), WIDE):
        size = min(WIDE, len(X) - first)
        transpose_block(X[first : first + size], block)
        label = splat_wide(0.0)
        best = second = splat_wide(math.inf)
        for c in range(0, len(centers), 4):
            four = squared_four(block, 0, centers, c, -1)
            for t in unrolled(4):
                if c + t < len(centers):
                    label, best, second = rank(four[t], c + t, label, best, second)
        store(lanes[0], 0, label)
        store(lanes[1], 0, second - best)
        for i in range(size):
            labels[first + i], margins[first + i] = int(lanes[0, i]), lanes[1, i]


@inline
def squared_between(row: Vector, center: Vector) -> float:
    return exact_distance(row, center) if len(row) < 6 else squared_pair(row, center)


@helper
def nearest_to_row(row: Vector, centers: Matrix) -> int:
    """The same answer for a lone row, which would leave all lanes of a block but one idle."""
    error, slack, label, least = rounding(len(row)), len(row) * TINY, 0, math.inf
    for c in range(len(centers)):
        if squared_between(row, centers[c]) * (1 - error) - slack <= least * (1 + error):
            squared = exact_distance(row, centers[c])
            if squared < least:
                label, least = c, squared
    return label


@kernel
def own_distances(
    X: Matrix, weights: Doubles | None, centers: Matrix, labels: Labels, squared: Vector, inertia: float
) -> float:
    """Store each row's squared distance to its own centre, and return `inertia` plus their weighted sum."""
    for i in range(len(X)):
        distance = squared_between(X[i], centers[labels[i]])
        squared[i] = distance
        inertia += weight_at(weights, i) * distance
    return inertia
