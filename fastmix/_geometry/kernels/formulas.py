"""The arithmetic of every metric. `_geometry/metrics.py` maps each name onto it.

A distance is `finish` of `measure`. Searches compare measures, which rise with the distance and
cost less. Features are taken in order and nothing is fused, so a pair of rows has one distance,
whichever algorithm, CPU or backend meets it.
"""

import math
from typing import NamedTuple

from ..._kernels.elementary import exp, log
from ..._kernels.language import *
from .warping import least_warped_squares

SQUARES, ABSOLUTES, LARGEST, POWERS, MISMATCHES, SET_MISMATCHES, PRODUCTS, GOWER, WEIGHTED_GOWER = range(9)
# Dynamic time warping. It works in the second half of a block's rows, so no two threads may share a block.
WARPED = 9
PLAIN, ROOT, ARC = range(3)


class Formula(NamedTuple):
    terms: int
    ending: int = PLAIN
    divisor: float = 1.0
    power: float = 1.0
    # For Gower's distance: the last so many columns either match or not.
    n_matched: int = 0
    # For warping: how many steps one series may run ahead of the other.
    window: int = 0


@inline
def _square(x: Lanes) -> Lanes:
    return x * x


@inline
def measure(formula: Formula, row: Vector, block: Matrix, i: int, zero: Lanes) -> Lanes:
    """Between `row` and the points of `block` from lane i on. `zero` sets how many."""
    if formula.terms != SQUARES:
        return _measure_other(formula, row, block, i, zero)
    running = zero
    for j in range(len(row)):
        running += _square(load_like(zero, block[j], i) - row[j])
    return running


@inline
def measure_each(formula: Formula, rows: Matrix, block: Matrix, i: int, measures: Matrix) -> None:
    """`measure` from each row to a Wide of points. Sums of squares share their loads, four rows a tile."""
    tiled = len(rows) - len(rows) % 4 if formula.terms == SQUARES else 0
    for r in range(0, tiled, 4):
        sums = [splat_wide(0.0) for _ in unrolled(4)]
        for j in range(rows.shape[1]):
            x = load_wide(block[j], i)
            for t in unrolled(4):
                sums[t] += _square(x - rows[r + t, j])
        for t in unrolled(4):
            store(measures[r + t], 0, sums[t])
    for r in range(tiled, len(rows)):
        store(measures[r], 0, measure(formula, rows[r], block, i, splat_wide(0.0)))


@inline
def measure_squares_of_pairs(
    A: Matrix, from_a: Indices, B: Matrix, from_b: Indices, count: int, squares: Stack
) -> Vec:
    """Of up to LANES pairs of rows. Turned into a lane each, in the two tiles of `squares`, their
    terms add up in the order that `measure` takes."""
    d, running = A.shape[1], splat(0.0)
    for j in range(0, d, LANES):
        for p in range(count):
            difference = load_first(A[from_a[p]], j, d - j) - load_first(B[from_b[p]], j, d - j)
            store(squares[0, p], 0, difference * difference)
        transpose_tile(squares[0], 0, 0, squares[1])
        for feature in range(LANES):
            running += load(squares[1, feature], 0)
    return running


@helper
def _measure_other(formula: Formula, row: Vector, block: Matrix, i: int, zero: Lanes) -> Lanes:
    d, running = len(row), zero
    if formula.terms == ABSOLUTES:
        for j in range(d):
            running += abs(load_like(zero, block[j], i) - row[j])
    elif formula.terms == MISMATCHES:
        for j in range(d):
            running = where(load_like(zero, block[j], i) != row[j], running + 1, running)
    elif formula.terms == SET_MISMATCHES:
        # The last column is the size of the set, from which the size of the union follows.
        for j in range(d - 1):
            running += abs(load_like(zero, block[j], i) - row[j])
        running /= maximum((running + load_like(zero, block[d - 1], i) + row[d - 1]) * 0.5, 1.0)
    elif formula.terms == PRODUCTS:
        for j in range(d):
            product = load_like(zero, block[j], i) * row[j]
            running = where(product == product, running + product, running)  # 0 * inf counts as 0.
        running = maximum(running, 0.0)
    elif formula.terms == GOWER:
        running = _mean_of_known_gaps(d - formula.n_matched, row, block, i, zero)
    elif formula.terms == WEIGHTED_GOWER:
        running = _weighted_mean_of_gaps(d // 2 - formula.n_matched, row, block, i, zero)
    elif formula.terms == WARPED:
        running = least_warped_squares(
            row[: d // 2], formula.window, block[: d // 2], block[d // 2 :], i, zero
        )
    else:
        for j in range(d):
            running = maximum(abs(load_like(zero, block[j], i) - row[j]), running)
        if formula.terms == POWERS:
            running *= _norm_over_largest(formula.power, row, block, i, running)
    return running


@inline
def _gower_gap(j: int, n_numbers: int, row: Vector, block: Matrix, i: int, zero: Lanes) -> Lanes:
    gap = abs(load_like(zero, block[j], i) - row[j])
    if j >= n_numbers:
        gap = where(gap > 0, 1.0, gap)
    return gap


@inline
def _mean_of_known_gaps(n_numbers: int, row: Vector, block: Matrix, i: int, zero: Lanes) -> Lanes:
    """Over the features that are NaN in neither row; 1 if there are none."""
    gaps, known = zero, zero
    for j in range(len(row)):
        gap = _gower_gap(j, n_numbers, row, block, i, zero)
        gaps, known = gaps + maximum(gap, 0.0), where(gap == gap, known + 1, known)
    return where(known > 0, gaps / known, 1.0)


@inline
def _weighted_mean_of_gaps(n_numbers: int, row: Vector, block: Matrix, i: int, zero: Lanes) -> Lanes:
    """The second half of a row has its cells' weights, and a pair of cells counts as its heavier one.

    So two absent flags count for nothing. Rows that share only those are alike.
    """
    d, gaps, mass, otherwise = len(row) // 2, zero, zero, zero + 1
    for j in range(d):
        gap = _gower_gap(j, n_numbers, row, block, i, zero)
        weight = where(gap == gap, maximum(load_like(zero, block[d + j], i), row[d + j]), 0.0)
        gaps, mass = gaps + maximum(gap, 0.0) * weight, mass + weight
        otherwise = where(gap == gap, 0.0, otherwise)
    return where(mass > 0, gaps / mass, otherwise)


@inline
def _norm_over_largest(power: float, row: Vector, block: Matrix, i: int, top: Lanes) -> Lanes:
    """Differences are scaled to at most 1, so that no power overflows."""
    powers, lowest = top * 0, math.log(TINY) + 2
    for j in range(len(row)):
        ratio = abs(load_like(top, block[j], i) - row[j]) / maximum(top, TINY)
        powers += where(ratio >= TINY, exp(maximum(log(ratio) * power, lowest)), 0.0)
    return exp(log(maximum(powers, 1.0)) / power)


@inline
def measure_gap(formula: Formula, running: Lanes, gap: Lanes) -> Lanes:
    """Take one more feature into a measure of gaps, which no points that far apart go below."""
    if formula.terms == SQUARES:
        return running + gap * gap
    return running + gap if formula.terms == ABSOLUTES else maximum(gap, running)


@inline
def finish(formula: Formula, measured: float) -> float:
    if formula.divisor != 1:
        measured = to_real(measured / formula.divisor)
    if formula.ending == PLAIN:
        return measured
    root = sqrt(measured)
    return to_real(root if formula.ending == ROOT else 2 * math.asin(min(root, 1.0)))


@inline
def finish_lanes(formula: Formula, measured: Wide, spare: Vector) -> Wide:
    if formula.ending == ARC:
        store(spare, 0, measured)
        for i in range(WIDE):
            spare[i] = finish(formula, spare[i])
        return load_wide(spare, 0)
    if formula.divisor != 1:
        measured /= formula.divisor
    return sqrt(measured) if formula.ending == ROOT else measured


@inline
def measure_above(formula: Formula, distance: float) -> float:
    """A measure that no pair at most `distance` apart exceeds."""
    root = distance
    if formula.ending == ARC:
        root = math.sin(distance / 2) if distance < 3 else math.inf
    measured = distance if formula.ending == PLAIN else root * root
    return measured * formula.divisor * (1 + 16 * EPSILON) + TINY


@kernel
def finish_each(formula: Formula, values: Vector) -> None:
    for i in range(len(values)):
        values[i] = finish(formula, values[i])


@kernel
def largest_measure(formula: Formula, distance: float, like: Vector) -> float:
    """The largest measure, in the dtype of `like`, whose distance is at most `distance`."""
    low, high = 0.0, to_real(min(2 * measure_above(formula, distance), 2 / TINY))
    if finish(formula, high) <= distance:
        return math.inf if distance == math.inf else high
    while True:
        middle = to_real(low + (high - low) / 2)
        if not low < middle < high:
            return low
        if finish(formula, middle) <= distance:
            low = middle
        else:
            high = middle
