"""The exact k-means of many short columns, with a column in each lane.

The plain dynamic programme tries every run. That is more work than `column_runs.py` does, but it fills the
vectors, and each run's error is built up about its own mean, so that no digits cancel.

D. West, "Updating mean and variance estimates: an improved method", CACM, 1979.
"""

import math
from typing import NamedTuple

from ...._kernels.blocks import transpose_block
from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_indices, take_matrix, take_stack
from ...kernels.column_runs import merge_copies, take_run_means


class _Programme(NamedTuple):
    """A Wide of columns' distinct `values` and their `masses`, padded with more of the last. The `errors` of
    the runs up to one end, by their start. For c + 1 runs of so many values: the `least` error, and where the
    last run `starts`."""

    values: Matrix
    masses: Matrix
    errors: Matrix
    least: Stack
    starts: Stack


@inline
def _measure_runs(table: _Programme, end: int) -> None:
    last, mass = load_wide(table.values[end - 1], 0), load_wide(table.masses[end - 1], 0)
    mean = error = splat_wide(0.0)
    store(table.errors[end - 1], 0, error)
    for start in range(end - 2, -1, -1):
        weight, offset = load_wide(table.masses[start], 0), load_wide(table.values[start], 0) - last - mean
        step = offset * (weight / (mass + weight))
        error, mean, mass = fma(mass * step, offset, error), mean + step, mass + weight
        store(table.errors[start], 0, error)


@inline
def _add_last_run(table: _Programme, c: int, end: int) -> None:
    """The best start never falls as the end rises. A lane heeds only its own, so no other can sway it."""
    earliest = load_wide(table.starts[c][end - 1], 0) if end > c + 1 else splat_wide(float(c))
    least, best = splat_wide(math.inf), earliest
    for start in range(int(smallest(earliest)), end):
        error = load_wide(table.least[c - 1][start], 0) + load_wide(table.errors[start], 0)
        is_better = (error < least) & (earliest <= start)
        least, best = where(is_better, error, least), where(is_better, float(start), best)
    store(table.least[c][end], 0, least)
    store(table.starts[c][end], 0, best)


@float64_kernel_with_room
def solve_short_columns(room: Indices, rising: Matrix, weights: DoubleMatrix, means: Matrix) -> None:
    """As `solve_columns`."""
    n, k = rising.shape[1], means.shape[1]
    open_room(room)
    table = _Programme(
        values=take_matrix(room, n, WIDE),
        masses=take_matrix(room, n, WIDE),
        errors=take_matrix(room, n, WIDE),
        least=take_stack(room, k, n + 1, WIDE),
        starts=take_stack(room, k, n + 1, WIDE),
    )
    values, masses = take_matrix(room, WIDE, n), take_matrix(room, WIDE, n)
    counts, firsts = take_indices(room, WIDE), take_indices(room, k + 1)
    for first in range(0, 0 if is_short(room) else len(rising), WIDE):
        size = min(WIDE, len(rising) - first)
        for p in range(size):
            counts[p] = count = merge_copies(rising[first + p], weights[first + p], values[p], masses[p])
            for i in range(count, n):
                values[p, i], masses[p, i] = values[p, count - 1], 1.0
        transpose_block(values[:size], table.values)
        transpose_block(masses[:size], table.masses)
        for end in range(1, n + 1):
            _measure_runs(table, end)
            store(table.least[0][end], 0, load_wide(table.errors[0], 0))
            for c in range(1, min(k, end)):
                _add_last_run(table, c, end)
        for p in range(size):
            runs = min(k, counts[p])
            firsts[runs] = counts[p]
            for c in range(runs - 1, 0, -1):
                firsts[c] = int(table.starts[c, firsts[c + 1], p])
            take_run_means(values[p][: counts[p]], masses[p], firsts[: runs + 1], means[first + p])
