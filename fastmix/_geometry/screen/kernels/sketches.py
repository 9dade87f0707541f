"""Reduce wide rows to a few columns, in a way that brings no two of them further apart.

A row's *sketch* is its offset from an origin along some orthonormal directions, and then the length of the
rest of it. Two rests are at least as far apart as their lengths are.
"""

from typing import NamedTuple

from ...._kernels.blocks import load_padded, round_up
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_block, take_vector
from ...._kernels.screen import rounding
from ...._kernels.tiles import add_square

# So many rows are shifted before they meet the directions.
BLOCK_ROWS = 36


class Directions(NamedTuple):
    """As `strips` (strip, feature, MAX_LANES), with zeros for the last one.

    A short rest is mostly rounding, so it is taken to be no shorter than `least_rest`.
    """

    strips: Stack
    least_rest: float


@inline
def take_shifted(room: Indices, d: int) -> Matrix:
    return take_block(room, BLOCK_ROWS, round_up(d, MAX_LANES))


@inline
def shift_row(row: Vector, origin: Vector, padded: Vector) -> float:
    """Store row - origin, and return its squared length."""
    running = splat(0.0)
    for j in range(0, len(row), LANES):
        offset = load_padded(row, j) - load_padded(origin, j)
        store(padded, j, offset)
        running = add_square(offset, running)
    return total(running)


@inline
def squared_length(padded: Vector, width: int) -> float:
    running = splat(0.0)
    for j in range(0, width, LANES):
        running = add_square(load(padded, j), running)
    return total(running)


@helper
def sketch_block(shifted: Matrix, norms: Vector, directions: Directions, sketches: Matrix) -> None:
    """Of rows that `shift_row` has stored, with their squared lengths."""
    width, d = len(directions.strips) * MAX_LANES, directions.strips.shape[1]
    for j in range(0, width, 2 * LANES):
        left, right = (
            directions.strips[j // MAX_LANES],
            directions.strips[min(j + LANES, width - 1) // MAX_LANES],
        )
        for i in range(0, len(shifted), 6):
            rows = [min(i + t, len(shifted) - 1) for t in unrolled(6)]
            low = [splat(0.0) for _ in unrolled(6)]
            high = [splat(0.0) for _ in unrolled(6)]
            for feature in range(d):
                x, y = load(left[feature], j % MAX_LANES), load(right[feature], (j + LANES) % MAX_LANES)
                for t in unrolled(6):
                    value = splat(shifted[rows[t], feature])
                    low[t], high[t] = fma(x, value, low[t]), fma(y, value, high[t])
            for t in unrolled(6):
                store(sketches[rows[t]], min(j + LANES, width - LANES), high[t])
                store(sketches[rows[t]], j, low[t])
    for i in range(len(shifted)):
        rest = sqrt(max(norms[i] - squared_length(sketches[i], width), 0.0) + d * TINY)
        sketches[i, width - 1] = max(rest, directions.least_rest)


@inline
def sketch_error(norm: float, rest: float, d: int, width: int) -> float:
    """At most how far rounding has moved the sketch of a row whose squared length is `norm`."""
    along = sqrt(width * norm) * rounding(d) / 2
    in_square = (sqrt(float(width)) + 2) * rounding(d) * norm + 2 * d * TINY
    # Two roots differ by the difference of their squares over their sum.
    across = in_square / max(rest + sqrt(max(rest * rest - in_square, 0.0)), sqrt(in_square))
    return sqrt(along * along + across * across)


@kernel_with_room
def sketch_rows(room: Indices, X: Matrix, origin: Vector, directions: Directions, sketches: Matrix) -> None:
    open_room(room)
    shifted, norms = take_shifted(room, X.shape[1]), take_vector(room, BLOCK_ROWS)
    if is_short(room):
        return
    for first in range(0, len(X), BLOCK_ROWS):
        size = min(BLOCK_ROWS, len(X) - first)
        for i in range(size):
            norms[i] = shift_row(X[first + i], origin, shifted[i])
        sketch_block(shifted[:size], norms, directions, sketches[first:])
