"""The dynamic programme that cuts sorted values into runs of least squared error.

The best start of the last run never falls as its end rises. So the ends are taken in halving steps,
and each searches only between the starts of its neighbours.

A. Gronlund, K. Larsen, A. Mathiasen, J. Nielsen, S. Schneider and M. Song, "Fast exact k-means,
k-medians and Bregman divergence clustering in 1D", arXiv:1701.07204.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._kernels.language import *

# The rows of a table of running sums: the weights, first and second moments, then what each one dropped.
WEIGHT, FIRST, SECOND, LOW = 0, 1, 2, 3
# Best starts are found for every so many ends. Those between try all the starts that this leaves.
FINEST = MAX_LANES
_SPLITTER = 2.0**27 + 1

Errors = Callable[[Matrix, int, int, bool], Vec]


class Layer(NamedTuple):
    """For each count of leading values: their least error in one run fewer, and now.

    Only the ends from `fewest` to `most` are worked out, and their *positions* count from 1. `starts`
    has the best start at every FINEST one. The errors and the sums are padded by MAX_LANES.
    """

    before: Vector
    after: Vector
    starts: Indices
    fewest: int
    most: int


@inline
def _two_sum(a: Number, b: Number) -> tuple[Number, Number]:
    rounded = a + b
    taken = rounded - a
    return rounded, (a - (rounded - taken)) + (b - taken)


@inline
def _halves(a: Number) -> tuple[Number, Number]:
    """Of 26 bits each, so that their products are exact with or without a fused multiply-add."""
    scaled = a * _SPLITTER
    high = scaled - (scaled - a)
    return high, a - high


@inline
def _two_product(a: Number, b: Number) -> tuple[Number, Number]:
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    rounded = a * b
    return rounded, ((a_high * b_high - rounded) + a_high * b_low + a_low * b_high) + a_low * b_low


@inline
def _extend(sums: Matrix, row: int, source: int, target: int, high: float, low: float) -> None:
    rounded, dropped = _two_sum(sums[row, source], high)
    sums[row, target], sums[row + LOW, target] = _two_sum(rounded, dropped + low + sums[row + LOW, source])


@float64_kernel
def running_sums(
    values: Vector, weights: Vector, scale: float, weight_scale: float, start: int, stop: int, sums: Matrix
) -> None:
    """Column i sums the values before i, less those before the middle one, about which they are taken.

    Working outwards keeps a far value out of the sums of all nearer ones. Turns start to stop are made.
    """
    middle = len(values) // 2
    for turn in range(start, stop):
        i, sign = turn if turn >= middle else middle - 1 - turn, 1.0 if turn >= middle else -1.0
        source, target = i + int(sign < 0), i + int(sign > 0)
        offset, weight = (values[i] - values[middle]) * scale, sign * weights[i] * weight_scale
        first, first_low = _two_product(weight, offset)
        second, second_low = _two_product(first, offset)
        _extend(sums, WEIGHT, source, target, weight, 0.0)
        _extend(sums, FIRST, source, target, first, first_low)
        _extend(sums, SECOND, source, target, second, second_low + first_low * offset)


@float64_kernel
def mirror(sums: Matrix, n: int) -> None:
    """Turn them into the sums of the values negated, from the right. Only first moments keep their sign."""
    for row in range(len(sums)):
        sign = 1.0 if row % LOW == FIRST else -1.0
        for i in range(n // 2 + 1):
            sums[row, i], sums[row, n - i] = sign * sums[row, n - i], sign * sums[row, i]


@inline
def _bounds(sums: Vector, start: int, end: int, ends_vary: bool) -> tuple[Vec, Vec]:
    """The sums at the end and at the start of a Vec of runs, which differ in one of the two."""
    return load(sums, end) if ends_vary else splat(sums[end]), splat(sums[start]) if ends_vary else load(
        sums, start
    )


@inline
def _between(sums: Vector, start: int, end: int, ends_vary: bool) -> Vec:
    at_end, at_start = _bounds(sums, start, end, ends_vary)
    return at_end - at_start


@inline
def _plain_errors(sums: Matrix, start: int, end: int, ends_vary: bool) -> Vec:
    weight, first = (
        _between(sums[WEIGHT], start, end, ends_vary),
        _between(sums[FIRST], start, end, ends_vary),
    )
    return maximum(_between(sums[SECOND], start, end, ends_vary) - first * (first / weight), 0.0)


@inline
def _difference(sums: Matrix, row: int, start: int, end: int, ends_vary: bool) -> tuple[Vec, Vec]:
    at_end, at_start = _bounds(sums[row], start, end, ends_vary)
    high, low = _two_sum(at_end, -at_start)
    return _two_sum(high, low + _between(sums[row + LOW], start, end, ends_vary))


@inline
def _less_product(high: Vec, low: Vec, factor: Vec, other: Vec, other_low: Vec) -> Vec:
    product, dropped = _two_product(factor, other)
    return (high - product) + (low - dropped - factor * other_low)


@inline
def _careful_errors(sums: Matrix, start: int, end: int, ends_vary: bool) -> Vec:
    """The same with twice the digits, for runs that are tight beside their distance from the middle."""
    weight, weight_low = _difference(sums, WEIGHT, start, end, ends_vary)
    first, first_low = _difference(sums, FIRST, start, end, ends_vary)
    second, second_low = _difference(sums, SECOND, start, end, ends_vary)
    mean = first / weight
    off_center = _less_product(first, first_low, mean, weight, weight_low)
    errors = maximum(_less_product(second, second_low, mean, first, first_low) - mean * off_center, 0.0)
    # A far value by itself must have no error at all, or its rounding would swamp that of the others.
    lengths = (lane_numbers() if ends_vary else -lane_numbers()) + (end - start)
    return where(lengths == 1, 0.0, errors)


@inline
def _range_of_starts(layer: Layer, left: int, right: int, end: int) -> tuple[int, int]:
    """For ends up to `end` that lie between two positions whose best starts are known."""
    last = min(layer.starts[right // FINEST], end - 1) if layer.fewest + right - 1 <= layer.most else end - 1
    return min(layer.starts[left // FINEST] if left > 0 else layer.fewest - 1, last), last


@inline
def _find_starts(errors: Errors, sums: Matrix, layer: Layer, step: int, first: int, stop: int) -> None:
    """At every other multiple of `step` among the positions after `first`, with starts in the lanes."""
    for position in range(first + step, stop, 2 * step):
        end = layer.fewest + position - 1
        lowest, last = _range_of_starts(layer, position - step, position + step, end)
        least, where_least = splat(math.inf), splat(float(lowest))
        for start in range(lowest, last + 1, LANES):
            places = lane_numbers() + start
            totals = where(
                places <= last, load(layer.before, start) + errors(sums, start, end, False), math.inf
            )
            least, where_least = minimum(totals, least), where(totals < least, places, where_least)
        layer.starts[position // FINEST] = int(
            smallest(where(least == smallest(least), where_least, math.inf))
        )


@inline
def _find_errors(errors: Errors, sums: Matrix, layer: Layer, first: int, stop: int) -> None:
    """At all the positions after `first`, with ends in the lanes."""
    for position in range(first, stop, LANES):
        end, left = layer.fewest + position, position - position % FINEST
        lowest, last = _range_of_starts(layer, left, left + FINEST, min(end + LANES - 1, layer.most))
        least = splat(math.inf)
        for start in range(min(lowest, end - 1), last + 1):
            totals = layer.before[start] + errors(sums, start, end, True)
            least = minimum(where(lane_numbers() > start - end, totals, math.inf), least)
        store(layer.after, end, least)


@float64_kernel
def find_starts(
    sums: Matrix, careful: bool, layer: Layer, coarsest: int, finest: int, first: int, stop: int
) -> None:
    """With steps that halve from the `coarsest` to the `finest`. Those at larger steps are known."""
    step = coarsest
    while step >= finest:
        if careful:
            _find_starts(_careful_errors, sums, layer, step, first, stop)
        else:
            _find_starts(_plain_errors, sums, layer, step, first, stop)
        step >>= 1


@float64_kernel
def find_errors(sums: Matrix, careful: bool, layer: Layer, first: int, stop: int) -> None:
    if careful:
        _find_errors(_careful_errors, sums, layer, first, stop)
    else:
        _find_errors(_plain_errors, sums, layer, first, stop)
