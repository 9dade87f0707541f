"""Measure a pair of the rows themselves, in a kernel whose reals are those of the codes."""

from typing import NamedTuple

from ...._kernels.language import *
from ...._kernels.screen import exact_distance, rounding
from ...._kernels.tiles import add_square, squared_pair
from .sketches import squared_length


class Originals(NamedTuple):
    """The first two, unless the rows are float64 and their codes are not. The others are empty."""

    queries: Matrix
    points: Matrix
    long_queries: DoubleMatrix
    long_points: DoubleMatrix
    features: int


@inline
def quick_square_of(a: Vector, b: Vector) -> float:
    """With two Wides of sums, so that long rows do not wait on one."""
    whole = len(a) - len(a) % (2 * WIDE)
    sums = [splat_wide(0.0) for _ in unrolled(2)]
    for j in range(0, whole, 2 * WIDE):
        for t in unrolled(2):
            sums[t] = add_square(load_wide(a, j + t * WIDE) - load_wide(b, j + t * WIDE), sums[t])
    return total(sums[0] + sums[1]) + (squared_pair(a[whole:], b[whole:]) if whole < len(a) else 0.0)


@helper
def quick_square(rows: Originals, q: int, p: int, spare: Vector) -> float:
    """By subtraction, in any order. `spare` has the rows' length, and then zeros up to MAX_LANES."""
    if len(rows.long_points) == 0:
        return quick_square_of(rows.queries[q], rows.points[p])
    query, point = rows.long_queries[q], rows.long_points[p]
    for j in range(len(query)):
        spare[j] = query[j] - point[j]
    return squared_length(spare, len(query))


@inline
def square_at_least(quick: float, d: int) -> float:
    """Given `quick_square`: the true one, or one that is measured in any other way."""
    return max(min(quick, 1 / TINY) * (1 - 2 * rounding(d)) - d * TINY, 0.0)


@inline
def square_at_most(quick: float, d: int) -> float:
    return (quick + d * TINY) * (1 + 2 * rounding(d))


@helper
def float64_square(rows: Originals, q: int, p: int) -> float:
    """As `exact_distance`, which defines the nearest centre."""
    if len(rows.long_points) == 0:
        return exact_distance(rows.queries[q], rows.points[p])
    return exact_distance(rows.long_queries[q], rows.long_points[p])


@helper
def measured_square(rows: Originals, q: int, p: int) -> float:
    """With the same bits as `measure`, which defines the neighbours."""
    if len(rows.long_points) > 0:
        return float64_square(rows, q, p)
    running = splat(0.0)  # A vector, for its precision.
    for j in range(rows.features):
        difference = splat(rows.queries[q, j]) - rows.points[p, j]
        running += difference * difference
    return lane(running, 0)
