"""Bounds on distances, from the dot products of codes.

A code stands for a point that is within its *error* of the row. So by the triangle inequality, two rows are
as far apart as their codes, give or take their two errors. The bounds also allow for rounding, both here and
in any way of measuring the rows themselves.

The *closeness* of x to y is x . y - |y|^2 / 2, which one tile gives with no further work.
"""

import math
from typing import NamedTuple

from ...._kernels.language import *


class Codes(NamedTuple):
    """A code for each row: its `words` of bytes times its `step`, or its `reals`. The other has no columns.

    `halves` are minus half the squared lengths, shrunk by `blur`, which bounds the relative rounding of any
    sum over the columns. A bound above holds only if it is at most `trusted`.
    """

    halves: Vector
    errors: Vector
    reals: Matrix
    words: LabelMatrix
    steps: Vector
    blur: float
    trusted: float


class CodeTiles(NamedTuple):
    """With a row in each lane. `reals` and `words` are (tile, column, lane), in tiles of MAX_WIDE."""

    halves: Vector
    errors: Vector
    reals: Stack
    words: LabelStack
    steps: Vector


@inline
def with_bias(word: int) -> int:
    """Flipping its top bit adds 128 to a byte. Taking the excess off again borrows nothing."""
    return (word ^ 0x80808080) - (128 - BYTE_BIAS) * 0x01010101


@kernel
def put_in_lanes(codes: Codes, picks: Indices, tiles: CodeTiles) -> None:
    for p in range(len(picks)):
        row, tile, i = picks[p], p // MAX_WIDE, p % MAX_WIDE
        tiles.halves[p], tiles.errors[p] = codes.halves[row], codes.errors[row]
        tiles.steps[p] = codes.steps[row]
        for j in range(tiles.reals.shape[1]):
            tiles.reals[tile, j, i] = codes.reals[row, j]
        for j in range(tiles.words.shape[1]):
            tiles.words[tile, j, i] = with_bias(codes.words[row, j])


@inline
def closeness_of_six(tiles: CodeTiles, first: int, codes: Codes, picks: Labels, spare: Labels) -> list[Wide]:
    """Of the Wide from lane `first` on to six picks, or fewer and the last again. `spare` holds six Wides."""
    rows = [picks[min(t, len(picks) - 1)] for t in unrolled(6)]
    tile, i = first // MAX_WIDE, first % MAX_WIDE
    if SINGLE and tiles.words.shape[1] > 0:
        dot_bytes(tiles.words[tile], i, codes.words, picks, spare)
        steps = load_wide(tiles.steps, first)
        sums = [
            fma(load_wide(spare, t * WIDE) * steps, codes.steps[rows[t]], codes.halves[rows[t]])
            for t in unrolled(6)
        ]
        return sums
    block = tiles.reals[tile]
    sums = [splat_wide(codes.halves[rows[t]]) for t in unrolled(6)]
    for j in range(len(block)):
        x = load_wide(block[j], i)
        for t in unrolled(6):
            sums[t] = fma(x, codes.reals[rows[t], j], sums[t])
    return sums


@inline
def coded_square(closeness: Number, own_half: Number | float) -> Number:
    """At most the squared distance between two codes."""
    return (closeness + own_half) * -2


@inline
def lower_bound(square: Number, errors: Number | float, blur: float) -> Number:
    """On the distance between two rows, given their `coded_square` and the sum of their errors."""
    return maximum(sqrt(maximum(square, 0.0)) * (1 - blur) - errors, 0.0)


@inline
def upper_bound(square: Number, errors: Number | float, halves: Number | float, blur: float) -> Number:
    """Likewise, with the sum of their `halves`."""
    return (sqrt(maximum(square - 5 * blur * halves, 0.0)) + errors) * (1 + blur)


@inline
def square_in_reach(reaches: Wide, errors: Wide, blur: float) -> Wide:
    """With a greater `coded_square`, a pair is surely out of reach. A negative reach wants nothing."""
    stretched = (reaches + errors) * (1 + 2 * blur)
    return where(reaches < 0, -math.inf, stretched * stretched)


@inline
def least_closeness(tiles: CodeTiles, first: int, reaches: Wide, error: float, blur: float) -> Wide:
    """That a point within each lane's reach can have, if its own error is at most `error`."""
    square = square_in_reach(reaches, load_wide(tiles.errors, first) + error, blur)
    return square * -0.5 - load_wide(tiles.halves, first)


@inline
def list_chunk(codes: Codes, start: int, picks: Labels) -> float:
    """Fill `picks` with the rows from `start` on, and return the greatest of their errors."""
    errors = splat(0.0)
    for p in range(len(picks)):
        picks[p] = start + p
    for p in range(0, len(picks), LANES):
        errors = maximum(load_first(codes.errors, start + p, len(picks) - p), errors)
    return largest(errors)


@kernel
def bounds_on_others(codes: Codes, picks: Indices, measures: Vector, bounds: Doubles) -> None:
    """For real codes: at least how great any measure is from each pick, if its rough one is at least
    `measures`.

    That is a `coded_square` with the pick's own length unshrunk. A near point has hardly more error than it.
    """
    for p in range(len(picks)):
        square = measures[p] + 2.25 * codes.blur * codes.halves[picks[p]]
        error = codes.errors[picks[p]]
        bound = lower_bound(square, 2 * error, codes.blur) if error < math.inf else 0.0
        bounds[p] = bound * bound
