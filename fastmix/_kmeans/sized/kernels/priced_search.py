"""Give each row to the centre of least squared distance plus price, and bound what moving it would cost.

A row's *gap* to another centre is how much greater its squared distance from that one is. Distances are by
subtraction in the rows' dtype, with centres in the lanes. Close calls are settled by `exact_distance`.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import round_up
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_matrix
from ...._kernels.screen import exact_distance, rounding
from ...._kernels.tiles import add_square

# These rows stay in cache while each strip of centres meets them.
_BATCH = 32


class Sites(NamedTuple):
    """The `centers`, and the same as `strips` of MAX_LANES."""

    centers: Matrix
    strips: Stack


class Choices(NamedTuple):
    """For each row: its label, a bound above on its `own` squared distance, and its *lead*, which is a bound
    below on how much more any other centre would cost, with the prices."""

    labels: Labels
    own: Vector
    leads: Vector


@inline
def at_least(squared: Number, d: int) -> Number:
    """With enough to spare for the rounding of one more sum."""
    return fma(squared, 1 - rounding(d), -d * TINY)


@inline
def at_most(squared: Number, d: int) -> Number:
    return fma(squared, 1 + rounding(d), d * TINY)


@inline
def _measure_batch(rows: Matrix, strips: Stack, costs: Matrix) -> None:
    for lane_start in range(0, len(strips) * MAX_LANES, LANES):
        strip = strips[lane_start // MAX_LANES]
        for r in range(0, len(rows), 8):
            eight = [rows[min(r + t, len(rows) - 1)] for t in unrolled(8)]
            sums = [splat(0.0) for _ in unrolled(8)]
            for j in range(len(strip)):
                centers = load(strip[j], lane_start % MAX_LANES)
                for t in unrolled(8):
                    sums[t] = add_square(centers - eight[t][j], sums[t])
            for t in unrolled(8):
                store(costs[r + t], lane_start, sums[t])


@inline
def measure_row(row: Vector, strips: Stack, costs: Vector) -> None:
    """Its squared distance from every centre. Four strips go together, so that their sums need not wait."""
    for s in range(0, len(strips), 4):
        picks = [min(s + t, len(strips) - 1) for t in unrolled(4)]
        for i in range(0, MAX_LANES, LANES):
            sums = [splat(0.0) for _ in unrolled(4)]
            for j in range(len(row)):
                for t in unrolled(4):
                    sums[t] = add_square(load(strips[picks[t]][j], i) - row[j], sums[t])
            for t in unrolled(4):
                store(costs, picks[t] * MAX_LANES + i, sums[t])


@inline
def _cheapest(
    row: Vector, costs: Vector, centers: Matrix, prices: Doubles, limits: Matrix
) -> tuple[int, float]:
    """The centre, the lower on a tie, and its lead. `limits` are reals below and above the prices."""
    k, d, uppers = len(centers), len(row), splat(math.inf)
    for c in range(0, k, LANES):
        uppers = minimum(at_most(load(costs, c), d) + load(limits[1], c), uppers)
    upper, label, least, others = smallest(uppers), -1, math.inf, splat(math.inf)
    for first in range(0, k, LANES):
        lowers = at_least(load(costs, first), d) + load(limits[0], first)
        others = minimum(where(lowers > upper, lowers, math.inf), others)
        for offset in lanes_where(lowers <= upper):
            c = first + offset
            if label < 0:
                label = c
                continue
            least = exact_distance(row, centers[label]) if least == math.inf else least
            squared = exact_distance(row, centers[c])
            if squared - least < prices[label] - prices[c]:
                label, least = c, squared
    return label, (smallest(others) - upper) * (1 - EPSILON) if least == math.inf else 0.0


@kernel_with_room
def search_priced(
    room: Indices, X: Matrix, sites: Sites, prices: Doubles, choices: Choices, gaps: Matrix
) -> None:
    """Bring gaps[a, b], which is padded like the strips, down to at most the gap of each row of a to b."""
    k, d, lanes = len(sites.centers), X.shape[1], round_up(len(sites.centers), MAX_LANES)
    open_room(room)
    costs, limits = take_matrix(room, _BATCH, lanes), take_matrix(room, 2, lanes)
    if is_short(room):
        return
    for c in range(lanes):
        limits[0, c] = prices[c] - 4 * EPSILON * abs(prices[c]) if c < k else math.inf
        limits[1, c] = prices[c] + 4 * EPSILON * abs(prices[c]) if c < k else math.inf
    for start in range(0, len(X), _BATCH):
        rows = X[start : min(start + _BATCH, len(X))]
        _measure_batch(rows, sites.strips, costs)
        for r in range(len(rows)):
            i = start + r
            label, choices.leads[i] = _cheapest(rows[r], costs[r], sites.centers, prices, limits)
            choices.labels[i], choices.own[i] = label, at_most(costs[r, label], d)
            for c in range(0, k, LANES):
                gap = at_least(load(costs[r], c), d) - choices.own[i]
                store(gaps[label], c, minimum(gap, load(gaps[label], c)))
