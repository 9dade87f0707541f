"""The exact k-means of one column, in one call. `line.py` has the method, and cuts long columns."""

import math
from typing import NamedTuple

from ..._kernels.blocks import weight_at
from ..._kernels.language import *
from ..._kernels.room import is_short, open_room, take_indices, take_matrix, take_vector
from .segments import FINEST, FIRST, WEIGHT, Layer, find_errors, find_starts, mirror, running_sums

# Plain sums are good to about 1e-16 of the largest terms that cancel in them. They will do above this share.
LEAST_PLAIN_ERROR = 1e-6
# Careful sums are good to about 1e-32 of them. Below this share, rounding may choose the cuts.
_LEAST_CAREFUL_ERROR = 1e-29
# Each cut halves the runs, so no more parts than this wait for theirs.
_MOST_PENDING = 64
# Whole numbers add up exactly below this.
_MOST_COUNTED = 2.0**53


class Tables(NamedTuple):
    """The running `sums`, two rows of `errors`, and `starts` for the layers; the `totals` of both sides of
    each cut; and the ends of the `pending` parts."""

    sums: Matrix
    errors: Matrix
    starts: Indices
    totals: Vector
    pending: Indices


class Column(NamedTuple):
    """Room for the distinct `values`, their `masses`, and the `firsts` of the runs."""

    values: Vector
    masses: Vector
    firsts: Indices
    tables: Tables


@inline
def _take_tables(room: Indices, n: int) -> Tables:
    return Tables(
        sums=take_matrix(room, 6, n + 1 + MAX_LANES),
        errors=take_matrix(room, 2, n + 1 + MAX_LANES),
        starts=take_indices(room, n // FINEST + 1),
        totals=take_vector(room, n),
        pending=take_indices(room, _MOST_PENDING),
    )


@inline
def take_column(room: Indices, n: int, k: int) -> Column:
    tables = _take_tables(room, n)
    return Column(take_vector(room, n), take_vector(room, n), take_indices(room, k + 1), tables)


@inline
def _power_above(size: float) -> float:
    return lane(power_of_two(binary_exponent(splat(max(size, 1e-300))) + 1), 0)


@float64_kernel
def scales_of(values: Vector, weights: Vector) -> tuple[float, float, bool]:
    """Powers of two above the range and the weights, by which no product of the sums overflows and nothing is
    rounded; and whether the weights add up exactly."""
    heaviest, mass, wholes = 0.0, 0.0, 0
    for i in range(len(weights)):
        heaviest, mass = max(heaviest, weights[i]), mass + weights[i]
        wholes += int(weights[i] == int(min(weights[i], _MOST_COUNTED)))
    unit = _power_above(values[len(values) - 1] - values[0])
    return unit, _power_above(heaviest), mass < _MOST_COUNTED and wholes == len(weights)


@helper
def _least_errors(tables: Tables, runs: int, count: int, careful: bool) -> Vector:
    """Of the first `runs`, `runs` + 1, ... values, `count` in all, when they are cut into so many runs."""
    for i in range(0, runs + count, LANES):
        store(tables.errors[0], i, splat(math.inf))
        store(tables.errors[1], i, splat(math.inf))
    tables.errors[0, 0], coarsest = 0.0, 1
    while 2 * coarsest <= count:
        coarsest *= 2
    for run in range(1, runs + 1):
        layer = Layer(tables.errors[1 - run % 2], tables.errors[run % 2], tables.starts, run, run + count - 1)
        find_starts(tables.sums, careful, layer, coarsest, FINEST, 0, count + 1)
        find_errors(tables.sums, careful, layer, 0, count)
    return tables.errors[runs % 2][runs : runs + count]


@helper
def _middle_cut(values: Vector, weights: Vector, k: int, tables: Tables) -> tuple[int, float]:
    """How many values the first k // 2 of the best k runs hold, and the error of all k."""
    n, count, sums, cut = len(values), len(values) - k + 1, tables.sums, 0
    unit, heaviest, has_exact_weights = scales_of(values, weights)
    for row in range(len(sums)):
        sums[row, n // 2] = 0.0
    running_sums(values, weights, 1 / unit, 1 / heaviest, 0, n, sums)
    largest_terms = (
        sums[FIRST, 0] + sums[FIRST, n] if has_exact_weights else sums[WEIGHT, n] - sums[WEIGHT, 0]
    )
    for careful in range(2):
        left = _least_errors(tables, k // 2, count, careful == 1)
        for i in range(count):
            tables.totals[i] = left[i]
        mirror(sums, n)
        right, cut = _least_errors(tables, k - k // 2, count, careful == 1), 0
        for i in range(count):
            tables.totals[i] += right[count - 1 - i]
            cut = i if tables.totals[i] < tables.totals[cut] else cut
        if tables.totals[cut] > LEAST_PLAIN_ERROR * largest_terms:
            break
        mirror(sums, n)
    return k // 2 + cut, tables.totals[cut] * unit * unit * heaviest


@helper
def _cut_into_runs(values: Vector, weights: Vector, firsts: Indices, tables: Tables) -> float:
    k, least = len(firsts) - 1, 0.0
    firsts[0], firsts[k], tables.pending[0] = 0, len(values), k
    done, depth = 0, 0
    while done < k:
        last = tables.pending[depth]
        if last - done == 1:
            done, depth = last, depth - 1
            continue
        start, stop, middle = firsts[done], firsts[last], (done + last) // 2
        cut, error = _middle_cut(values[start:stop], weights[start:stop], last - done, tables)
        least = error if last - done == k else least
        firsts[middle], tables.pending[depth + 1], depth = start + cut, middle, depth + 1
    return least


@float64_kernel_with_room
def cut_into_runs(room: Indices, values: Vector, weights: Vector, firsts: Indices) -> float:
    """Store where each run of sorted, distinct values begins, and then their number. Returns the error."""
    open_room(room)
    tables = _take_tables(room, len(values))
    return 0.0 if is_short(room) else _cut_into_runs(values, weights, firsts, tables)


@float64_kernel
def take_run_means(values: Vector, weights: Vector, firsts: Indices, means: Vector) -> bool:
    """Spare means repeat the last. Returns whether the sums had enough digits to choose the runs."""
    error, start, stop = 0.0, len(values), 0
    for c in range(len(firsts) - 1):
        mass = moment = 0.0
        for i in range(firsts[c], firsts[c + 1]):
            mass, moment = mass + weights[i], moment + weights[i] * (values[i] - values[firsts[c]])
        means[c] = values[firsts[c]] + moment / mass
        for i in range(firsts[c], firsts[c + 1]):
            error += weights[i] * (values[i] - means[c]) * (values[i] - means[c])
        if firsts[c + 1] - firsts[c] > 1:
            start, stop = min(start, firsts[c]), firsts[c + 1]
    for c in range(len(firsts) - 1, len(means)):
        means[c] = means[c - 1]
    # The sums run outwards from the middle value, so those beyond the last run of several do not matter.
    terms, middle = 0.0, values[len(values) // 2]
    for i in range(start, stop):
        terms += weights[i] * (values[i] - middle) * (values[i] - middle)
    return error >= _LEAST_CAREFUL_ERROR * terms


@helper
def merge_copies(rising: Vector, weights: Doubles | None, values: Vector, masses: Vector) -> int:
    """Store the distinct values that have weight, with the weight of each, and count them."""
    count = 0
    for i in range(len(rising)):
        if weight_at(weights, i) > 0:
            if count == 0 or rising[i] != values[count - 1]:
                values[count], masses[count], count = rising[i], 0.0, count + 1
            masses[count - 1] += weight_at(weights, i)
    return count


@helper
def solve_column(rising: Vector, weights: Doubles | None, means: Vector, column: Column) -> bool:
    """The best means of sorted values, of which some has weight. Returns as `take_run_means` does."""
    count = merge_copies(rising, weights, column.values, column.masses)
    values, masses = column.values[:count], column.masses[:count]
    firsts = column.firsts[: min(len(means), count) + 1]
    _cut_into_runs(values, masses, firsts, column.tables)
    return take_run_means(values, masses, firsts, means)
